"""Experiments that take the same steps: with the same live arms, at the same stage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Array
from distill.stats.constraints import Constraints
from distill.stats.evidence.control import AgainstControl
from distill.stats.goals import GoalSpec
from distill.stats.posterior.beliefs import Beliefs
from distill.stats.splitting.problem import DecisionProblem


@dataclass(frozen=True)
class Group:
    """A step may branch on what its experiments share. It must treat all else row by row."""

    rows: Array  # a mask over all experiments
    live: Array  # a mask over all arms
    problem: DecisionProblem
    limits: Constraints  # the user's, over all arms
    # [experiments, all arms]: the live ones that are out of the contest, as they lose to the control.
    worse: Array
    goal: GoalSpec
    units_after: Array | None  # [experiments], in place of the goal's own number
    beliefs: Beliefs  # of all experiments, as is `against`
    against: AgainstControl | None

    @cached_property
    def has_begun(self) -> bool:
        return bool(self.beliefs.is_known[self.rows].any())

    @cached_property
    def is_over(self) -> bool:
        return not (self.problem.budget.any() or self.problem.pending.any())

    @property
    def must_wait(self) -> bool:
        """For pending units, with no outcome yet to steer by, or no traffic left to steer."""
        return bool(self.problem.pending.any()) and not (
            self.has_begun and self.problem.budget.any()
        )

    @property
    def contenders(self) -> Array:
        return self.live & ~self.worse

    @cached_property
    def test_limits(self) -> Constraints:
        """Over all arms. A worse one is held at its floor."""
        return self.limits.with_at_the_floor(self.worse, contenders=self.contenders)

    @cached_property
    def live_limits(self) -> Constraints:
        return self.test_limits.of(self.live)

    def own(self, values: Array) -> Array:
        """Its part of an array over all experiments and arms: [experiments, ..., live arms]."""
        rows = values[self.rows]
        return rows if self._all_are_live else rows[..., self.live]

    @cached_property
    def _all_are_live(self) -> bool:
        return bool(self.live.all())


def alike(by_arm: Array, *traits: ArrayLike) -> Iterator[Array]:
    """Masks of the experiments that agree in `by_arm`, [..., arms], and in every trait, [...].

    One experiment has a mask with no axes, and indexing with that gives it an axis of its own.
    """
    keys = np.concatenate([by_arm, np.stack(traits, -1)], -1)
    left = np.ones(keys.shape[:-1], bool)
    while left.any():
        rows = (keys == keys[left][0]).all(-1)
        left &= ~rows
        yield rows


def gathered(groups: list[Group], parts: Sequence[Array]) -> Array:
    """Each group's [experiments] or [experiments, live arms] in one array, with 0 for other arms."""
    arms = groups[0].live.shape * (parts[0].ndim - 1)
    whole = np.zeros((*groups[0].rows.shape, *arms), parts[0].dtype)
    for group, part in zip(groups, parts, strict=True):
        whole[group.rows[..., None] & group.live if arms else group.rows] = part.ravel()
    return whole
