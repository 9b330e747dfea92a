"""What polars needs of the process and the processor. Without either it hangs or crashes in silence."""

import os
from importlib import import_module
from importlib.metadata import distributions

import numpy as np

from distill.errors import DistillError

_reader: int | None = None  # the process that first read a table


def require_own_threads() -> None:
    """polars' threads do not survive a fork, and a child that waits for them hangs for ever."""
    global _reader
    if _reader not in (None, os.getpid()):
        raise DistillError(
            "this process was forked after its parent had read results, and polars would hang in it; "
            'start workers with multiprocessing.get_context("spawn") or "forkserver", or use threads'
        )
    _reader = os.getpid()


def require_a_build_that_runs() -> None:
    """Call this before polars is imported."""
    features = _processor_features()
    if features.get("SSE2") and not features.get("AVX2"):
        builds = ("polars-runtime-compat", "polars-lts-cpu")
        if not any(next(iter(distributions(name=name)), None) for name in builds):
            raise DistillError(
                "this processor lacks AVX2, which polars' default build needs: pip install 'polars[rtcompat]'"
            )


def _processor_features() -> dict[str, bool]:
    core = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
    return getattr(import_module(f"{core}._multiarray_umath"), "__cpu_features__", {})
