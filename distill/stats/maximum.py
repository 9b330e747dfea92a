"""The largest of independent normals, in numpy: who it is, and how large.

`policy.objectives.objective` computes the same for torch; this serves callers without torch.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, is_stand_in

_TABLE_REACH, _TABLE_STEP = 8.0, 2.0**-10
_GRAPH_STEP = 2.0**-6  # a graph carries its table, so that is shorter, and good to 3e-5
_FAR_BELOW = 40.0  # standard deviations, at which an arm's density is exactly 0
_BLOCK_ARMS = 600  # states x arms integrated at once, to stay in cache


class Quadrature(NamedTuple):
    step: float  # between nodes
    reach: float  # in standard deviations
    narrowest: float  # an arm counts as at least this part of the widest
    crowding: float  # the nodes' density grows as this power of the log of the arms' number
    nodes: int | None = None  # for every state, in place of a number by `step` and `crowding`


# The first is for figures that are shown, and is good to 1e-6. The second is for searches and simulations.
FINE = Quadrature(step=0.16, reach=6.0, narrowest=1e-9, crowding=1.0)
COARSE = Quadrature(step=0.25, reach=5.0, narrowest=0.01, crowding=0.5)
FIXED = FINE._replace(narrowest=1e-6, nodes=48)  # for a graph, whose work cannot follow its values


class Maximum(NamedTuple):
    gain: Floats  # E max - max mu, [...]
    probability: Floats  # that each arm is the largest, [..., arms]
    by_v: Floats  # the derivative of the gain by each standard deviation, [..., arms]


def expected_maximum(mu: Floats, v: Floats, quadrature: Quadrature = FINE) -> Maximum:
    """For means `mu` and standard deviations `v`, which broadcast to [..., arms]."""
    if is_stand_in(mu):
        return _integrate(mu, v, quadrature)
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
    step, reach, narrowest, crowding, nodes = quadrature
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
    if nodes:
        steps, node = np.array(nodes - 1), np.arange(nodes, dtype=float)
    else:
        steps = np.ceil(length * np.log(in_reach.sum(1, keepdims=True) + 2) ** crowding / step)
        node = np.arange(steps.max() + 1)
    u = length * np.minimum(node / steps, 1)
    x, dx = low + unit * np.sinh(u), np.cosh(u) * (node <= steps)  # each state has its own nodes

    rivals = slice(None) if is_stand_in(mu) else in_reach.any(0)  # the others are left out
    over_v = 1 / v[:, rivals, None]
    z = (x[:, None] - np.where(in_reach, mu, low - _FAR_BELOW * v)[:, rivals, None]) * over_v
    log_cdf = log_normal_cdf(z)
    mass = np.exp(log_cdf.sum(1, keepdims=True) - log_cdf - z**2 / 2) * dx[:, None] * over_v
    probability, by_v = (_among(rivals, each.sum(2)) for each in (mass, mass * z))
    whole = probability.sum(1, keepdims=True)
    gain = (mass.sum(1) * x).sum(1).clip(min=0) * (scale / whole)[:, 0]
    # For a narrow arm, that derivative is in proportion to its width.
    return Maximum(gain, probability / whole, by_v.clip(min=0) / whole * exact_v / v)


def _among(rivals: Array | slice, values: Floats) -> Floats:
    """The rivals' values in their places, and 0 for the other arms."""
    if isinstance(rivals, slice):
        return values
    whole = np.zeros((len(values), len(rivals)))
    whole[:, rivals] = values
    return whole


@cache
def _table(step: float) -> tuple[Floats, Floats, Floats]:
    """z, log Phi there, and its rise to the next."""
    z = np.arange(-_TABLE_REACH, _TABLE_REACH, step)
    values = np.log([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
    return z[:-1], values[:-1], np.diff(values)


def log_normal_cdf(z: Floats) -> Floats:
    """log Phi within 2e-7, by interpolation: numpy has no erf, and scipy is slow to import."""
    if is_stand_in(z):
        return np.interp(z, *_table(_GRAPH_STEP)[:2])
    _, values, slopes = _table(_TABLE_STEP)
    position = ((z + _TABLE_REACH) / _TABLE_STEP).clip(0, len(values) - 1)
    index = position.astype(np.intp)
    return values[index] + (position - index) * slopes[index]
