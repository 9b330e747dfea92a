"""The two training objectives. Both differentiate through simulated outcomes; neither has labels."""

import math

import torch
from torch import Generator, Tensor

from distill.experiment.belief import narrowed, spread
from distill.network.layers import PolicyNetwork
from distill.planning.objective import expected_maximum, final_spread, pathwise_gain

_OPEN = 2.8  # standard deviations between the leader and its nearest rival, at most
_MODEST = 30.0  # kappa in a far decided state, at most
_CONTESTED = 0.45  # the part of the states that `contested` moves


def rho_loss(
    allocation: Tensor, mu: Tensor, sigma: Tensor, kappa: Tensor, *, draws: int, rng: Generator
) -> Tensor:
    """Minus the objective of Proposition loss-min, for each state, in that state's own unit.

    Any positive unit that does not depend on the allocation keeps the maximiser. This one is the
    gain from the best pair of arms, so that each state counts about as its efficiency does.

    A decided state is flat in V, and would teach nothing. It is scored with its gaps shrunk until
    the nearest rival is in reach, and with a modest budget at most, since a huge one makes any split
    as good. That sends the traffic to the leader and that rival.
    """
    pair, z = _rivalry(mu, sigma, kappa)
    shrink = _OPEN / z.amin(-1, keepdim=True).clamp_min(_OPEN)
    z = (z * shrink).clamp_max(8)
    pair_gain = pair * ((-(z**2) / 2).exp() / math.sqrt(2 * math.pi) - z * torch.special.ndtr(-z))
    unit = pair_gain.amax(-1, keepdim=True)

    mu = ((mu - mu.amax(-1, keepdim=True)) * shrink / unit).clamp_min(-1e9).float()
    # The high power spares states just past _OPEN: with many rivals, they still have much to gain.
    kappa = kappa.clamp_max(1e12).minimum(_MODEST / (1 - shrink) ** 8)
    v = final_spread(allocation, (sigma / unit).float(), kappa.float())
    return -pathwise_gain(mu, v, _antithetic(mu, draws, rng))


def lookahead_loss(
    network: PolicyNetwork,
    mu: Tensor,
    sigma: Tensor,
    kappa: Tensor,
    batch_fractions: Tensor,
    *,
    draws: int,
    rng: Generator,
) -> Tensor:
    """Minus the gain from playing each experiment out with the policy, in a unit of its own.

    `batch_fractions` is [states, batches]: each batch's size over the budget left at that point.
    Two choices cut the gradient's noise several times each:

    - The gain is summed as V of the first split, plus what each later change of plan adds to V.
      While a split is held, V is a martingale. So this has the mean of the final max mu, less
      most of its luck.
    - Gradients flow through the beliefs, but not into the network's inputs. That path has mean
      zero once the later allocations are optimal (the envelope theorem), so the optimum stays.
    """
    mu = mu - mu.amax(-1, keepdim=True)
    unit = _stake(mu, sigma, kappa)
    mu, sigma, kappa = (mu / unit).float(), (sigma / unit).float(), kappa.float()
    loss, held = mu.new_zeros(len(mu)), None
    for fraction in batch_fractions.float().unbind(-1):
        allocation = network(mu.detach(), sigma.detach(), kappa.detach(), fraction)
        fraction, z = fraction.unsqueeze(-1), _antithetic(mu, draws, rng)
        if held is not None:
            loss = loss + pathwise_gain(mu, final_spread(held, sigma, kappa), z)
        held = allocation.detach()
        plan = held.lerp(allocation, fraction)  # only this batch's part carries a gradient
        loss = loss - pathwise_gain(mu, final_spread(plan, sigma, kappa), z)

        information = (allocation + 1e-12) * kappa * fraction
        luck = torch.randn(mu.shape, generator=rng, device=mu.device)
        mu, sigma = mu + spread(sigma, information) * luck, narrowed(sigma, information)
        kappa = kappa * (1 - fraction) / (1 + information)
    return loss


def _stake(mu: Tensor, sigma: Tensor, kappa: Tensor) -> Tensor:
    """About the smaller of what an even split gains and the regret that it leaves, [states, 1]."""
    possible = expected_maximum(mu, sigma, nodes=12).gain
    even = expected_maximum(mu, spread(sigma, kappa / mu.shape[-1]), nodes=12).gain
    stake = even * (possible - even) / possible.clamp_min(1e-30) + 0.02 * possible
    return torch.maximum(stake, 2e-3 * sigma.amax(-1)).unsqueeze(-1)


def decided(mu: Tensor, sigma: Tensor, kappa: Tensor) -> Tensor:
    """Whether no rival is within reach of the leader, for each state."""
    return _rivalry(mu, sigma, kappa)[1].amin(-1) > _OPEN


def contested(mu: Tensor, sigma: Tensor, kappa: Tensor, *, rng: Generator) -> Tensor:
    """mu, with some states' rivals moved to about the same distance behind the leader.

    There the budget is best spent on one rival, and a small error in choosing it costs much of the
    gain. Such states are rare in experiments, yet make most of the loss in efficiency.
    """
    pair, z = _rivalry(mu, sigma, kappa)
    chosen, nearest, squeeze = torch.rand(3, len(mu), 1, generator=rng, device=mu.device)
    moved = 0.5 + 2.4 * nearest + (z - z.amin(-1, keepdim=True)) * 0.2**squeeze
    return torch.where(chosen < _CONTESTED, (-moved * pair).where(z.isfinite(), 0.0), mu)


def _rivalry(mu: Tensor, sigma: Tensor, kappa: Tensor) -> tuple[Tensor, Tensor]:
    """How far each arm's gap to the leader could move, and the gap in that unit.

    The budget goes to one of the two, or half to each, whichever moves the gap most.
    """
    top, leader = mu.max(-1, keepdim=True)
    whole, half = (spread(sigma, share * kappa.clamp_min(1e-20)) for share in (1, 0.5))
    pair = (
        torch.hypot(half, half.gather(-1, leader)).maximum(whole).maximum(whole.gather(-1, leader))
    )
    return pair, ((top - mu) / pair).scatter(-1, leader, math.inf)


def _antithetic(mu: Tensor, draws: int, rng: Generator) -> Tensor:
    """Standard normals of shape [states, draws, arms], in pairs of opposite sign."""
    half = torch.randn(len(mu), draws // 2, mu.shape[-1], generator=rng, device=mu.device)
    return torch.cat([half, -half], 1)
