"""What every goal is: a value of the final beliefs, and perhaps a reward in each batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import torch
from numpy.random import Generator
from torch import Tensor

from distill.stats.belief import narrowed, spread

EVERYTHING = 1e12  # information that leaves no doubt about an arm
_LEAST_PART = 0.02  # of what there is to learn, so that an abundant budget still counts
_LEAST_SCALE = 0.05  # of the average state's


class Goal(ABC):
    """Training maximises E[value(final beliefs) + the sum of every unit's reward].

    A subclass needs only `value`. The methods after `reward` follow from those two by sampling;
    a built-in goal overrides them where it knows a less noisy way.
    """

    features = "levels"  # the network's feature set
    unit_free = False  # whether shifting or rescaling the outcome leaves the best policy as it is

    @abstractmethod
    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        """What ending with these beliefs is worth: [..., arms] in, and [...] out."""

    def reward(self, mu: Tensor, sigma: Tensor) -> Tensor:
        """What one unit is expected to earn on each arm during the test, [..., arms]."""
        return torch.zeros_like(mu)

    @property
    def earns(self) -> bool:
        return type(self).reward is not Goal.reward

    def gain(self, mu: Tensor, sigma: Tensor, information: Tensor, z: Tensor) -> Tensor:
        """How much `information` adds to the value, on average over z, [states, draws, arms]."""
        return _sampled_gain(self.value, mu, sigma, information, z)

    def reward_gain(self, mu: Tensor, sigma: Tensor, information: Tensor, z: Tensor) -> Tensor:
        """The same for the best arm's reward."""
        return _sampled_gain(
            lambda *belief: self.reward(*belief).amax(-1), mu, sigma, information, z
        )

    def shortfall(self, allocation: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        """How much less one unit earns under `allocation` than on the arm that looks best."""
        reward = self.reward(mu, sigma)
        return (allocation * (reward.amax(-1, keepdim=True) - reward)).sum(-1)

    def loss_scale(
        self, mu: Tensor, sigma: Tensor, kappa: Tensor, budget: Tensor, z: Tensor
    ) -> Tensor:
        """About how much the choice of policy matters, [states]: the unit of each state's loss.

        Any positive unit that does not depend on the allocation keeps the best policy the best.
        """
        everything = torch.full_like(kappa, EVERYTHING)
        possible = self.gain(mu, sigma, everything, z).abs()
        even = self.gain(mu, sigma, kappa / mu.shape[-1], z).abs()
        scale = adaptive_gain(possible, torch.minimum(even, possible))
        if self.earns:
            now = self.shortfall(torch.full_like(mu, 1 / mu.shape[-1]), mu, sigma)
            scale = scale + budget * (now + self.reward_gain(mu, sigma, everything, z).abs())
        return scale + _LEAST_SCALE * scale.mean() + 1e-30

    def setting(self, budget: Tensor) -> Tensor | None:
        """The one number that the network is told of the goal, with `budget` units left."""
        return None

    def drawn(self, rng: Generator, states: int, arms: int) -> Self:
        """This goal with a random number, for a policy that must serve any. The budget is 1."""
        return self


def adaptive_gain(possible: Tensor, even: Tensor) -> Tensor:
    """About the smaller of what an even split gains, and the regret that it leaves."""
    return even * (possible - even) / possible.clamp_min(1e-30) + _LEAST_PART * possible


def _sampled_gain(
    worth: Callable[[Tensor, Tensor], Tensor],
    mu: Tensor,
    sigma: Tensor,
    information: Tensor,
    z: Tensor,
) -> Tensor:
    moved = mu.unsqueeze(-2) + spread(sigma, information).unsqueeze(-2) * z
    after = worth(moved, narrowed(sigma, information).unsqueeze(-2).expand_as(moved))
    return after.mean(-1) - worth(mu, sigma)
