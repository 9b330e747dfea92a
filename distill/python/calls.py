"""The public calls: one test, a fleet, a prior, a plan and a log."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from distill.abtest import advise as advice
from distill.abtest import prior
from distill.abtest.answer.advice import Advice
from distill.abtest.decision.horizon import PolicySource
from distill.abtest.decision.options import Options
from distill.abtest.flags import FlagSystem
from distill.abtest.fleet.advise import Fleet
from distill.abtest.log import file
from distill.abtest.log.options import LogOptions, ReadoutOptions
from distill.abtest.reading.options import ReadOptions
from distill.abtest.report.page import write_readout
from distill.abtest.sizing.options import PlanOptions
from distill.abtest.sizing.plan import Plan, make_plan
from distill.base.progress import Progress
from distill.errors import DistillError
from distill.python.keywords import (
    Keywords,
    LogKeywords,
    PlanKeywords,
    ReadKeywords,
    ReadoutKeywords,
)
from distill.python.signatures import Verbatim, as_options, speaking_python, with_keywords

Place = str | os.PathLike[str]


@with_keywords(Options)
def advise(
    results: Any = None,
    *,
    events: Any = None,
    policy: PolicySource | None = None,
    archive: Any = None,
    current: Mapping[FlagSystem, Any] | None = None,
    **options: Unpack[Keywords],
) -> Advice:
    """`distill allocate`: all results so far in, the next split and a verdict out.

        advise("results.csv", control="old", batch_size=10_000, batches_left=3, min_share=0.05)

    Args:
        results: a path, a pandas or polars frame, or a list of them.
        events: the same for outcomes, such as orders. `results` then holds the exposures.
        policy: a shipped policy's name, an export's folder, or a loaded policy. By default,
            "confirm" with a control, and else "pick".
        archive: a path or frame of past tests, to fit a prior on.
        current: your flag's present JSON, under its system's name. `max_move` then holds for the
            users who really move in it.
    """
    with speaking_python("distill.advise", results, options, events):
        checked = Options(**as_options(options, Options))
        return advice.advise(
            _listed(results), checked, policy, archive, _flags(current), _listed(events)
        )


@with_keywords(Options)
def advise_many(
    results: Any,
    *,
    settings: Any = None,
    policy: PolicySource | None = None,
    archive: Any = None,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> pl.DataFrame:
    """`distill fleet`: one long table of many tests in, and a row for each test and arm out.

        advise_many("hours.parquet", test="story", batch_size=5_000, batches_left=3)

    The frame has the columns of `FLEET_SCHEMA`. A test that cannot be advised has its `error` there.

    Args:
        results: a path, or a pandas or polars frame.
        settings: the same, with a row for each test and a column for each option that differs.
        policy: a shipped policy's name, an export's folder, or a loaded policy. By default, it is
            set by each test's goal.
        archive: a path or frame of past tests, to fit a prior on.
        progress: whether to show a bar on standard error.
    """
    shown = dict(options) | {"settings": None if settings is None else Verbatim("settings")}
    with speaking_python("distill.advise_many", results, shown):
        fleet = Fleet(results, as_options(options, Options), settings, policy, archive)
        if not progress:
            return fleet.advised()
        with Progress("tests", len(fleet)) as bar:
            return fleet.advised(bar.advance)


@with_keywords(ReadOptions)
def fit_prior(archive: Any, **options: Unpack[ReadKeywords]) -> prior.Prior:
    """`distill prior`: how much arms differed in past tests. A bad test is named, and left out.

        fit_prior("archive.parquet", test="story").save("prior.json")

    Args:
        archive: a path, or a pandas or polars frame.
    """
    with speaking_python("distill.fit_prior", archive, options):
        return prior.fit_prior(archive, ReadOptions(**as_options(options, ReadOptions)))


@with_keywords(PlanOptions)
def plan(**options: Unpack[PlanKeywords]) -> Plan:
    """`distill plan`: a test's chance of finding a winner, and how long it needs.

    It simulates the advice where one arm is better by `lift`, and the rest are like the control.

        plan(arms=4, baseline=0.03, lift=0.15, batch_size=20_000, batches=4)

    Args:
    """
    with speaking_python("distill.plan", None, options):
        return make_plan(PlanOptions(**as_options(options, PlanOptions)))


class ExperimentLog:
    """An experiment from its first batch to its readout, in the file of `distill next`.

    Args:
        path: a .json file. It is made by the first call to `next`.
    """

    def __init__(self, path: Place) -> None:
        self.path = Path(path)

    def __repr__(self) -> str:
        return f"ExperimentLog({str(self.path)!r})"

    @with_keywords(LogOptions)
    def next(
        self,
        results: Any = None,
        *,
        events: Any = None,
        policy: Place | None = None,
        current: Mapping[FlagSystem, Any] | None = None,
        **options: Unpack[LogKeywords],
    ) -> Advice:
        """`distill next`: the newest results in, the next split and a verdict out.

        The log keeps the options for later calls. With no arguments, it repeats the advice.

        Args:
            results: a path, a pandas or polars frame, or a list of them.
            events: the same for outcomes, such as orders. `results` then holds the exposures.
            policy: a shipped policy's name, or an export's folder.
            current: your flag's present JSON, under its system's name. `max_move` then holds for
                the users who really move in it.
        """
        with speaking_python("log.next", results, options, events):
            given = {k: v for k, v in as_options(options, LogOptions).items() if v is not None}
            given |= {} if policy is None else {"policy": policy}
            sources, flags = _listed(results), _flags(current)
            return file.take_step(
                self.path, sources, given, flags, lambda answer: answer, _listed(events)
            )

    def undo(self) -> Advice:
        """Take the last step back. The advice's first note says what that was."""
        with speaking_python("log.undo", None, {}):
            return file.take_back(self.path, {}, lambda answer: answer)

    @with_keywords(ReadoutOptions)
    def report(self, out: Place | None = None, **options: Unpack[ReadoutKeywords]) -> Path:
        """`distill report`: write the readout as one offline page, and say where.

        Args:
            out: an .html file. By default, the log's name with .html.
        """
        with speaking_python("log.report", None, options):
            given = as_options(options, ReadoutOptions)
            return write_readout(self.path, None if out is None else Path(out), given)


def _flags(current: Any) -> Mapping[FlagSystem, Any]:
    if not isinstance(current, Mapping | None):
        raise DistillError('current takes a flag under its system, as in {"flagd": flag}')
    return current or {}


def _listed(results: Any) -> list[Any]:
    if results is None:
        return []
    return list(results) if isinstance(results, list | tuple) else [results]
