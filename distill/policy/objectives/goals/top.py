"""End with the best shortlist: the k arms whose average mean is highest."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from numpy.random import Generator
from torch import Tensor

from distill.policy.objectives.goals.base import Goal
from distill.stats.belief import spread

_ANY_LENGTH = 0.3  # the part of a general policy's lists whose length is uniform; most are short


@dataclass(frozen=True)
class Top(Goal):
    k: int

    features = "borders"
    unit_free = True

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu.topk(self.k).values.mean(-1)

    def gain(self, mu: Tensor, sigma: Tensor, information: Tensor, z: Tensor) -> Tensor:
        """As in `objective.pathwise_gain`, each arm's own draw is integrated out of the gradient.

        An arm makes the list if it beats the k-th best of the others.
        """
        v = spread(sigma, information)
        with torch.no_grad():
            draws = torch.addcmul(mu.unsqueeze(-2), v.unsqueeze(-2), z)
            best = draws.topk(self.k + 1).values
            last_in, first_out = best[..., -2:-1], best[..., -1:]
            bar = torch.where(draws >= last_in, first_out, last_in)
            lead = ((mu.unsqueeze(-2) - bar) / v.unsqueeze(-2).clamp_min(1e-30)).clamp_(-8, 8)
            by_v = (-lead.square() / 2).exp().mean(-2) / math.sqrt(2 * math.pi)
            by_mu = torch.special.ndtr(lead).mean(-2)
        tangent = (by_v * v + by_mu * mu).sum(-1) / self.k
        return best[..., :-1].mean((-2, -1)) + (tangent - tangent.detach()) - self.value(mu, sigma)

    def setting(self, budget: Tensor) -> Tensor:
        return torch.full_like(budget, self.k)

    def drawn(self, rng: Generator, states: int, arms: int) -> Self:
        if rng.random() < _ANY_LENGTH:
            return type(self)(int(rng.integers(1, arms)))
        return type(self)(min(arms - 1, int((arms / 2 + 1) ** rng.random())))
