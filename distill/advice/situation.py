"""The arms that may still get traffic, as the split and the verdict see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distill.advice.horizon import Horizon
from distill.beliefs.posterior import Beliefs
from distill.experiment.belief import Array, Floats, spread
from distill.experiment.maximum import COARSE, FINE, Maximum, Quadrature, expected_maximum
from distill.experiment.results import ratio


@dataclass(frozen=True)
class Situation:
    """Arrays are [..., live arms]. A simulation puts an axis of runs first."""

    beliefs: Beliefs  # of all arms
    horizon: Horizon
    live: Array  # a mask over all arms
    minimize: bool = False
    control: int | None = None  # among all arms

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

    @cached_property
    def last_split(self) -> Floats | None:
        """The last batch's shares, over all arms. With no batch column, those of the whole test."""
        results = self.beliefs.results
        if not results.units.any():
            return None
        count = results.units
        if results.batches:
            ran = results.count.sum(-1).reshape(-1, results.count.shape[-2]).any(0)
            count = results.count[..., np.flatnonzero(ran)[-1], :]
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
