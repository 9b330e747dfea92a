"""The two objectives for any goal. Both differentiate through simulated outcomes, with no labels.

Whole experiments are scored as the value of the first split, plus what each later change of plan adds
to it. While a split is held its value is a martingale, so that sum has the right mean, less most of
its luck. Gradients do not flow into the network's inputs: that path has mean zero once later splits
are optimal.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from distill.policy.objectives.goals import Goal
from distill.policy.objectives.objective import antithetic, normals
from distill.stats.belief import narrowed, spread

TorchPolicy = Callable[[Tensor, Tensor, Tensor, Tensor, Tensor | None], Tensor]  # as the network
_TINY = 1e-12  # keeps the slope of v finite at a share of zero
_SCALE_DRAWS = 16


class Episodes(NamedTuple):
    """Experiments from some state to their end."""

    mu: Tensor  # [states, arms]
    sigma: Tensor
    kappa: Tensor
    batch_fractions: Tensor  # each batch's size over the budget then left, [states, batches]
    budget: Tensor  # the units left, [states]

    def standardised(self, goal: Goal) -> "Episodes":
        """Where the goal allows, the same experiments in units for which float32 is enough."""
        if not goal.unit_free:
            return self
        scale = self.sigma.amax(-1, keepdim=True)
        mu = ((self.mu - self.mu.amax(-1, keepdim=True)) / scale).clamp_min(-1e9)
        parts = (mu, self.sigma / scale, self.kappa.clamp_max(1e12), *self[3:])
        return Episodes(*(part.float() for part in parts))


def planning_loss(
    allocation: Tensor, goal: Goal, episodes: Episodes, *, draws: int, rng: Generator
) -> Tensor:
    """The loss of Proposition loss-min: minus the gain from holding `allocation` to the end."""
    mu, sigma, kappa, _, budget = episodes = episodes.standardised(goal)
    allocation = allocation.to(mu.dtype)
    loss = -goal.gain(mu, sigma, _information(allocation, kappa), antithetic(mu, draws, rng))
    if goal.earns:
        loss = loss + budget * goal.shortfall(allocation, mu, sigma)
    return loss / _loss_scale(goal, episodes, rng)


def lookahead_loss(
    policy: TorchPolicy, goal: Goal, episodes: Episodes, *, draws: int, rng: Generator
) -> Tensor:
    """Minus the gain from playing each experiment out with the policy, in a unit of its own."""
    episodes = episodes.standardised(goal)
    gain = played_gain(policy, goal, episodes, draws=draws, rng=rng)
    return -gain / _loss_scale(goal, episodes, rng)


def played_gain(
    policy: TorchPolicy, goal: Goal, episodes: Episodes, *, draws: int, rng: Generator
) -> Tensor:
    """What playing on adds to stopping now, and to giving every unit the arm that looks best now.

    Three choices cut the gradient's noise several times each:

    - The final value is summed as V of the first split, plus what each later change of plan adds
      to V. While a split is held, V is a martingale. So this has the same mean, less most of its noise.
    - Rewards are summed as each batch's shortfall from the best arm, and what that batch is
      expected to add to the best arm's reward for all later units.
    - Gradients flow through the beliefs, but not into the network's inputs. That path has mean
      zero once the later allocations are optimal (the envelope theorem), so the optimum stays.
    """
    mu, sigma, kappa, fractions, budget = episodes
    gain, held = mu.new_zeros(len(mu)), None
    for fraction in fractions.unbind(-1):
        state = mu.detach(), sigma.detach(), kappa.detach()
        allocation = policy(*state, fraction, goal.setting(budget)).to(mu.dtype)
        part, z = fraction.unsqueeze(-1), antithetic(mu, draws, rng)
        if held is not None:
            gain = gain - goal.gain(mu, sigma, _information(held, kappa), z)
        held = allocation.detach()
        plan = held.lerp(allocation, part)  # only this batch's part carries a gradient
        gain = gain + goal.gain(mu, sigma, _information(plan, kappa), z)

        information = _information(allocation, kappa * part)
        later = budget * (1 - fraction)
        if goal.earns:
            gain = gain - budget * fraction * goal.shortfall(allocation, mu, sigma)
            gain = gain + later * goal.reward_gain(mu, sigma, information, z)
        mu = mu + spread(sigma, information) * normals(mu, *mu.shape, rng=rng)
        sigma = narrowed(sigma, information)
        kappa, budget = kappa * (1 - part) / (1 + information), later
    return gain


def _information(allocation: Tensor, kappa: Tensor) -> Tensor:
    return (allocation + _TINY) * kappa.clamp_min(_TINY)


@torch.no_grad()
def _loss_scale(goal: Goal, episodes: Episodes, rng: Generator) -> Tensor:
    mu, sigma, kappa, _, budget = episodes
    return goal.loss_scale(mu, sigma, kappa, budget, antithetic(mu, _SCALE_DRAWS, rng))
