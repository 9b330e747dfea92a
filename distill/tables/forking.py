"""polars' threads do not survive a fork, and a child that waits for them hangs for ever."""

import os

from distill.errors import DistillError

_reader: int | None = None  # the process that first read a table


def require_own_threads() -> None:
    global _reader
    if _reader not in (None, os.getpid()):
        raise DistillError(
            "this process was forked after its parent had read results, and polars would hang in it; "
            'start workers with multiprocessing.get_context("spawn") or "forkserver", or use threads'
        )
    _reader = os.getpid()
