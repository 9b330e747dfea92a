"""The largest of independent normals, in numpy: who it is, and how large.

`policy.objectives.objective` computes the same for torch; this serves callers without torch.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Floats

_TABLE_REACH, _TABLE_STEP = 8.0, 2.0**-10
_FAR_BELOW = 40.0  # standard deviations, at which an arm's density is exactly 0
_BLOCK_ARMS = 600  # states x arms integrated at once, to stay in cache


class Quadrature(NamedTuple):
    step: float  # between nodes
    reach: float  # in standard deviations
    narrowest: float  # an arm counts as at least this part of the widest
    crowding: float  # the nodes' density grows as this power of the log of the arms' number


# The first is for figures that are shown, and is good to 1e-6. The second is for searches and simulations.
FINE = Quadrature(step=0.16, reach=6.0, narrowest=1e-9, crowding=1.0)
COARSE = Quadrature(step=0.25, reach=5.0, narrowest=0.01, crowding=0.5)


class Maximum(NamedTuple):
    gain: Floats  # E max - max mu, [...]
    probability: Floats  # that each arm is the largest, [..., arms]
    by_v: Floats  # the derivative of the gain by each standard deviation, [..., arms]


def expected_maximum(mu: Floats, v: Floats, quadrature: Quadrature = FINE) -> Maximum:
    """For means `mu` and standard deviations `v`, which broadcast to [..., arms]."""
    mu, v = np.broadcast_arrays(mu, v)
    shape = mu.shape
    mu, v = mu.reshape(-1, shape[-1]), v.reshape(-1, shape[-1])
    size = max(1, _BLOCK_ARMS // shape[-1])
    parts = (slice(first, first + size) for first in range(0, len(mu), size))
    blocks = [_integrate(mu[part], v[part], quadrature) for part in parts]
    gain, probability, by_v = map(np.concatenate, zip(*blocks, strict=True))
    return Maximum(gain.reshape(shape[:-1]), probability.reshape(shape), by_v.reshape(shape))


def _integrate(mu: Floats, v: Floats, quadrature: Quadrature) -> Maximum:
    """Integrate each arm's density times the others' CDFs, for [states, arms].

    Below low = max(mu - reach v) the product vanishes, and no arm varies farther than 2 reach v above
    low. So nodes spaced evenly in log(x - low) resolve wide and narrow arms alike.
    """
    step, reach, narrowest, crowding = quadrature
    scale = np.maximum(v.max(1, keepdims=True), 1e-300)
    exact_v, v = v / scale, np.maximum(v / scale, narrowest)
    with np.errstate(over="ignore"):
        mu = np.maximum((mu - mu.max(1, keepdims=True)) / scale, -1e3)
    low = (mu - reach * v).max(1, keepdims=True)
    high = (mu + reach * v).max(1, keepdims=True)
    in_reach = mu + reach * v > low

    # The nodes are evenly spaced within `unit` of low. The largest of many arms varies less.
    unit = np.where(in_reach, v, 1).min(1, keepdims=True)
    length = np.arcsinh((high - low) / unit)
    steps = np.ceil(length * np.log(in_reach.sum(1, keepdims=True) + 2) ** crowding / step)
    node = np.arange(steps.max() + 1)
    u = length * np.minimum(node / steps, 1)
    x, dx = low + unit * np.sinh(u), np.cosh(u) * (node <= steps)  # each state has its own nodes

    rivals = in_reach.any(0)
    z = (x[:, None] - mu[:, rivals, None]) / v[:, rivals, None]
    z[~in_reach[:, rivals]] = _FAR_BELOW
    log_cdf = log_normal_cdf(z)
    mass = np.exp(log_cdf.sum(1, keepdims=True) - log_cdf - z**2 / 2)
    mass *= dx[:, None] / v[:, rivals, None]
    mass /= mass.sum((1, 2), keepdims=True)
    probability, by_v = np.zeros((2, *mu.shape))
    probability[:, rivals], by_v[:, rivals] = mass.sum(2), (mass * z).sum(2)
    gain = (mass.sum(1) * x).sum(1).clip(min=0) * scale[:, 0]
    # For a narrow arm, that derivative is in proportion to its width.
    return Maximum(gain, probability, by_v.clip(min=0) * exact_v / v)


@cache
def _table() -> tuple[Floats, Floats]:
    z = np.arange(-_TABLE_REACH, _TABLE_REACH, _TABLE_STEP)
    values = np.log([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
    return values[:-1], np.diff(values)


def log_normal_cdf(z: Floats) -> Floats:
    """log Phi within 2e-7, by interpolation: numpy has no erf, and scipy is slow to import."""
    values, slopes = _table()
    position = ((z + _TABLE_REACH) / _TABLE_STEP).clip(0, len(values) - 1)
    index = position.astype(np.intp)
    return values[index] + (position - index) * slopes[index]
