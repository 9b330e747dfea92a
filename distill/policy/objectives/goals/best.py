"""End on the best arm: the paper's simple regret."""

import torch
from torch import Tensor

from distill.policy.objectives.goals.base import Goal, adaptive_gain
from distill.policy.objectives.objective import expected_maximum, pathwise_gain
from distill.stats.belief import spread

LEAST_SCALE = 2e-3  # of the largest sigma


class Best(Goal):
    features = "pairs"
    unit_free = True

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu.amax(-1)

    def gain(self, mu: Tensor, sigma: Tensor, information: Tensor, z: Tensor) -> Tensor:
        return pathwise_gain(mu, spread(sigma, information), z)

    def loss_scale(
        self, mu: Tensor, sigma: Tensor, kappa: Tensor, budget: Tensor, z: Tensor
    ) -> Tensor:
        scale = adaptive_gain(*possible_and_even(mu, sigma, kappa))
        return torch.maximum(scale, LEAST_SCALE * sigma.amax(-1))


def possible_and_even(mu: Tensor, sigma: Tensor, kappa: Tensor) -> tuple[Tensor, Tensor]:
    """Roughly, the gain from learning everything, and that from an even split."""
    possible = expected_maximum(mu, sigma, nodes=12).gain
    even = expected_maximum(mu, spread(sigma, kappa / mu.shape[-1]), nodes=12).gain
    return possible.clamp_min(0), even.clamp_min(0).minimum(possible.clamp_min(0))
