"""The paper's loss for finding the best arm, and the states on which it teaches most.

A decided state is flat in V, yet people read its answer. It is scored with its gaps shrunk until the
nearest rival is in reach, which sends traffic to the leader and that rival.
"""

import math

import torch
from torch import Generator, Tensor

from distill.policy.objectives.objective import antithetic, final_spread, pathwise_gain
from distill.stats.belief import spread

_OPEN = 2.8  # standard deviations between the leader and its nearest rival, at most
_MODEST = 30.0  # kappa in a far decided state, at most
_CONTESTED = 0.45  # the part of the states that `contested` moves
_NEAREST = (0.5, 2.9)  # where it puts the nearest rival: from a close call to just past _OPEN
_TIGHTEST = 0.2  # it draws the other rivals in, to as little as this part of their distance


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
    v = final_spread(allocation.float(), (sigma / unit).float(), kappa.float())
    return -pathwise_gain(mu, v, antithetic(mu, draws, rng))


def decided(mu: Tensor, sigma: Tensor, kappa: Tensor) -> Tensor:
    """Whether no rival is within reach of the leader, for each state."""
    return _rivalry(mu, sigma, kappa)[1].amin(-1) > _OPEN


def contested(mu: Tensor, sigma: Tensor, kappa: Tensor, *, rng: Generator) -> Tensor:
    """mu, with some states' rivals moved to about the same distance behind the leader.

    There the budget is best spent on one rival, and a small error in choosing it costs much of the
    gain. Such states are rare in experiments, yet make most of the loss in efficiency.
    """
    pair, z = _rivalry(mu, sigma, kappa)
    draws = torch.rand(3, len(mu), 1, generator=rng, device=mu.device, dtype=torch.float32)
    chosen, nearest, squeeze = draws
    nearest = _NEAREST[0] + (_NEAREST[1] - _NEAREST[0]) * nearest
    moved = nearest + (z - z.amin(-1, keepdim=True)) * _TIGHTEST**squeeze
    return torch.where(chosen < _CONTESTED, (-moved * pair).where(z.isfinite(), 0.0), mu)


def _rivalry(mu: Tensor, sigma: Tensor, kappa: Tensor) -> tuple[Tensor, Tensor]:
    """How far each arm's gap to the leader could move, and the gap in that unit.

    The budget goes to one of the two, or half to each, whichever moves the gap most.
    """
    top, leader = mu.max(-1, keepdim=True)
    whole, half = (spread(sigma, share * kappa.clamp_min(1e-20)) for share in (1, 0.5))
    pair = torch.hypot(half, half.gather(-1, leader))
    pair = pair.maximum(whole).maximum(whole.gather(-1, leader))
    return pair, ((top - mu) / pair).scatter(-1, leader, math.inf)
