"""One metric's results so far, as sufficient statistics by stratum and arm.

A *stratum* is a set of units within which arms are compared: a date, a region, or one export.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distill.base.arrays import Array, Floats, Index, has_values, ratio
from distill.stats.periods import trailing

OUTCOME, DENOMINATOR, COVARIATE = "outcome", "denominator", "covariate"
ROWS = "rows"  # of each unit, where units are clusters


@dataclass(frozen=True)
class Results:
    """Counts, sums and cross products of each unit's variables. Strata are in order of time.

    The first variable is the outcome. A ratio adds a denominator, and CUPED a covariate. Many
    experiments have an axis before the strata. An empty stratum changes nothing, so experiments
    of different lengths are padded with zeros.

    Attributes:
        count: the units, [..., strata, arms].
        sums: [variables, ..., strata, arms].
        products: sums of products of deviations from each cell's own means,
            [variables, variables, ..., strata, arms]. They are NaN if the table gave no spread,
            and can be negative in the increments of running totals.
        binary: whether the outcome is yes or no.
        strata: their labels. With none, any split into strata is only a guess.
    """

    arms: tuple[str, ...]
    count: Floats
    sums: Floats
    products: Floats
    binary: bool
    strata: tuple[str, ...] = ()
    variables: tuple[str, ...] = (OUTCOME,)

    @classmethod
    def of(
        cls,
        arms: Sequence[str],
        count: Array,
        total: Array,
        squares: Array | None = None,
        strata: Sequence[str] = (),
    ) -> Self:
        """An outcome alone, from [..., strata, arms]. With no `squares`, it is yes or no."""
        count, total = np.asarray(count, float), np.asarray(total, float)
        binary = squares is None
        spread = total * (1 - ratio(total, count)) if binary else np.asarray(squares, float)
        return cls(tuple(arms), count, total[None], spread[None, None], binary, tuple(strata))

    @classmethod
    def empty(cls, *, binary: bool = True) -> Self:
        nothing = np.zeros((1, 0))
        return cls.of((), nothing, nothing, None if binary else nothing)

    @property
    def total(self) -> Floats:
        return self.sums[0]

    @property
    def squares(self) -> Floats:
        return self.products[0, 0]

    @property
    def units(self) -> Floats:
        return self.count.sum(-2)

    @property
    def rows(self) -> Floats:
        """What the budget is counted in: the units, or where they are clusters, their rows."""
        return self.sums[-1] if ROWS in self.variables else self.count

    @property
    def holds_anything(self) -> Array:
        """Which strata are not empty, [..., strata]."""
        return np.asarray(self.count.any(-1) | self.sums.any((0, -1)))

    @property
    def mean(self) -> Floats:
        """Each arm's observed mean or ratio, and 0 for an arm with no units."""
        per = self.sums[1].sum(-2) if DENOMINATOR in self.variables else self.units
        return ratio(self.total.sum(-2), per)

    def mapped(self, change: Callable[[Floats], Floats]) -> Self:
        """The same change to every array. It may touch only the axes that `count` has."""
        count, sums, products = map(change, (self.count, self.sums, self.products))
        return replace(self, count=count, sums=sums, products=products)

    def of_experiment(self, test: Index) -> Self:
        index: Index = (..., *test, slice(None), slice(None))
        return self.mapped(lambda values: values[index]) if test else self

    def only(self, cells: Array) -> Self:
        """With nothing in the cells outside a mask."""
        return self.mapped(lambda values: np.where(cells, values, 0))

    def in_strata(self, positions: Sequence[int] | Array) -> Self:
        """Just the strata at these positions."""
        labels = tuple(map(self.strata.__getitem__, np.asarray(positions).tolist()))
        return replace(self.mapped(lambda values: values[..., positions, :]), strata=labels)

    def over(self, arms: Sequence[str]) -> Self:
        """The results of these arms, in this order. A new arm has no units."""
        if tuple(arms) == self.arms:
            return self
        known = {name: i for i, name in enumerate(self.arms)}
        index = [known.get(name, -1) for name in arms]

        def taken(values: Floats) -> Floats:
            return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], -1)[..., index]

        return replace(self.mapped(taken), arms=tuple(arms))

    def followed_by(self, later: Self) -> Self:
        """These strata and then the `later` ones, which have the same arms and variables."""
        return replace(
            self,
            count=np.concatenate([self.count, later.count], -2),
            sums=np.concatenate([self.sums, later.sums], -2),
            products=np.concatenate([self.products, later.products], -2),
            binary=self.binary and later.binary,
            strata=self.strata + later.strata,
        )

    def regrouped(
        self, stratum: Array, arm: Array, strata: Sequence[str], arms: Sequence[str]
    ) -> Self:
        """Each cell added into the new cell at its `stratum` and `arm`, which are [strata, arms]."""
        *tests, _, _ = self.count.shape
        shape = (*tests, max(len(strata), int(np.max(stratum, initial=0)) + 1), len(arms))
        firsts = np.arange(math.prod(tests)).reshape(*tests, 1, 1) * shape[-2] * shape[-1]
        cell = np.broadcast_to(firsts + stratum * shape[-1] + arm, self.count.shape).ravel()

        def added(values: Floats) -> Floats:
            variables = values.shape[: values.ndim - len(shape)]
            rows = values.reshape(math.prod(variables), len(cell))
            sums = [np.bincount(cell, row, math.prod(shape)) for row in rows]
            return np.array(sums, float).reshape(*variables, *shape)

        count, sums = added(self.count), added(self.sums)
        new_means = ratio(sums, count).reshape(len(sums), -1)[:, cell].reshape(self.sums.shape)
        gap = ratio(self.sums, self.count) - new_means
        products = added(self.products + self.count * gap[:, None] * gap)
        return replace(
            self, arms=tuple(arms), count=count, sums=sums, products=products, strata=tuple(strata)
        )

    def renamed(self, names: Sequence[str]) -> Self:
        """With a name for each arm. Arms that get the same name become one."""
        position = {name: i for i, name in enumerate(dict.fromkeys(names))}
        if len(position) == len(names):
            return replace(self, arms=tuple(names))
        arm = np.array([position[name] for name in names])
        stratum = np.arange(self.count.shape[-2])[:, None]
        return self.regrouped(stratum, arm, self.strata, [*position])

    def running(self) -> Self:
        """Running totals: each stratum's sums together with those of all before it."""
        count, sums = self.count.cumsum(-2), self.sums.cumsum(-2)
        between = _between(count - self.count, sums - self.sums, self.count, self.sums)
        return replace(self, count=count, sums=sums, products=(self.products + between).cumsum(-2))

    def increments(self) -> Self:
        """The inverse of `running`."""
        steps = self.mapped(lambda values: np.diff(values, axis=-2, prepend=0))
        earlier = self.count - steps.count, self.sums - steps.sums
        between = _between(*earlier, steps.count, steps.sums)
        return replace(steps, products=steps.products - between)

    def joined(self, marked: Array) -> Self:
        """Each marked stratum, [..., strata], as one with that before it. Empty ones are left."""
        moves = marked & self.holds_anything
        if not moves.any():
            return self
        marked = marked & ~trailing(~self.holds_anything)  # so that padding never takes the sums
        ends = np.concatenate([~marked[..., 1:], np.ones_like(marked[..., :1])], -1)
        last_end = np.maximum.accumulate(np.where(ends, np.arange(ends.shape[-1]), -1), -1)

        def at_the_last_end(values: Floats) -> Floats:
            index = np.broadcast_to(last_end[..., None], values.shape)
            return np.where(index < 0, 0, np.take_along_axis(values, index, -2))

        new, kept = self.running().mapped(at_the_last_end).increments(), ~moves.any(-1)
        for name in ("count", "sums", "products"):  # so that not even rounding touches the others
            getattr(new, name)[..., kept, :, :] = getattr(self, name)[..., kept, :, :]
        return new

    def pooled(self) -> Self:
        """The same results, as one stratum."""
        whole = self.running() if self.count.shape[-2] not in (0, 1) else self
        return replace(whole.mapped(lambda values: values[..., -1:, :]), strata=())

    def with_late_outcomes_moved(self) -> Self:
        """Outcomes in a cell with no units join the arm's last cell that had some, or its first."""
        strays = (self.count == 0) & (self.total != 0)
        if not (has_values(strays) and strays.any()):  # a graph's inputs may have none
            return self
        ran = self.count > 0
        strata = np.arange(ran.shape[-2])[:, None]
        last = np.maximum.accumulate(np.where(ran, strata, -1), -2)
        home = np.where(last < 0, ran.argmax(-2, keepdims=True), last)
        *runs, _, arms = np.nonzero(strays)
        sums, products = self.sums * ~strays, np.where(strays, 0, self.products)
        for moved, values in ((sums, self.sums), (products, self.products)):
            kept = values[..., strays] * (self.units > 0)[*runs, arms]
            np.add.at(moved, (..., *runs, home[strays], arms), kept)  # type: ignore[arg-type]
        return replace(self, sums=sums, products=products)


def _between(count: Floats, sums: Floats, other_count: Floats, other_sums: Floats) -> Floats:
    """What joining two groups of units adds to their cross products (Chan's update)."""
    gap = ratio(sums, count) - ratio(other_sums, other_count)
    return ratio(count * other_count, count + other_count) * gap[:, None] * gap
