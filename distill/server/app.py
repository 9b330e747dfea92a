"""The routes. Each is a thin shell around the function that Python callers use."""

import os
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from importlib.resources import files
from typing import Any, cast

import anyio
from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from pydantic_core import to_json
from starlette.routing import Route

from distill.base.messages import mentions_in, worded
from distill.base.text import printable
from distill.errors import AmbiguousError, DistillError
from distill.runtime.engine import EngineName
from distill.runtime.policies import EpochPolicy, Policy, load
from distill.server import schemas, tracing, work
from distill.server.access_log import AccessLog
from distill.server.guard import MAX_BODY, Guard
from distill.server.openapi import described, with_request_bodies
from distill.stats.experiment import MAX_ARMS

ENGINE_VARIABLE = "DISTILL_SERVED_ENGINE"
ACCESS_LOG_VARIABLE = "DISTILL_SERVED_ACCESS_LOG"
TOKEN_VARIABLE, POLICY_VARIABLE = "DISTILL_TOKEN", "DISTILL_SERVED_POLICY"
_INLINE = 20_000  # bytes of a request that takes less time than a switch of threads would save
_ROUTES: dict[str, tuple[Any, ...]] = {  # each one's work, request and response
    "advise": (work.advice, schemas.AdviceRequest, schemas.AdviceResponse),
    "next": (work.next_step, schemas.NextRequest, schemas.NextResponse),
    "fleet": (work.fleet, schemas.FleetRequest, schemas.FleetResponse),
    "report": (work.report, schemas.ReportRequest, schemas.Report),
    "plan": (work.plan, schemas.PlanRequest, schemas.PlanResponse),
    "columns": (work.first_columns, schemas.AdviceRequest, schemas.Columns),
}
_MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def app_from_environment() -> FastAPI:
    """What each of uvicorn's workers calls."""
    engine = cast(EngineName, os.environ.get(ENGINE_VARIABLE, "onnxruntime"))
    source = os.environ.get(POLICY_VARIABLE)
    policy = load(source or "lookahead", engine=engine)
    log = AccessLog() if os.environ.get(ACCESS_LOG_VARIABLE) else None
    return create_app(policy, os.environ.get(TOKEN_VARIABLE), named=bool(source), log=log)


def create_app(
    policy: Policy, token: str | None = None, *, named: bool = False, log: AccessLog | None = None
) -> FastAPI:
    """Unless the policy was `named` or is a user's own, the advice takes the one for each goal."""
    named = named or policy.name != "lookahead" or isinstance(policy, EpochPolicy)
    served = work.Served(policy, named)
    # Swagger's pages load scripts from other hosts, so only /openapi.json is served.
    app = FastAPI(title="distill", version=version("rho-distill"), docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=token)
    metrics = tracing.Metrics()
    state_model = work.state_model(policy)
    one_at_a_time = anyio.CapacityLimiter(1)  # bounds the memory of large requests

    def aside(job: Callable[[work.Served, bytes], Any]) -> Callable[..., Awaitable[Response]]:
        async def route(request: Request) -> Response:
            body = await request.body()
            answer = await anyio.to_thread.run_sync(job, served, body, limiter=one_at_a_time)
            return _answered(answer, request)

        return route

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def healthz() -> Response:
        """Whether the server is up. It needs no token."""
        return _json({"status": "ok"})

    @app.get("/metrics", response_class=PlainTextResponse)
    async def prometheus() -> Response:
        """Counts and times of requests, for Prometheus."""
        return metrics.response()

    @app.post("/v1/allocate", **described(schemas.Allocation, state_model))
    async def allocate(request: Request) -> Response:
        """Beliefs in, shares out, for one state or many."""
        body = await request.body()
        if len(body) <= _INLINE:
            return _answered(work.allocation(served, body), request)
        return await aside(work.allocation)(request)

    for name, (job, asks, answers) in _ROUTES.items():
        about: dict[str, Any] = {"name": f"{name}_route", "description": job.__doc__}
        app.post(f"/v1/{name}", **described(answers, asks), **about)(aside(job))

    @app.get("/v1/model", **described(schemas.ModelInformation))
    async def model() -> Response:
        """The policy that is served, and the server's limits."""
        return _json(_information(policy))

    @app.exception_handler(DistillError)
    async def refuse(request: Request, error: DistillError) -> Response:
        message = printable(error.message)
        answer: dict[str, Any] = {"detail": worded(message), "mentions": mentions_in([message])}
        if isinstance(error, AmbiguousError) and error.suggestions:
            answer["suggestions"] = error.suggestions[: error.tied]
        return _json(_for_the_caller(answer, request), 422)

    @app.exception_handler(MemoryError)
    async def too_large(_: Request, error: MemoryError) -> Response:
        return _json({"detail": "body: there is not enough memory for it"}, 413)

    for file in (files("distill.server") / "page").iterdir():
        if kind := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            page = Response(file.read_bytes(), headers=_PAGE_HEADERS, media_type=kind)
            path = "/" + file.name.removeprefix("index.html")
            app.router.routes.append(Route(path, page, methods=["GET"], include_in_schema=False))
    # FastAPI's route describes /v1/allocate. This one answers it first, without FastAPI's overhead.
    app.router.routes.insert(0, Route("/v1/allocate", allocate, methods=["POST"]))
    bodies = dict.fromkeys([state_model, *(asks for _, asks, _ in _ROUTES.values())])
    with_request_bodies(app, [*bodies], secured=bool(token))
    paths = {route.path for route in app.router.routes if isinstance(route, Route)}
    app.add_middleware(tracing.Tracing, metrics=metrics, routes=paths, log=log)
    return app


def _answered(answer: Any, request: Request) -> Response:
    """The policies that gave it are noted, for the access log and the metrics."""
    for each in answer.get("tests", [answer]) if isinstance(answer, dict) else ():
        if each.get("policy"):
            request.scope[tracing.POLICY][each["policy"], each["policy_hash"]] += 1
    return _json(_for_the_caller(answer, request))


def _for_the_caller(answer: Any, request: Request) -> Any:
    """The page asks for the parts of each message that mentions options, to word them as fields."""
    if isinstance(answer, dict) and "mentions" not in request.query_params:
        answer.pop("mentions", None)
    return answer


def _json(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")


def _information(policy: Policy) -> schemas.ModelInformation:
    document = policy.manifest
    return schemas.ModelInformation(
        **{key: document[key] for key in ("name", "kind", "objective", "format_version")},
        policy_hash=policy.hash,
        goal=policy.goal_spec.to_dict(),
        experiment=document.get("experiment"),
        models=[
            {k: v for k, v in each.items() if k != "references"} for each in document["models"]
        ],
        limits={
            "body_bytes": MAX_BODY,
            "arms": MAX_ARMS,
            "states": schemas.MAX_STATES,
            "states_times_arms": schemas.MAX_VALUES,
            "rows": schemas.UPLOADS.rows,
            "tests": schemas.FLEETS.tests,
        },
    )
