"""Progress on standard error: a live bar in a terminal, and an occasional line in a log."""

import sys
import time
from typing import Self

import rich.progress
from rich.console import Console

_LOG_SECONDS = 10


class Progress:
    def __init__(self, label: str, total: int, *, done: int = 0) -> None:
        self.note = ""
        self._label, self._total, self._done = label, total, done
        self._logged = time.monotonic()
        self._bar = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeRemainingColumn(),
            rich.progress.TextColumn("{task.fields[note]}"),
            console=Console(stderr=True),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(label, total=total, completed=done, note="")
        if sys.stderr.isatty():
            self._bar.start()

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._bar.live.is_started:
            self._bar.update(self._task, completed=self._done, note=self.note)
        elif time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            line = f"{self._label}: {self._done:,}/{self._total:,} {self.note}"
            print(line.strip(), file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
