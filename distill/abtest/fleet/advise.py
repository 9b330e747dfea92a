"""From a table of many tests to each one's advice. A test that cannot be advised gets its error."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from distill.abtest.advise import read
from distill.abtest.decision.decide import decide
from distill.abtest.decision.history import History
from distill.abtest.decision.horizon import PolicySource, horizon_of, loaded_policy
from distill.abtest.decision.options import Options
from distill.abtest.fleet import frame
from distill.abtest.fleet.chunks import Chunk, Sorter
from distill.abtest.fleet.settings import Settings
from distill.abtest.fleet.table import FleetTable, Slab
from distill.abtest.observed import Observed
from distill.abtest.prior import with_an_archives_prior
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.plain.grids import Grids
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.base.text import counted, quoted
from distill.errors import DistillError, collecting, warn
from distill.runtime.policies import Policy

Advance = Callable[[int], object]  # is told how many more tests are done
_MOST_THREADS = 4  # more would mostly wait for the interpreter's lock
_MOST_WARNINGS = 3


class FleetLimits(NamedTuple):
    """Of one request to a server."""

    tests: int
    arms: int  # of all tests together
    not_plain: int  # tests that need the full reader, which is slow


class Fleet:
    """A table that has been opened, with its tests' options. What is wrong for all of them is raised here.

    Args:
        shared: the options that hold unless a test's `settings` say otherwise.
        archive: past tests, to fit a prior on.
    """

    def __init__(
        self,
        source: Any,
        shared: Mapping[str, Any],
        settings: Any = None,
        policy: PolicySource | None = None,
        archive: Any = None,
        limits: FleetLimits | None = None,
    ) -> None:
        self._limits, self._counts = limits, Counter[str]()
        shared = {name: value for name, value in shared.items() if value is not None}
        for name, value in shared.items():
            if fault := Options.kinds[name].fault(value):
                raise DistillError(f"{opt[name]} {fault}")
        reading = ReadOptions(**{k: v for k, v in shared.items() if k in ReadOptions.kinds})
        reading.require_no_crossing("a fleet")
        self._settings = Settings(settings, reading)
        shared = with_an_archives_prior(shared, archive, reading)
        self._sorter = Sorter(shared, None if policy is None else loaded_policy(policy))
        if not self._settings:
            horizon_of(*self._sorter.alone({})[::-1])
        metrics = [
            *shared.get("guardrail", ()),
            *shared.get("metric", ()),
            *self._settings.metrics(),
        ]
        self._table = FleetTable(source, reading, metrics)
        known = {*self._table.names, *self._table.filtered_out}
        self._new, strays = self._settings.with_no_results(known)
        if strays:
            warn(strays)
        self._require_within("tests", len(self), "tests")
        self._minimize = bool(shared.get("minimize"))
        self._errors: list[tuple[frame.Named, str]] = []

    def __len__(self) -> int:
        return len(self._table.names) + len(self._new)

    def _require_within(self, limit: str, more: int, things: str) -> None:
        self._counts[limit] += more
        if self._limits and self._counts[limit] > (most := getattr(self._limits, limit)):
            raise DistillError(
                f"there are more than {most:,} {things}, which is the limit; send fewer at once"
            )

    def advised(self, advance: Advance = lambda _: None) -> pl.DataFrame:
        """A row for each test and arm. One warning says how many tests have an error or a doubt."""
        parts, said = collecting(lambda: [*self._parts(advance)])
        for message in [*dict.fromkeys(said)][:_MOST_WARNINGS]:
            warn(message)
        answer = pl.concat(parts, rechunk=False)
        if summary := _summary(answer):
            warn(summary)
        return answer

    def _parts(self, advance: Advance) -> Iterator[pl.DataFrame]:
        with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
            try:
                for slab in self._table.slabs():
                    yield self._with_errors([*self._of_a_slab(slab, pool, advance)])
            finally:
                pool.shutdown(cancel_futures=True)
        parts = []
        self._require_within("not_plain", len(self._new), "tests with no results or no plain rows")
        for number, name in enumerate(self._new):
            parts += self._alone(frame.Named(number, name, []), lambda *_: None)
            advance(1)
        if len(nameless := self._table.nameless):
            rows = counted(len(nameless), "row")
            error = self._table.table.error(
                nameless[0], f"the test is blank, in {rows} from here on"
            )
            self._errors.append((frame.Named(len(self._new), None, []), str(error)))
        yield self._with_errors(parts)

    def _with_errors(self, parts: list[pl.DataFrame]) -> pl.DataFrame:
        errors, self._errors = self._errors, []
        return frame.in_order([*parts, frame.refused(errors)])

    @contextmanager
    def _noting_errors(self, test: frame.Named) -> Iterator[None]:
        try:
            yield
        except DistillError as error:
            self._errors.append((test, str(error)))

    def _of_a_slab(
        self, slab: Slab, pool: ThreadPoolExecutor, advance: Advance
    ) -> Iterator[pl.DataFrame]:
        """Plain tests go in chunks. The others are read by the full reader, and decided one by one."""
        grids, names = slab.grids, self._table.names[slab.first :]
        others = tests = [frame.Named(at, names[at], slab.arms_of(at)) for at in range(len(slab))]
        chunks, jobs = [], []
        if grids:
            others, chunks = self._sorted(tests, grids), [*self._sorter.chunks()]
        members = [member for chunk in chunks for member in chunk.members]
        arms = sum(len(each.arms) for each in members) + sum(len(each.arms) for each in others)
        self._require_within("arms", arms, "arms in all")
        self._require_within("not_plain", len(others), "tests that are not plain rows of sums")
        if grids:
            jobs = [
                pool.submit(copy_context().run, self._together, x, grids, tests) for x in chunks
            ]
        advance(len(tests) - len(others) - len(members))
        for chunk, job in zip(chunks, jobs, strict=True):
            yield from job.result()
            advance(len(chunk.members))
        for test, table in zip(others, slab.tables_of([x.number for x in others]), strict=True):
            yield from self._alone(test, _reader_of(table, test))
            advance(1)

    def _sorted(self, tests: list[frame.Named], grids: Grids) -> list[frame.Named]:
        """Hand the plain tests to the sorter, and give back the rest."""
        others, may_be_running = [], grids.may_be_running()
        for test in tests:
            at = test.number
            with self._noting_errors(test):
                own = self._settings.of(str(test.name))
                sign = -1 if own.get("minimize", self._minimize) else 1
                checks = grids.checks_on_running(at, sign) if may_be_running[at] else []
                size = int(grids.batches.sizes[at]), bool(grids.units[at])
                if not (
                    grids.is_plain[at] and self._sorter.add(at, own, [*test.arms], *size, checks)
                ):
                    others.append(test)
        return others

    def _together(self, chunk: Chunk, grids: Grids, tests: list[frame.Named]) -> list[pl.DataFrame]:
        """If one test is at fault, halving finds it, and it is tried alone, to word its error by name."""
        members = chunk.members
        numbers, checks = np.array([x.test for x in members]), [x.checks for x in members]
        arms, places = (
            np.array([x.arms for x in members], object),
            np.array([x.places for x in members]),
        )
        own: dict[str, Any] = {
            name: np.array([x.numbers[name] for x in members]) for name in members[0].numbers
        }
        history = History(
            has_failed_check=[any(x.state == "failed" for x in each) for each in checks]
        )
        try:
            observed = grids.together(numbers, arms, places)
            decision = decide(observed, chunk.policy, chunk.options, history=history, **own)
            return [frame.advised(decision, [tests[x.test] for x in members], checks)]
        except DistillError:
            if len(members) == 1:
                (only,) = members
                return self._alone(
                    tests[only.test],
                    lambda *_: replace(grids.alone(only.test), checks=(*only.checks,)),
                )
        halves = members[: len(members) // 2], members[len(members) // 2 :]
        return [
            x for half in halves for x in self._together(replace(chunk, members=half), grids, tests)
        ]

    def _alone(
        self, test: frame.Named, reader: Callable[[Options, Policy], Observed | None]
    ) -> list[pl.DataFrame]:
        with self._noting_errors(test):
            options, policy = self._sorter.alone(self._settings.of(str(test.name)))
            observed = reader(options, policy)
            said = observed.checks if observed else ()
            return [frame.advised(decide(observed, policy, options), [test], [said])]
        return []


def _reader_of(table: Table, test: frame.Named) -> Callable[[Options, Policy], Observed]:
    """Its arms' names are taken literally, as if the user had listed them."""
    return lambda options, policy: read(
        [table], replace(options, test=None), policy, known=test.arms
    )


def _summary(answer: pl.DataFrame) -> str | None:
    tests = answer.select("test", "error", "checks").filter(answer["test"].is_first_distinct())
    errors = tests.drop_nulls("error")
    doubts = tests["checks"].list.eval(pl.element().struct.field("state") != "ok").list.any().sum()
    parts = [f"{len(errors):,} got no advice"] * bool(len(errors))
    parts += [f"{doubts:,} {'has' if doubts == 1 else 'have'} a check that is not ok"] * bool(
        doubts
    )
    if not parts:
        return None
    summary = (
        f"of {counted(len(tests), 'test')}, {' and '.join(parts)}; see the columns error and checks"
    )
    if not len(errors):
        return summary
    test, error, _ = errors.row(0)
    return f"{summary}. The first error{f' is of {quoted(test)}' if test else ''}: {error}"
