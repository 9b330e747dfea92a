"""What a split and a verdict are decided from: the beliefs in the live arms, and the traffic left."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.belief import spread
from distill.stats.constraints import Constraints
from distill.stats.maximum import Maximum, Quadrature, expected_maximum, log_normal_cdf
from distill.stats.shortlist import Shortlist, expected_shortlist

_OUT_OF_REACH = 20  # standard deviations
_BY_EXPERIMENT = (
    *("merit", "sigma", "noise_variance", "has_run", "last_split", "is_control"),
    *("advised", "pending", "budget", "batch_size"),
)


@dataclass(frozen=True)
class DecisionProblem:
    """Arrays are [experiments, live arms], unless they say otherwise."""

    merit: Floats  # mu, with higher as better
    sigma: Floats
    noise_variance: Floats
    has_run: Array  # or is known from other cells or segments
    last_split: Floats  # parts of all the traffic, so arms that are no longer live leave a gap
    is_control: Array
    restarted: Array  # [live arms]: those that the user has put back since the last results
    advised: Floats  # the last split that a log advised, or zeros
    pending: Floats  # units that have been exposed, and whose outcomes are awaited
    budget: Array  # [experiments]
    batch_size: Array  # [experiments]
    stratified: bool  # whether arms are compared within strata, so they must run side by side
    quadrature: Quadrature

    @cached_property
    def kappa(self) -> Floats:
        return np.minimum(self.budget[:, None] * self.sigma**2 / self.noise_variance, 1e100)

    @property
    def probability_best(self) -> Floats:
        return self._maximum.probability

    @property
    def expected_loss(self) -> Floats:
        """Of picking the leader today, [experiments]."""
        return self._maximum.gain

    @cached_property
    def _maximum(self) -> Maximum:
        return expected_maximum(self.merit, self.sigma, self.quadrature)

    def chance_among(self, arms: Array, k: int | None) -> Floats:
        """Each arm's chance of being the best of those in a mask, or among their best k."""
        reach = _OUT_OF_REACH * self.sigma.max(-1, keepdims=True)
        merit = np.where(arms, self.merit, self.merit.min(-1, keepdims=True) - reach)
        if k is None or k >= merit.shape[-1]:
            return expected_maximum(merit, self.sigma, self.quadrature).probability
        return expected_shortlist(merit, self.sigma, k).probability

    def with_pending_to_come(self, allocation: Floats) -> tuple[Self, Floats]:
        """The same problem and split, as if the pending units were part of the traffic left."""
        if not self.pending.any():
            return self, allocation
        budget = self.budget + self.pending.sum(-1)
        whole = (allocation * self.budget[:, None] + self.pending) / budget[:, None]
        return replace(self, budget=budget, pending=0 * self.pending), whole

    def gain(self, allocation: Floats) -> Floats:
        """What holding this split to the end adds to the pick's mean."""
        v = spread(self.sigma, allocation.clip(0) * self.kappa)
        return expected_maximum(self.merit, v, self.quadrature).gain

    def shortlist(self, k: int) -> Shortlist:
        """The loss of picking the k leaders today, and each arm's chance of belonging among them."""
        return expected_shortlist(self.merit, self.sigma, k)

    def shortlist_gain(self, allocation: Floats, k: int) -> Floats:
        """`gain`, for the average of the k best."""
        v = spread(self.sigma, allocation * self.kappa)
        return expected_shortlist(np.broadcast_to(self.merit, v.shape), v, k).gain

    def gain_from_one_rival(self, allocation: Floats, place: int = 1) -> Floats:
        """The gain if only the arm in this place and its strongest rival below it were in the contest."""
        order = np.argsort(-self.merit)[:, place - 1 :]
        v = spread(self.sigma, allocation.clip(0) * self.kappa)
        merit, v = np.take_along_axis(self.merit, order, -1), np.take_along_axis(v, order[None], -1)
        width = np.hypot(v[..., 1:], v[..., :1])
        z = np.maximum(merit[:, 1:] - merit[:, :1], -_OUT_OF_REACH * width) / (width + 1e-300)
        excess = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) + z * np.exp(log_normal_cdf(z))
        return np.asarray((width * excess).max(-1, initial=0))

    def of(self, rows: Array) -> Self:
        """The experiments in a mask."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_EXPERIMENT})


Step = Callable[[Floats, DecisionProblem, Constraints], Floats]  # from shares to better ones


def traffic_moved(before: Floats, after: Floats) -> Floats:
    """The least part of the traffic that changes arm between two splits, [...]."""
    return (1 - np.minimum(before, after).sum(-1)).clip(0, 1)
