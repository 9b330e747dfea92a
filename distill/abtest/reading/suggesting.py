"""An error may suggest options. Only those that have been tried, and gave an answer, reach the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distill.abtest.reading.options import ReadOptions
from distill.errors import AmbiguousError, DistillError, collecting

Changes = dict[str, Any]
MOST_TIED = 6
_MOST_TRIES = 18


@contextmanager
def suggesting_what_works(attempt: Callable[[Changes], object]) -> Iterator[None]:
    """Leave an `AmbiguousError` with its likeliest suggestions for which `attempt` raises no error.

    Where an attempt meets a further doubt, that one's suggestions are tried along with it.
    """
    tries = iter(range(_MOST_TRIES))

    def working(suggestions: list[Changes], tied: int) -> list[Changes]:
        found: list[Changes] = []
        for at, changes in enumerate(suggestions):
            if (found and at >= tied) or next(tries, None) is None:
                break
            try:
                collecting(partial(attempt, changes))
                found.append(changes)
            except AmbiguousError as doubt:
                likeliest = doubt.suggestions[: max(2, doubt.tied)]
                found += working([ReadOptions.together(changes, x) for x in likeliest], doubt.tied)
            except DistillError:
                continue
        distinct = [changes for at, changes in enumerate(found) if changes not in found[:at]]
        return distinct[:MOST_TIED]

    try:
        yield
    except AmbiguousError as error:
        error.suggestions = working(error.suggestions, error.tied)
        error.tied = len(error.suggestions)
        raise
