"""Build C with the machine's compiler, and keep the libraries in the user's own cache."""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from distill.errors import DistillError

FAST = ("-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
# The first of these that the compiler takes. Left to itself, GCC prefers half-width vectors.
_FOR_THIS_MACHINE = (("-march=native", "-mprefer-vector-width=512"), ("-mcpu=native",), ())


def library(sources: Mapping[str, str], flags: Sequence[str] = FAST) -> ctypes.CDLL:
    """Load the first of `sources`, which may include the others, and build it if it is not cached."""
    identity = [*sources.values(), *flags, os.environ.get("CC", ""), _processor()]
    key = _digest("\0".join(identity).encode())
    cache = _private_cache()
    for path in cache.glob(f"{key}-*.so") if cache else ():
        with suppress(OSError):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":  # a damaged one would crash
                return ctypes.CDLL(str(path))

    compiler = _compiler()
    shared = ["-shared"] if _targets_windows(compiler) else ["-shared", "-fPIC"]
    cache = cache if cache and os.access(cache, os.W_OK) else None
    try:
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            attempts = [[*compiler, *flags, *tuning, *shared] for tuning in _FOR_THIS_MACHINE]
            built = build(Path(folder), sources, attempts, "policy.so", after=["-lm"])
            if cache:
                built = built.replace(cache / f"{key}-{_digest(built.read_bytes())}.so")
            return ctypes.CDLL(str(built))
    except OSError as error:
        raise DistillError(f"cannot build or load the native engine: {error}") from error


def build(
    folder: Path,
    sources: Mapping[str, str],
    attempts: Sequence[Sequence[str]],
    output: str,
    after: Sequence[str] = (),
) -> Path:
    """Run each command in `attempts` on the first source, until one succeeds."""
    for name, text in sources.items():
        (folder / name).write_text(text)
    for command in attempts:
        arguments = [*command, next(iter(sources)), "-o", output, *after]
        run = subprocess.run(
            arguments, cwd=folder, capture_output=True, text=True, errors="replace"
        )
        if run.returncode == 0 and (folder / output).exists():
            return folder / output
    errors = [line for line in run.stderr.splitlines() if "error" in line]
    said = errors or [run.stderr.strip()[-200:]]
    raise DistillError(f"the C compiler {attempts[0][0]} failed: {said[0] or 'it wrote nothing'}")


def command_words(command: str, *, windows: bool = os.name == "nt") -> list[str]:
    """The words of a command such as CC. On Windows a backslash is part of a path, and no escape."""
    if shutil.which(command):  # a path with spaces, and no options
        return [command]
    try:
        words = shlex.split(command, posix=not windows)
    except ValueError as error:
        raise DistillError(f"CC is not a command: {error}") from error
    return [word.strip('"') for word in words] if windows else words


def _targets_windows(compiler: list[str]) -> bool:
    """Code for Windows can always be moved, and Clang for MSVC refuses -fPIC."""
    with suppress(OSError):
        run = subprocess.run([*compiler, "-dumpmachine"], capture_output=True, errors="replace")
        return bool(re.search("windows|msvc|mingw", run.stdout))
    return False


def _compiler() -> list[str]:
    named = command_words(os.environ.get("CC", ""))
    for name, *options in [named] if named else (["cc"], ["gcc"], ["clang"]):
        if path := shutil.which(name):
            return [str(Path(path).absolute()), *options]
    where = f"CC names {named[0]}, which is not there" if named else "none is on the PATH"
    raise DistillError(
        f"the native engine needs a C compiler, and {where}; install gcc or clang, or use the "
        'default engine, "onnxruntime"'
    )


def _private_cache() -> Path | None:
    """None unless there is a folder that only this user or root can write to. It may be read-only."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "distill"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_own = os.name != "posix" or status.st_uid in (os.geteuid(), 0)
    private = is_own and (os.name != "posix" or not status.st_mode & 0o022)
    return folder if private and folder.is_absolute() else None


def _processor() -> str:
    """Machines that share a home folder must not share code for one processor's instructions."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as file:
        if found := re.search(r"^(flags|Features).*", file.read(10_000), re.MULTILINE):
            return found[0]
    return f"{platform.machine()} {platform.node()}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
