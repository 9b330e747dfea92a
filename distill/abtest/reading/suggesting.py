"""An error may suggest options. Only those that have been tried, and gave an answer, reach the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distill.abtest.reading.options import ReadOptions
from distill.errors import AmbiguousError, DistillError, collecting

_MOST_TRIES = 12


@contextmanager
def suggesting_what_works(attempt: Callable[[dict[str, Any]], object]) -> Iterator[None]:
    """Leave an `AmbiguousError` with its first suggestion for which `attempt` raises no error.

    Where an attempt meets a further doubt, that one's suggestions are tried along with it.
    """
    try:
        yield
    except AmbiguousError as error:
        waiting, error.suggestions = error.suggestions, []
        for _ in range(_MOST_TRIES):
            if not waiting or error.suggestions:
                break
            changes = waiting.pop(0)
            try:
                collecting(partial(attempt, changes))
                error.suggestions = [changes]
            except AmbiguousError as doubt:
                likeliest = doubt.suggestions[:2]
                waiting[:0] = [ReadOptions.together(changes, more) for more in likeliest]
            except DistillError:
                continue
        raise
