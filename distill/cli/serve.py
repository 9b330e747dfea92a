"""`distill serve`."""

import os
import signal
import socket
import sys
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from distill.cli.shared import Engine, PolicySource
from distill.errors import DistillError, warn
from distill.runtime.policies import load


def serve(
    policy: PolicySource = None,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, Option(min=1, help="Processes that share the port.")] = 1,
    engine: Engine = "onnxruntime",
    access_log: Annotated[
        bool, Option(help="Write a line to standard error for each request.")
    ] = True,
) -> None:
    """Serve a policy over HTTP, with a web page.

    Set DISTILL_TOKEN to require a bearer token.

    \b
    Example:
      distill serve --port 8000
    """
    import uvicorn

    from distill.server.app import (
        ACCESS_LOG_VARIABLE,
        ENGINE_VARIABLE,
        POLICY_VARIABLE,
        TOKEN_VARIABLE,
    )
    from distill.server.tracing import SHARED_FOLDER_VARIABLE

    # A bad policy or a busy port fails here, once, and not in each worker.
    name = load(policy or "lookahead", engine=engine).name
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise DistillError(f"cannot listen on {host} port {port}: {error.strerror}") from error
    token = os.environ.get(TOKEN_VARIABLE)
    if token is not None and not token.strip():
        raise DistillError(f"{TOKEN_VARIABLE} is set but empty; give it a token, or unset it")
    if token is None and host not in ("127.0.0.1", "localhost", "::1"):
        warn(f"anyone who can reach {host} can use this server; set {TOKEN_VARIABLE}")

    os.environ[POLICY_VARIABLE] = policy or ""
    os.environ[ENGINE_VARIABLE] = engine
    os.environ[ACCESS_LOG_VARIABLE] = "1" if access_log else ""
    # uvicorn raises the signal again once it has drained.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    print(f"Serving {name!r} on http://{host}:{port}", file=sys.stderr, flush=True)
    with ExitStack() as stack:
        if workers > 1 and SHARED_FOLDER_VARIABLE not in os.environ:
            os.environ[SHARED_FOLDER_VARIABLE] = stack.enter_context(
                TemporaryDirectory(prefix="distill-")
            )
        uvicorn.run(
            "distill.server.app:app_from_environment",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            log_level="warning",
            timeout_graceful_shutdown=30,
        )
