"""Writing files and folders so that a crash leaves the old version or the new one, never a part."""

import ctypes
import json
import os
import shutil
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from distill.base.messages import opt
from distill.errors import DistillError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusal (a full disk, a read-only folder) as a clear error."""
    try:
        yield
    except OSError as error:
        raise DistillError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def locked(
    folder: Path, *, patience: float = 0, remedy: str = f"wait for it, or choose another {opt.out}"
) -> Iterator[None]:
    """Be the only writer of a folder or file, after waiting up to `patience` seconds.

    The system frees the lock when its holder dies.
    """
    from filelock import FileLock, Timeout  # only writers need it

    lock = FileLock(_beside(folder, "lock"), timeout=patience)
    with writing(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise DistillError(f"another run is writing {folder}; {remedy}") from None
    try:
        yield
    finally:
        lock.release()


def write_file(path: Path, content: bytes) -> None:
    """Replace `path` in one step. It keeps its permissions."""
    staged = _beside(path, "partial")
    with writing(path):
        try:
            _write_through(staged, content, like=path.stat() if path.exists() else None)
            staged.replace(path)
            _sync(path.parent)
        finally:
            with suppress(OSError):
                staged.unlink()


def write_folder(folder: Path, files: Mapping[str, bytes], *, replaces: tuple[str, ...]) -> None:
    """Replace `folder` in one step, keeping any old file that matches no pattern in `replaces`.

    Outside Linux it takes two renames. A crash between them leaves the old folder beside its place, as
    .NAME.previous, and the next call puts it back first.
    """
    folder = folder.resolve()
    staged, previous = _beside(folder, "partial"), _beside(folder, "previous")
    with locked(folder), writing(folder):
        if previous.exists() and not folder.exists():  # a crash between the two renames below
            previous.rename(folder)
        for leftover in (staged, previous):
            shutil.rmtree(leftover, ignore_errors=True)
        try:
            if folder.exists():
                if not os.access(folder, os.W_OK):
                    raise DistillError(f"cannot write {folder}: it is read-only")
                ours = {path.name for pattern in replaces for path in folder.glob(pattern)}
                left_out = {str(folder): ours}
                shutil.copytree(
                    folder, staged, symlinks=True, ignore=lambda at, _: left_out.get(at, ())
                )
            staged.mkdir(exist_ok=True)
            for name, content in files.items():
                _write_through(staged / name, content)
            _sync(staged)
            if not folder.exists():
                staged.rename(folder)
            elif not _exchange(staged, folder):
                folder.rename(previous)
                staged.rename(folder)
            _sync(folder.parent)
        finally:
            if previous.exists() and not folder.exists():
                previous.rename(folder)
            for leftover in (staged, previous):
                shutil.rmtree(leftover, ignore_errors=True)


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise DistillError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise DistillError(f"{path} is not JSON: {error}") from error


def readable_json(document: Any) -> bytes:
    """JSON with a line for each key. A list of numbers or names, or one of a list's rows, has one line."""
    return _indented(document, "").encode() + b"\n"


_as_json = json.JSONEncoder(allow_nan=False).encode


def _indented(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_as_json(key)}: {_indented(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        are_rows = not any(isinstance(each, dict) for each in value[0].values())
        lines = [inner + (_as_json(item) if are_rows else _indented(item, inner)) for item in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"
    return _as_json(value)


def _beside(path: Path, role: str) -> Path:
    """A hidden sibling: on the same file system, so that a rename is atomic."""
    return path.parent / f".{path.name}.{role}"


def _write_through(path: Path, content: bytes, like: os.stat_result | None = None) -> None:
    """A file that takes another's owner and mode is private until it has them."""
    path.unlink(missing_ok=True)
    with open(path, "xb", opener=partial(os.open, mode=0o600 if like else 0o666)) as file:
        if like and os.name == "posix":
            for owner in (-1, like.st_uid):  # only root can give a file away
                with suppress(OSError):
                    os.fchown(file.fileno(), owner, like.st_gid)
            with suppress(OSError):  # some file systems have no modes
                os.fchmod(file.fileno(), stat.S_IMODE(like.st_mode))
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders atomically with Linux's renameat2. False where that is not supported."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    paths = here, bytes(first), here, bytes(second)
    return renameat2 is not None and not renameat2(*paths, exchange)
