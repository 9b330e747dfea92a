"""Earn the most during the test, and from `units_after` more units on the final pick."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from distill.policy.objectives.goals.base import Goal, adaptive_gain
from distill.policy.objectives.goals.best import LEAST_SCALE, Best, possible_and_even

_NOTHING_AFTER = 0.35  # the part of a general policy's experiments that end with the test
_AFTER = (0.03, 300.0)  # the others' units_after, in budgets
_GAPS_COUNT = 0.02  # of an even split's shortfall, so that far arms do not swamp the loss


@dataclass(frozen=True)
class Earnings(Goal):
    units_after: float | Tensor  # a number, or [states]

    features = "horizons"
    unit_free = True

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return self._after(mu) * mu.amax(-1)

    def reward(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu

    def gain(self, mu: Tensor, sigma: Tensor, information: Tensor, z: Tensor) -> Tensor:
        return self._after(mu) * self.reward_gain(mu, sigma, information, z)

    def reward_gain(self, mu: Tensor, sigma: Tensor, information: Tensor, z: Tensor) -> Tensor:
        return Best().gain(mu, sigma, information, z)

    def loss_scale(
        self, mu: Tensor, sigma: Tensor, kappa: Tensor, budget: Tensor, z: Tensor
    ) -> Tensor:
        """A good policy's regret per unit lies between that of the first pick and of the last."""
        possible, even = possible_and_even(mu, sigma, kappa)
        least = LEAST_SCALE * sigma.amax(-1)
        gaps = (mu.amax(-1, keepdim=True) - mu).mean(-1)
        during = (possible * (possible - even)).sqrt() / 2 + _GAPS_COUNT * gaps + least
        return budget * during + self._after(mu) * adaptive_gain(possible, even).maximum(least)

    def setting(self, budget: Tensor) -> Tensor:
        return self._after(budget) / budget

    def drawn(self, rng: Generator, states: int, arms: int) -> Self:
        after = np.exp(rng.uniform(np.log(_AFTER[0]), np.log(_AFTER[1]), states))
        return type(self)(torch.tensor(after * (rng.random(states) > _NOTHING_AFTER)))

    def _after(self, like: Tensor) -> Tensor:
        return torch.as_tensor(self.units_after).to(like)
