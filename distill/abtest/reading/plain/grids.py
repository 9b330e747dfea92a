"""Many tests' plain rows, each test's as a grid of arms by batches, and the grids end to end."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from distill.abtest.observed import Names, Observed
from distill.abtest.reading.checks.doubt import Doubt, weighed
from distill.abtest.reading.checks.repeats import Series, rising_counts
from distill.abtest.reading.exports import carried_forward
from distill.abtest.reading.plain.rows import PlainRows
from distill.abtest.reading.read.timeline import MAX_BATCHES, SPARSE
from distill.abtest.reading.spans import DAY_SECONDS, may_be_months, usual_length
from distill.base.arrays import Array, Floats, Index
from distill.base.text import quoted
from distill.stats.checks import Check
from distill.stats.experiment import MAX_ARMS
from distill.stats.results import Results

_MOST_CELLS_FOR_A_ROW = 20  # an emptier grid would waste memory


@dataclass(frozen=True)
class _Axis:
    """Each test's arms or batches, end to end."""

    codes: Array
    sizes: Array  # [tests]

    @classmethod
    def of(cls, test: Array, code: Array, tests: int, *, as_they_come: bool) -> tuple[Self, Array]:
        """With each row's position on its test's axis. Rows are sorted by test."""
        keys = test * (code.max(initial=0) + 2) + code + 1
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        if as_they_come:
            order = np.argsort(firsts)
            firsts, which = firsts[order], np.argsort(order)[which]
        axis = cls(code[firsts], np.bincount(test[firsts], minlength=tests))
        return axis, which - axis.starts[test]

    @cached_property
    def starts(self) -> Array:
        return np.asarray(self.sizes.cumsum() - self.sizes)

    def padded(self, tests: Array) -> Array:
        """Their codes, [tests, most], where the last repeats."""
        sizes = self.sizes[tests, None]
        return self.codes[self.starts[tests, None] + np.minimum(np.arange(sizes.max()), sizes - 1)]

    def own(self, test: int) -> list[int]:
        return self.codes[self.starts[test] :][: self.sizes[test]].tolist()


class Grids:
    """Tests are numbered from 0. Arms are in the order of their first rows, and batches in that of time.

    Args:
        chosen: the numbers of the table's rows that are to be read, sorted by test.
        test: that of each.
    """

    def __init__(self, rows: PlainRows, chosen: Array, test: Array, tests: int) -> None:
        self.rows, self._tests = rows, tests
        self.arms, arm = _Axis.of(test, rows.arm.codes[chosen], tests, as_they_come=True)
        self.batches, batch = _Axis.of(test, rows.batch[chosen], tests, as_they_come=False)
        arms, batches, count = self.arms.sizes, self.batches.sizes, rows.count[chosen]
        number, self.units = np.bincount(test, minlength=tests), np.bincount(test, count, tests)

        is_plain = (
            (number > 0) & ~np.isnan(self.units) & (arms <= MAX_ARMS) & (batches <= MAX_BATCHES)
        )
        is_plain &= arms * batches <= _MOST_CELLS_FOR_A_ROW * number
        if rows.batches and not (rows.options.batch or rows.layout.running):
            is_plain &= (self.units >= SPARSE * arms * batches) | (batches == 1)
        cells = arms * batches * is_plain
        self._starts = cells.cumsum() - cells
        # Each cell has its row's number in the table, or -1. So does one more, for padding to point at.
        self._row, kept = np.full(cells.sum() + 1, -1), is_plain[test]
        self._row[(self._starts[test] + arm * batches[test] + batch)[kept]] = chosen[kept]

        filled = np.flatnonzero(self._row >= 0)
        self._owner = owner = np.repeat(np.arange(tests), cells)[filled]
        is_plain &= np.bincount(owner, minlength=tests) == number  # else two rows share a cell
        arm, batch = np.divmod(filled - self._starts[owner], batches[owner])
        row = self._row[filled]
        self._series = Series(
            self.arms.starts[owner] + arm, batch, rows.count[row], rows.metrics[None].total[row]
        )
        self._count_falls = self._falls(self._series.count)
        if rows.layout.running:
            successes = [x.total[row] for x in rows.metrics.values() if x.squares is None]
            is_plain &= ~np.any([self._count_falls, *map(self._falls, successes)], axis=0)
        if rows.seconds is not None and is_plain.any():
            is_plain[is_plain] = ~may_be_months(
                self._seconds(np.flatnonzero(is_plain)), self._batch_title
            )
        self.is_plain: Array = is_plain

    def _falls(self, values: Floats) -> Array:
        """Whether they do from one of an arm's rows to the next, [tests]."""
        falls = (np.diff(values) < 0) & self._series.continues
        return np.asarray(np.bincount(self._owner[1:], falls, self._tests) > 0)

    @property
    def _batch_title(self) -> str:
        return self.rows.layout.columns["batch"].name

    def _seconds(self, tests: Array) -> Floats:
        assert self.rows.seconds is not None
        seconds = self.rows.seconds[self.batches.padded(tests)]
        return np.asarray(seconds - seconds[:, :1])

    def arms_of(self, test: int) -> list[str]:
        return [self.rows.arm.names[code] for code in self.arms.own(test) if code >= 0]

    def strata_of(self, test: int) -> tuple[str, ...]:
        batches = self.rows.batches
        return tuple(batches.labels[number] for number in self.batches.own(test)) if batches else ()

    def together(self, tests: Array, arm_names: Array, places: Array) -> Observed:
        """Some plain tests' sums, in which arms and strata are only numbered.

        Args:
            arm_names: [tests, arms], in the order that is wanted.
            places: those arms' positions among the test's own, or -1 for one with no rows.
        """
        batches = self.batches.sizes[tests, None, None]
        batch, arm = np.arange(batches.max())[:, None], places[:, None, :]
        cell = self._starts[tests, None, None] + arm * batches + batch
        row = self._row[np.where((arm >= 0) & (batch < batches), cell, -1)]
        arms, strata = (tuple(map(str, range(n))) for n in (places.shape[-1], len(batch)))
        has_row, rows = row >= 0, self.rows

        def results(total: Floats, squares: Floats | None) -> Results:
            count, total = (np.where(has_row, each[row], 0) for each in (rows.count, total))
            squares = None if squares is None else np.where(has_row, squares[row], 0)
            sums = Results.of(arms, count, total, squares, strata if rows.batches else ())
            # Carried forward, the padding would show rounding errors as increments.
            return carried_forward(sums).increments().only(has_row) if rows.layout.running else sums

        def own_strata(test: Index) -> tuple[str, ...]:
            return self.strata_of(int(tests[test]))

        days = None
        if rows.seconds is not None:
            starts = self._seconds(tests)
            ends = starts + usual_length(starts, self._batch_title)[:, None]
            days = starts / DAY_SECONDS, ends / DAY_SECONDS
        metrics = {name: results(*each) for name, each in rows.metrics.items() if name is not None}
        names = Names(arm_names, own_strata, days)
        return Observed(
            results(*rows.metrics[None]), metrics, running=rows.layout.running, names=names
        )

    def alone(self, test: int) -> Observed:
        """One plain test's sums, as the full reader gives them."""
        arms = self.arms_of(test)
        many = self.together(np.array([test]), np.array([arms], object), np.arange(len(arms))[None])
        assert many.names is not None
        return replace(many.mapped(partial(many.names.applied, test=(0,))), names=None)

    def may_be_running(self) -> Array:
        """The plain tests that might be running totals, though nobody said so, [tests]."""
        is_settled = self.rows.layout.running or self.rows.options.as_is
        return np.asarray(
            self.is_plain & ~self._count_falls & (self.batches.sizes > 1) & (not is_settled)
        )

    def doubt_of_running(self, test: int) -> Doubt | None:
        first, last = np.searchsorted(self._owner, [test, test + 1])
        series = Series(*(values[first:last] for values in vars(self._series).values()))
        layout = self.rows.layout
        title = quoted(layout.columns["count"].name)
        return rising_counts(series, layout.profile.table.name, title, dated=True)

    def checks_on_running(self, test: int, sign: int) -> list[Check]:
        """That doubt as the full reader weighs it, which may be an error."""
        if (doubt := self.doubt_of_running(test)) is None:
            return []
        results = self.alone(test).results

        def as_running(_: Any) -> Results | None:
            steps = carried_forward(results).increments()
            return None if results.binary and (steps.total < 0).any() else steps

        return weighed([doubt], results, sign, as_running)
