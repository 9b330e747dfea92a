"""The planning objective V(allocation) = E max_a [mu_a + v_a Z_a], less max mu: the gain.

Shapes are [..., arms], and kappa = budget sigma² / noise_variance. `gain` is exact, for judging
and solving; `pathwise_gain` is sampled, for training.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distill.stats.ascent import slope_by_share
from distill.stats.belief import spread

_REACH = 6.5  # in standard deviations; the normal tail beyond holds 4e-11
_TINY = 1e-12  # keeps v, and the slope of its square root, finite at a share of zero
_SQRT_2PI = math.sqrt(2 * math.pi)


class Maximum(NamedTuple):
    """E max_a N(mu_a, v_a²) - max mu, with the derivatives of that expectation."""

    gain: Tensor
    by_mu: Tensor  # the probability that each arm is the largest
    by_v: Tensor


@cache
def _nodes(count: int) -> tuple[Tensor, Tensor]:
    """Gauss-Legendre nodes and weights on [0, 1], crowded toward 0 by squaring."""
    u, weights = np.polynomial.legendre.leggauss(count)
    u = (u + 1) / 2
    return torch.tensor(u**2), torch.tensor(weights * u)


class _Grid(NamedTuple):
    """The quadrature's terms. `z` and `cdf` are [..., arms, points], and `mass` is [..., points]."""

    gain: Tensor
    v: Tensor
    z: Tensor
    cdf: Tensor
    mass: Tensor


@torch.no_grad()
def _integrate(mu: Tensor, v: Tensor, nodes: int) -> _Grid:
    """Integrate F(x) = prod_a Phi((x - mu_a) / v_a), with `nodes` on each side of m = max mu:

        gain = int_m^inf (1 - F) dx - int_-inf^m F dx.

    An arm with a small v makes a step in F. A step that matters lies at m or at the lower limit,
    and the nodes crowd toward both.
    """
    mu = mu - mu.amax(-1, keepdim=True)
    v = torch.maximum(v, _TINY * v.amax(-1, keepdim=True)).clamp_min(torch.finfo(v.dtype).tiny)
    points, weights = (part.to(v) for part in _nodes(nodes))
    above = (mu + _REACH * v).amax(-1, keepdim=True)
    below = (mu - _REACH * v).amax(-1, keepdim=True)
    x = torch.cat([above * points, below * points], -1)
    dx = torch.cat([above * weights, -below * weights], -1)

    z = (x.unsqueeze(-2) - mu.unsqueeze(-1)).div_(v.unsqueeze(-1)).clamp_(-8, 8)
    cdf = (z * -math.sqrt(0.5)).erfc_().mul_(0.5)
    mass = cdf.prod(-2) * dx
    return _Grid(above.squeeze(-1) - mass.sum(-1), v, z, cdf, mass)


def expected_maximum(mu: Tensor, v: Tensor, *, nodes: int = 128) -> Maximum:
    """E max_a N(mu_a, v_a²) - max mu and its derivatives, by Gauss-Legendre quadrature."""
    gain, v, z, cdf, mass = _integrate(mu, v, nodes)
    density = z.square().mul_(-0.5).exp_().sub_(math.exp(-32)).div_(cdf).mul_(mass.unsqueeze(-2))
    scale = v * _SQRT_2PI
    return Maximum(gain, density.sum(-1) / scale, density.mul_(z).sum(-1) / scale)


def final_spread(allocation: Tensor, sigma: Tensor, kappa: Tensor) -> Tensor:
    """v: how far each mu will move if the whole budget is split by `allocation`."""
    return spread(sigma, (allocation + _TINY) * kappa.clamp_min(_TINY))


def gain(
    allocation: Tensor, mu: Tensor, sigma: Tensor, kappa: Tensor, *, nodes: int = 128
) -> Tensor:
    """V(allocation) - max mu, by quadrature."""
    return _integrate(mu, final_spread(allocation, sigma, kappa), nodes).gain


def gain_and_gradient(
    allocation: Tensor, mu: Tensor, sigma: Tensor, kappa: Tensor, *, nodes: int = 128
) -> tuple[Tensor, Tensor]:
    """The gain, and its derivative by each share."""
    v = final_spread(allocation, sigma, kappa)
    maximum = expected_maximum(mu, v, nodes=nodes)
    return maximum.gain, slope_by_share(maximum.by_v, v, allocation + _TINY, kappa)


def pathwise_gain(mu: Tensor, v: Tensor, z: Tensor) -> Tensor:
    """The mean of max_a [mu_a + v_a z_a] - max mu over draws z, of shape [..., draws, arms].

    This is the objective of Proposition loss-min. Its pathwise derivative by v_a is z_a where arm
    a wins the draw, and 0 elsewhere. Given the best rival's draw r, that has the mean
    phi((mu_a - r) / v_a), and the derivative by mu_a has the mean Phi((mu_a - r) / v_a).
    The backward pass uses those means: the same expected gradient, with far less noise, above
    all for arms that seldom win.
    """
    mu = mu - mu.amax(-1, keepdim=True)
    with torch.no_grad():
        draws = torch.addcmul(mu.unsqueeze(-2), v.unsqueeze(-2), z)
        first, winner = draws.max(-1, keepdim=True)
        second = draws.scatter_(-1, winner, -math.inf).amax(-1, keepdim=True)
        lead = (mu.unsqueeze(-2) - first).scatter_add_(-1, winner, first - second)
        lead = lead.div_(v.unsqueeze(-2).clamp_min(1e-30)).clamp_(-8, 8)
        by_v = lead.square().mul_(-0.5).exp_().mean(-2) / _SQRT_2PI
    tangent = (by_v * v).sum(-1)
    if mu.requires_grad:
        tangent = tangent + (torch.special.ndtr(lead).mean(-2) * mu).sum(-1)
    return first.mean((-2, -1)) + (tangent - tangent.detach())


def normals(like: Tensor, *shape: int, rng: torch.Generator) -> Tensor:
    """Standard normals of the type of `like`, drawn in float32, which is several times faster."""
    return torch.randn(shape, generator=rng, device=like.device, dtype=torch.float32).to(like.dtype)


def antithetic(mu: Tensor, draws: int, rng: torch.Generator) -> Tensor:
    """Standard normals of shape [states, draws, arms], in pairs of opposite sign."""
    half = normals(mu, len(mu), draws // 2, mu.shape[-1], rng=rng)
    return torch.cat([half, -half], 1)
