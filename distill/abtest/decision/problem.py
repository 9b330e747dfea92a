"""What the split and the verdict are decided from: the beliefs, the horizon and the live arms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distill.abtest.decision.horizon import Horizon
from distill.base.arrays import Array, Floats, ratio
from distill.stats import periods
from distill.stats.belief import spread
from distill.stats.maximum import COARSE, FINE, Maximum, Quadrature, expected_maximum
from distill.stats.posterior.beliefs import Beliefs
from distill.stats.shortlist import expected_shortlist

_OUT_OF_REACH = 20  # standard deviations


@dataclass(frozen=True)
class DecisionProblem:
    """Arrays are [..., live arms]. A simulation puts an axis of runs first."""

    beliefs: Beliefs  # of all arms
    horizon: Horizon
    live: Array  # a mask over all arms
    minimize: bool
    control: int | None  # among all arms
    restarted: Array  # the live arms that the user has put back since the last results

    @cached_property
    def merit(self) -> Floats:
        """mu, with higher as better."""
        return (-self.beliefs.mu if self.minimize else self.beliefs.mu)[..., self.live]

    @cached_property
    def sigma(self) -> Floats:
        return self.beliefs.sigma[..., self.live]

    @cached_property
    def noise_variance(self) -> Floats:
        return self.beliefs.noise_variance[..., self.live]

    @cached_property
    def kappa(self) -> Floats:
        return np.minimum(self.horizon.budget * self.sigma**2 / self.noise_variance, 1e100)

    @cached_property
    def now(self) -> Maximum:
        """The expected loss of picking the leader today, and each arm's chance of being best."""
        return expected_maximum(self.merit, self.sigma, self._quadrature)

    def chance_among(self, arms: Array) -> Floats:
        """Each arm's chance of being the best of those in a mask, or of making their shortlist."""
        reach = _OUT_OF_REACH * self.sigma.max(-1, keepdims=True)
        lowest = self.merit.min(-1, keepdims=True) - reach
        merit, k = np.where(arms, self.merit, lowest), self.horizon.goal_spec.k
        if k is None or k >= merit.shape[-1]:
            return expected_maximum(merit, self.sigma, self._quadrature).probability
        return expected_shortlist(merit, self.sigma, k).probability

    @cached_property
    def has_run(self) -> Array:
        return self.beliefs.observed.units[..., self.live] > 0

    @cached_property
    def steady_counts(self) -> Floats:
        """The units by stratum, over all arms, without slivers. With no strata, of the whole test."""
        observed = self.beliefs.observed
        if not observed.strata:
            return observed.units[..., None, :]
        return observed.count[..., ~periods.slivers(observed.count, self.beliefs.batch_size), :]

    @cached_property
    def last_split(self) -> Floats | None:
        """The shares in the last period, over all arms."""
        if not self.beliefs.observed.units.any():
            return None
        count = periods.last_period(self.steady_counts)
        return ratio(count, count.sum(-1, keepdims=True))

    @property
    def is_control(self) -> Array:
        return (np.arange(len(self.live)) == self.control)[self.live]

    def gain(self, allocation: Floats) -> Floats:
        """What holding this split to the end adds to the pick's mean."""
        v = spread(self.sigma, allocation.clip(0) * self.kappa)
        return expected_maximum(self.merit, v, self._quadrature).gain

    def moved(self, allocation: Floats) -> Floats:
        """The part of the traffic that changes arm against the last batch."""
        assert self.last_split is not None
        return (1 - np.minimum(allocation, self.last_split[..., self.live]).sum(-1)).clip(0, 1)

    def over_all_arms(self, values: Floats) -> Floats:
        """With 0 for the arms that are not live."""
        everything = np.zeros((*values.shape[:-1], len(self.live)))
        everything[..., self.live] = values
        return everything

    @property
    def _quadrature(self) -> Quadrature:
        return FINE if self.merit.ndim == 1 else COARSE
