"""The log on disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distill.advice.log.format import Step, from_document, to_document
from distill.errors import DistillError
from distill.storage import locked, read_json, readable_json, write_file

_PATIENCE = 60  # seconds to wait for another writer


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
