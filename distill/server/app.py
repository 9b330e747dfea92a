"""The routes. Each is a thin shell around the function that Python callers use."""

import os
from collections.abc import Callable
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import anyio
from fastapi import FastAPI, Request, Response
from pydantic_core import to_json
from starlette.routing import Route

from distill.advice.advise import advise
from distill.advice.answer import FLAG_SYSTEMS, Advice, FlagSystem
from distill.advice.options import Options
from distill.errors import DistillError, collecting
from distill.experiment.description import MAX_ARMS
from distill.runtime.policies import EpochPolicy, Policy, load
from distill.server import schemas
from distill.server.guard import MAX_BODY, Guard
from distill.server.openapi import described, with_request_bodies
from distill.tables import columns
from distill.tables.formats.sources import open_table
from distill.tables.gather import reading_errors
from distill.text import printable

TOKEN_VARIABLE, POLICY_VARIABLE = "DISTILL_TOKEN", "DISTILL_SERVED_POLICY"
_INLINE = 20_000  # bytes of a request that takes less time than a switch of threads would save
_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def app_from_environment() -> FastAPI:
    """What each of uvicorn's workers calls."""
    return create_app(load(os.environ[POLICY_VARIABLE]), os.environ.get(TOKEN_VARIABLE))


def create_app(policy: Policy, token: str | None = None) -> FastAPI:
    # Swagger's pages load scripts from other hosts, so only /openapi.json is served.
    app = FastAPI(title="distill", version=version("rho-distill"), docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=token)
    state_model = schemas.EpochState if isinstance(policy, EpochPolicy) else schemas.GeneralState
    one_at_a_time = anyio.CapacityLimiter(1)  # bounds the memory of large requests

    async def aside(work: Callable[[bytes], Any], request: Request) -> Response:
        body = await request.body()
        return _json(await anyio.to_thread.run_sync(work, body, limiter=one_at_a_time))

    def allocation(body: bytes) -> dict[str, Any]:
        state = schemas.parse(state_model, body)
        if isinstance(state.mu[0], list) and len(state.mu) * len(state.mu[0]) > schemas.MAX_VALUES:
            raise DistillError(f"mu: states times arms is over the limit of {schemas.MAX_VALUES:,}")
        shares, said = collecting(lambda: policy.allocate(**state.__dict__))
        return {"allocation": shares.tolist(), **({"warnings": said} if said else {})}

    def advice(body: bytes) -> dict[str, Any]:
        asked = schemas.parse(schemas.AdviceRequest, body)
        archive = asked.archive.upload(1) if asked.archive else None
        result, said = collecting(
            lambda: advise(asked.uploads(), policy=policy, archive=archive, **asked.options())
        )
        weights = {system: _weights(result, system) for system in FLAG_SYSTEMS}
        return result.to_dict() | {"weights": weights, "warnings": said}

    @app.get("/healthz")
    async def healthz() -> Response:
        """Whether the server is up. It needs no token."""
        return _json({"status": "ok"})

    @app.post("/v1/allocate", **described(schemas.Allocation, state_model))
    async def allocate(request: Request) -> Response:
        """Beliefs in, shares out, for one state or many."""
        body = await request.body()
        return _json(allocation(body)) if len(body) <= _INLINE else await aside(allocation, request)

    @app.post("/v1/advise", **described(schemas.AdviceResponse, schemas.AdviceRequest))
    async def advise_route(request: Request) -> Response:
        """Results in, and the advice of `distill allocate` out."""
        return await aside(advice, request)

    @app.post("/v1/columns", **described(schemas.Columns, schemas.AdviceRequest))
    async def columns_route(request: Request) -> Response:
        """The first file's columns, and the roles that their names suggest."""
        return await aside(_columns, request)

    @app.get("/v1/model", **described(schemas.ModelInformation))
    async def model() -> Response:
        """The policy that is served, and the server's limits."""
        return _json(_information(policy))

    @app.exception_handler(DistillError)
    async def refuse(_: Request, error: DistillError) -> Response:
        return _json({"detail": printable(str(error))}, 422)

    for path, (name, kind) in _PAGE.items():
        content = (files("distill.server") / "page" / name).read_bytes()
        page = Response(content, headers=_PAGE_HEADERS, media_type=kind)
        app.router.routes.append(Route(path, page, methods=["GET"], include_in_schema=False))
    # FastAPI's route describes /v1/allocate. This one answers it first, without FastAPI's overhead.
    app.router.routes.insert(0, Route("/v1/allocate", allocate, methods=["POST"]))
    with_request_bodies(app, [state_model, schemas.AdviceRequest], secured=bool(token))
    return app


def _json(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")


def _weights(advice: Advice, system: FlagSystem) -> dict[str, Any] | None:
    try:
        return advice.weights(system)
    except DistillError:
        return None


def _columns(body: bytes) -> schemas.Columns:
    asked = schemas.parse(schemas.AdviceRequest, body)
    uploads = asked.uploads()
    if not uploads:
        raise DistillError("files: give a file")
    with reading_errors(uploads[0]):
        table, _ = collecting(lambda: open_table(uploads[0], Options(**asked.options())))
    found = {role: columns.obvious(table, role) for role in columns.ROLES}
    roles = {role: table.header[at[0]].strip() for role, at in found.items() if len(at) == 1}
    return schemas.Columns(
        columns=[name.strip() for name in table.header if name.strip()], roles=roles
    )


def _information(policy: Policy) -> schemas.ModelInformation:
    document = policy.manifest
    return schemas.ModelInformation(
        **{key: document[key] for key in ("name", "kind", "objective", "format_version")},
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
        },
    )
