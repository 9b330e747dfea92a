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
    """`count` and `total` are [batches, arms]. A backtest puts an axis of runs before the others.

    `squares`, [arms], sums squared deviations from each arm's mean, and is NaN if the table gave
    no spread.
    """

    arms: tuple[str, ...]
    count: Floats
    total: Floats
    squares: Floats
    binary: bool

    @classmethod
    def from_rows(
        cls,
        arms: Sequence[str],
        arm: Array,
        batch: Array,
        count: Floats,
        total: Floats,
        squares: Floats,
        *,
        binary: bool,
        within: bool = False,
    ) -> Self:
        """Sum rows. Each row's `squares` are about its own mean, or with `within`, about its arm's."""
        sums = np.zeros((2, batch.max(initial=0) + 1, len(arms)))
        np.add.at(sums[0], (batch, arm), count)
        np.add.at(sums[1], (batch, arm), total)
        if not within:
            mean = ratio(sums[1].sum(0), sums[0].sum(0))
            squares = squares + count * (ratio(total, count) - mean[arm]) ** 2
        return cls(
            tuple(arms),
            sums[0],
            sums[1],
            np.bincount(arm, squares, len(arms)).astype(float),
            binary,
        )

    @classmethod
    def empty(cls) -> Self:
        return cls((), np.zeros((1, 0)), np.zeros((1, 0)), np.zeros(0), binary=True)

    @property
    def units(self) -> Floats:
        return self.count.sum(-2)

    @property
    def mean(self) -> Floats:
        """Each arm's observed mean, and 0 for an arm with no units."""
        return ratio(self.total.sum(-2), self.units)

    @property
    def drift(self) -> Floats:
        """The part of `squares` that lies between an arm's batches."""
        return (self.count * (ratio(self.total, self.count) - self.mean[..., None, :]) ** 2).sum(-2)

    def pooled(self) -> Self:
        """The same results, as one batch."""
        return replace(
            self, count=self.units[..., None, :], total=self.total.sum(-2, keepdims=True)
        )

    def over(self, arms: Sequence[str]) -> Self:
        """The results of these arms, in this order. A new arm has no units."""
        known = {name: i for i, name in enumerate(self.arms)}
        index = [known.get(name, -1) for name in arms]

        def taken(values: Floats) -> Floats:
            return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], -1)[..., index]

        count, total, squares = map(taken, (self.count, self.total, self.squares))
        return type(self)(tuple(arms), count, total, squares, self.binary)
