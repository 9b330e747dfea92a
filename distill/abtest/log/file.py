"""The log on disk."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from distill.abtest.answer.advice import Advice
from distill.abtest.flags import FlagSystem
from distill.abtest.log.format import Step, from_document, to_document
from distill.abtest.log.steps import advance, undo
from distill.base.messages import opt
from distill.base.storage import locked, read_json, readable_json, write_file
from distill.errors import DistillError
from distill.runtime.policies import SHIPPED

T = TypeVar("T")
_PATIENCE = 60  # seconds to wait for another writer


def take_step(
    path: Path,
    sources: Sequence[Any],
    changes: dict[str, Any],
    flags: Mapping[FlagSystem, Any],
    finish: Callable[[Advice], T],
    events: Sequence[Any] = (),
) -> T:
    """`distill next`. The step is saved only if `finish` succeeds too."""
    if not path.exists() and not changes:
        raise DistillError(
            f"{path} does not exist; to start it, give {opt.batch_size} and {opt.batches_left}"
        )
    if not isinstance(policy := changes.get("policy", ""), str | os.PathLike):
        raise DistillError(f"{opt.policy} must be a name or a folder, which the log can keep")
    if policy and policy not in SHIPPED:
        changes = changes | {"policy": str(Path(policy).resolve())}
    with editing(path) as steps:
        steps[:], advice = advance(steps, sources, changes, flags=flags, events=events)
        return finish(advice)


def take_back(path: Path, flags: Mapping[FlagSystem, Any], finish: Callable[[Advice], T]) -> T:
    """`distill next --undo`."""
    if not path.exists():
        raise DistillError(f"{path} does not exist, so there is no step to take back")
    with editing(path) as steps:
        steps[:], advice = undo(steps, flags=flags)
        return finish(advice)


def read_log(path: Path) -> list[Step]:
    return from_document(str(path), read_json(path))


@contextmanager
def editing(path: Path) -> Iterator[list[Step]]:
    """The log's steps, or none for a new log. Changes to the list are saved if the block succeeds."""
    if not path.exists() and path.suffix.lower() != ".json":
        raise DistillError(
            f"{path}: a new log's name must end in .json, and comes before the results"
        )
    path = path.resolve() if path.is_symlink() else path
    with locked(path, patience=_PATIENCE, remedy="try again when it has finished"):
        before = read_log(path) if path.exists() else []
        steps = list(before)
        yield steps
        if list(map(id, steps)) != list(map(id, before)):
            write_file(path, readable_json(to_document(steps)))
