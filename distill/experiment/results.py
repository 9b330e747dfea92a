"""An experiment's results so far, as sums by batch and arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distill.experiment.belief import Array, Floats


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    return top / np.where(bottom > 0, bottom, np.inf)


@dataclass(frozen=True)
class Results:
    """The sums are [batches, arms], in order of time. A simulation puts an axis of runs first.

    `squares` sums squared deviations from each cell's own mean. It is NaN if the table gave no
    spread, and can be negative where running totals were revised. `batches` holds the labels of a
    batch column. Without one it is empty, and any split into batches is only a guess.
    """

    arms: tuple[str, ...]
    count: Floats
    total: Floats
    squares: Floats
    binary: bool
    batches: tuple[str, ...] = ()

    @classmethod
    def from_rows(
        cls,
        arms: Sequence[str],
        cells: tuple[Array, Array],
        count: Floats,
        total: Floats,
        squares: Floats,
        *,
        binary: bool,
        batches: Sequence[str] = (),
    ) -> Self:
        """Sum rows. `cells` holds each row's batch and arm, and its `squares` are about its own mean."""
        sums = np.zeros((3, max(len(batches), cells[0].max(initial=0) + 1), len(arms)))
        np.add.at(sums[0], cells, count)
        np.add.at(sums[1], cells, total)
        between = count * (ratio(total, count) - ratio(sums[1], sums[0])[cells]) ** 2
        np.add.at(sums[2], cells, squares + between)
        return cls(tuple(arms), sums[0], sums[1], sums[2], binary, tuple(batches))

    @classmethod
    def empty(cls, *, binary: bool = True) -> Self:
        return cls((), np.zeros((1, 0)), np.zeros((1, 0)), np.zeros((1, 0)), binary)

    @property
    def units(self) -> Floats:
        return self.count.sum(-2)

    @property
    def mean(self) -> Floats:
        """Each arm's observed mean, and 0 for an arm with no units."""
        return ratio(self.total.sum(-2), self.units)

    @property
    def drift(self) -> Floats:
        """Each arm's squared deviations that lie between its batches."""
        return (self.count * (ratio(self.total, self.count) - self.mean[..., None, :]) ** 2).sum(-2)

    def pooled(self) -> Self:
        """The same results, as one batch."""
        return replace(
            self,
            count=self.units[..., None, :],
            total=self.total.sum(-2, keepdims=True),
            squares=(self.squares.sum(-2) + self.drift)[..., None, :],
            batches=(),
        )

    def over(self, arms: Sequence[str]) -> Self:
        """The results of these arms, in this order. A new arm has no units."""
        known = {name: i for i, name in enumerate(self.arms)}
        index = [known.get(name, -1) for name in arms]

        def taken(values: Floats) -> Floats:
            return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], -1)[..., index]

        count, total, squares = map(taken, (self.count, self.total, self.squares))
        return replace(self, arms=tuple(arms), count=count, total=total, squares=squares)

    def followed_by(self, later: Self) -> Self:
        """These batches and then the `later` ones, which have the same arms."""
        return replace(
            self,
            count=np.concatenate([self.count, later.count], -2),
            total=np.concatenate([self.total, later.total], -2),
            squares=np.concatenate([self.squares, later.squares], -2),
            batches=self.batches + later.batches,
        )

    def running(self) -> Self:
        """Each batch's sums together with those of all before it."""
        count, total = self.count.cumsum(-2), self.total.cumsum(-2)
        between = _between(count - self.count, total - self.total, self.count, self.total)
        return replace(self, count=count, total=total, squares=(self.squares + between).cumsum(-2))

    def increments(self) -> Self:
        """The inverse of `running`."""
        count, total, squares = (
            np.diff(sums, axis=-2, prepend=0) for sums in (self.count, self.total, self.squares)
        )
        between = _between(self.count - count, self.total - total, count, total)
        return replace(self, count=count, total=total, squares=squares - between)

    def with_late_outcomes_moved(self) -> Self:
        """Outcomes in a batch with no units join the arm's last batch that had some, or its first."""
        count, total, squares = self.count, self.total.copy(), self.squares.copy()
        for batch, arm in zip(*((count == 0) & (total != 0)).nonzero(), strict=True):
            ran = np.flatnonzero(count[:, arm])
            if len(ran):
                earlier = ran[max(0, np.searchsorted(ran, batch) - 1)]
                total[earlier, arm] += total[batch, arm]
                squares[earlier, arm] += squares[batch, arm]
            total[batch, arm] = squares[batch, arm] = 0
        return replace(self, total=total, squares=squares)


def _between(count: Floats, total: Floats, other_count: Floats, other_total: Floats) -> Floats:
    """What joining two groups of units adds to their squared deviations."""
    gap = ratio(total, count) - ratio(other_total, other_count)
    return ratio(count * other_count, count + other_count) * gap**2
