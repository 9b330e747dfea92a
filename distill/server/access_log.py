"""A line on standard error for each request.

A thread of its own writes them, so that a reader who has stalled never stalls the server.
"""

import atexit
import os
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import quote

from starlette.types import Scope

_MOST_WAITING = 50_000  # lines; beyond that, the oldest are dropped
_PAUSE, _LAST_WAIT = 0.1, 2.0  # seconds between writes, and for the last one
_LONGEST_PATH = 200
_STANDARD_ERROR = 2


class AccessLog:
    def __init__(self) -> None:
        self._lines: deque[str] = deque(maxlen=_MOST_WAITING)
        self._is_closed = threading.Event()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()
        atexit.register(self.close)

    def add(
        self, scope: Scope, status: int, seconds: float, policies: Iterable[tuple[str, str]]
    ) -> None:
        """The caller's text is percent-encoded, so that it cannot forge a line or steer a terminal."""
        words = (
            time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            quote((scope.get("client") or "-")[0], ":"),
            quote(scope["method"]),
            quote(scope["path"][:_LONGEST_PATH], errors="replace"),
            f"{status} {1000 * seconds:.1f}ms",
            ",".join(f"{quote(name)}@{digest[:12]}" for name, digest in policies) or "-",
        )
        self._lines.append(" ".join(words) + "\n")

    def close(self) -> None:
        self._is_closed.set()
        self._writer.join(_LAST_WAIT)

    def _write(self) -> None:
        """Line by line, so that those of several workers do not mix."""
        is_last = False
        while not is_last:
            is_last = self._is_closed.wait(_PAUSE)
            while self._lines:
                with suppress(OSError):
                    os.write(_STANDARD_ERROR, self._lines.popleft().encode())
