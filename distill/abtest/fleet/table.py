"""One long table, as its tests. Its columns are settled once, and its rows are taken a slab at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distill.abtest.reading.cells.labels import is_usable
from distill.abtest.reading.checks.counts import rival_columns
from distill.abtest.reading.formats.sources import loaded, open_all, reading_errors
from distill.abtest.reading.guess.by_name import guess
from distill.abtest.reading.guess.companions import metric_layout
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.guess.reshaping import with_count
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.plain.cells import Coded, fetched
from distill.abtest.reading.plain.grids import Grids
from distill.abtest.reading.plain.rows import PlainRows, is_plain
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.suggesting import suggesting_what_works
from distill.abtest.reading.table import Table
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError

_SLAB = 1_000_000  # rows


def one_table(source: Any, options: ReadOptions) -> Table:
    first, *others = open_all(loaded([source]), options)
    if others:
        raise DistillError(f"{first.name} is one of several tables in its file; give one alone")
    return first


class FleetTable:
    """Tests are numbered in the order of their first rows.

    Args:
        metrics: the other columns that any test needs.
    """

    def __init__(self, source: Any, options: ReadOptions, metrics: Sequence[str]) -> None:
        if options.test is None:
            raise DistillError(f"name the column that tells the tests apart with {opt.test}")
        name, options = options.test, options.with_cost_as_count()
        self.plain: PlainRows | None = None
        self.arm: Coded | None = None
        self.table = one_table(source, options)
        with reading_errors(self.table.name):
            profile = Profile(self.table)
            self.test_column = profile.named(name, "test").position
            test, kept = self._tests_and_kept_rows(profile, options)
            if kept.any():
                with suggesting_what_works(lambda more: self._layouts(options.changed(more))):
                    layouts = self._layouts(options)
                self._fetch(layouts, options, metrics)
        if self.arm:
            kept &= ~self.arm.is_in(options.exclude or ()) & (
                (test.codes >= 0) | (self.arm.codes >= 0)
            )
        self.nameless = np.flatnonzero(kept & (test.codes < 0))  # rows
        rows = np.flatnonzero(kept & (test.codes >= 0))
        sizes = np.bincount(test.codes[rows], minlength=len(test.names))
        self.names = [name for name, size in zip(test.names, sizes, strict=True) if size]
        self.filtered_out = set(test.names).difference(self.names)
        self._rows = rows[np.argsort(test.codes[rows], kind="stable")]
        self._starts = np.append(0, sizes[sizes > 0].cumsum())

    def _tests_and_kept_rows(self, profile: Profile, options: ReadOptions) -> tuple[Coded, Array]:
        wanted = {
            profile.named(name, "where").position: x for name, x in (options.where or {}).items()
        }
        for at in (self.test_column, *wanted):
            if not is_usable(kind := self.table.head(at).dtype):
                raise DistillError(
                    f"{self.table.name}: the column {quoted(self.table.header[at])} holds {kind}"
                )
        labels = fetched(self.table, [self.test_column, *wanted], [], None)[0]
        kept = np.ones(len(labels[self.test_column].codes), bool)
        for at, text in wanted.items():
            kept &= labels[at].is_in([text])
        if len(kept) and not kept.any():
            raise DistillError(f"{self.table.name} has no rows with {opt.where(options.where)}")
        return labels[self.test_column], kept

    def _layouts(self, options: ReadOptions) -> list[Layout]:
        """A guess that one test would be warned of is refused, since no one reads each test's warnings."""
        profile = Profile(with_count(self.table, options.count, options.decimal), options)
        layouts = guess(profile, options, (), needs_arm=True)
        for role, rival in rival_columns(layouts[0], options) if not options.as_is else ():
            raise profile.choice([layouts[0].columns[role], rival], role)
        return layouts

    def _fetch(self, layouts: list[Layout], options: ReadOptions, metrics: Sequence[str]) -> None:
        outcome = layouts[0]
        every: dict[str | None, Layout] = {None: outcome}
        if len(layouts) == 1 and is_plain(outcome, options):
            every |= {name: metric_layout(outcome, name, "metric", options) for name in metrics}
            if all(is_plain(each, options) for each in every.values()):
                self.plain = PlainRows.of(every, options)
                self.arm = self.plain.arm
                return
        if arm := outcome.columns.get("arm"):
            self.arm = fetched(self.table, [arm.position], [], None)[0][arm.position]

    def slabs(self) -> Iterator["Slab"]:
        cuts = np.unique(np.searchsorted(self._starts, np.arange(0, self._starts[-1], _SLAB)))
        for first, last in zip(cuts.tolist(), [*cuts[1:].tolist(), len(self.names)], strict=False):
            if first < last:
                starts = self._starts[first : last + 1]
                yield Slab(self, first, self._rows[starts[0] : starts[-1]], starts - starts[0])


@dataclass(frozen=True)
class Slab:
    """Some whole tests, which it numbers from 0."""

    fleet: FleetTable
    first: int  # the number of its first test in the fleet
    rows: Array  # their numbers in the table, sorted by test
    starts: Array  # where each test begins among them, and where the last ends

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def grids(self) -> Grids | None:
        if self.fleet.plain is None:
            return None
        test = np.repeat(np.arange(len(self)), np.diff(self.starts))
        return Grids(self.fleet.plain, self.rows, test, len(self))

    def rows_of(self, test: int) -> Array:
        return self.rows[self.starts[test] : self.starts[test + 1]]

    def arms_of(self, test: int) -> list[str]:
        if self.grids:
            return self.grids.arms_of(test)
        if (arm := self.fleet.arm) is None:
            return []
        codes = dict.fromkeys(arm.codes[self.rows_of(test)].tolist())
        return [arm.names[code] for code in codes if code >= 0]

    def tables_of(self, tests: Sequence[int]) -> Iterator[Table]:
        """Each of these tests' rows as a table of its own. The file is read once for all of them."""
        if not tests:
            return
        rows = np.sort(np.concatenate([*map(self.rows_of, tests)]))
        with reading_errors(self.fleet.table.name):
            held = self.fleet.table.without(self.fleet.test_column).only(rows)
        for test in tests:
            yield held.only(np.searchsorted(rows, self.rows_of(test)))
