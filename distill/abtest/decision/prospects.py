"""What stopping now would lose, and what the traffic left could win back."""

from functools import cached_property

import numpy as np

from distill.abtest.decision.group import Group
from distill.base.arrays import Array, Floats


class Prospects:
    """Arrays are [experiments], or [experiments, live arms].

    Args:
        proposal, shares: the policy's split and the test's.
    """

    def __init__(self, group: Group, proposal: Floats, shares: Floats) -> None:
        self._goal, self.proposal = group.goal, proposal
        splits = np.stack([shares, group.goal.learning_split(proposal, group.problem)])
        self._problem, self._splits = group.problem.with_pending_to_come(splits)
        self.loss, self.probability_listed = group.goal.loss_and_chances(self._problem)

    @cached_property
    def gains(self) -> Floats:
        """From holding the test's split, and from the one that learns the most, [2, experiments]."""
        return np.minimum(self._goal.gain(self._problem, self._splits), self.loss)

    def reach(self, threshold: Floats) -> Array:
        """Whether either gain does. Among many experiments, bounds settle most without an integral."""
        if len(threshold) == 1:
            return np.asarray(self.gains.max(0) >= threshold)
        is_possible = self.loss >= threshold
        reached = is_possible & (
            self._goal.least_gain(self._problem, self._splits).max(0) >= threshold
        )
        if (rest := is_possible & ~reached).any():
            gains = self._goal.gain(self._problem.of(rest), self._splits[:, rest])
            reached[rest] = gains.max(0) >= threshold[rest]
        return reached
