"""What a service is traced by: a line in the access log for each request, and Prometheus metrics."""

import os
import time
from collections import Counter
from collections.abc import Collection

import prometheus_client as prometheus
from prometheus_client.multiprocess import MultiProcessCollector
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from distill.server.access_log import AccessLog

SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"  # where several workers keep their counts
POLICY = "distill.policy"  # in a request's scope: its answers, by the policy's name and hash
_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = prometheus.CollectorRegistry()
        self.requests = prometheus.Counter(
            "distill_requests",
            "Requests that were answered.",
            ["route", "status"],
            registry=registry,
        )
        self.seconds = prometheus.Histogram(
            "distill_request_seconds",
            "Time to answer.",
            ["route"],
            registry=registry,
            buckets=_SECONDS,
        )
        self.answers = prometheus.Counter(
            "distill_answers",
            "Answers, with one for each test of a fleet.",
            ["policy", "policy_hash"],
            registry=registry,
        )

    def response(self) -> Response:
        registry = self._registry
        if SHARED_FOLDER_VARIABLE in os.environ:
            MultiProcessCollector(registry := prometheus.CollectorRegistry())  # type: ignore[no-untyped-call]
        return Response(
            prometheus.generate_latest(registry), media_type=prometheus.CONTENT_TYPE_LATEST
        )


class Tracing:
    """A path that is no route counts as "other", so that callers cannot add to the metrics' labels."""

    def __init__(
        self, app: ASGIApp, metrics: Metrics, routes: Collection[str], log: AccessLog | None
    ) -> None:
        self.app, self.metrics, self.routes, self.log = app, metrics, routes, log

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        began, status = time.perf_counter(), 499  # unless it is answered, the caller has left
        scope[POLICY] = served = Counter[tuple[str, str]]()

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self.app(scope, receive, noting)
        except Exception:
            status = 500
            raise
        finally:
            self._record(scope, status, time.perf_counter() - began, served)

    def _record(
        self, scope: Scope, status: int, seconds: float, served: Counter[tuple[str, str]]
    ) -> None:
        route = scope["path"] if scope["path"] in self.routes else "other"
        self.metrics.requests.labels(route, status).inc()
        self.metrics.seconds.labels(route).observe(seconds)
        for policy, number in served.items():
            self.metrics.answers.labels(*policy).inc(number)
        if self.log:
            self.log.add(scope, status, seconds, served)
