"""The largest of independent normals, in numpy: who it is, and how large.

`planning.objective` computes the same for torch; this serves callers without torch.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distill.experiment.belief import Floats

_REACH = 7.0  # in standard deviations
_TABLE_STEP = 2.0**-10
_BLOCK_ARMS = 400  # states x arms integrated at once, to stay in cache
FINE, COARSE = 0.06, 0.15  # steps between nodes: for figures that are shown, and for searches


class Maximum(NamedTuple):
    gain: Floats  # E max - max mu, [...]
    probability: Floats  # that each arm is the largest, [..., arms]
    by_v: Floats  # the derivative of the gain by each standard deviation, [..., arms]


def expected_maximum(mu: Floats, v: Floats, *, step: float = FINE) -> Maximum:
    """For means `mu` and standard deviations `v`, which broadcast to [..., arms]."""
    mu, v = np.broadcast_arrays(mu, v)
    shape = mu.shape
    mu, v = mu.reshape(-1, shape[-1]), v.reshape(-1, shape[-1])
    size = max(1, _BLOCK_ARMS // shape[-1])
    blocks = [
        _integrate(mu[first : first + size], v[first : first + size], step)
        for first in range(0, len(mu), size)
    ]
    gain, probability, by_v = map(np.concatenate, zip(*blocks, strict=True))
    return Maximum(gain.reshape(shape[:-1]), probability.reshape(shape), by_v.reshape(shape))


def _integrate(mu: Floats, v: Floats, step: float) -> Maximum:
    """Integrate each arm's density times the others' CDFs, for [states, arms].

    Below low = max(mu - 7 v) the product vanishes, and no arm varies farther than 14 v above low.
    So nodes spaced evenly in log(x - low) resolve wide and narrow arms alike.
    """
    scale = np.maximum(v.max(1, keepdims=True), 1e-300)
    v = np.maximum(v / scale, 1e-9)
    with np.errstate(over="ignore"):
        mu = np.maximum((mu - mu.max(1, keepdims=True)) / scale, -1e3)
    low = (mu - _REACH * v).max(1, keepdims=True)
    high = (mu + _REACH * v).max(1, keepdims=True)
    in_reach = mu + _REACH * v > low

    # The nodes are evenly spaced within `unit` of low. The largest of many arms varies less.
    unit = np.where(in_reach, v, 1).min(1, keepdims=True)
    step /= np.sqrt(np.log(in_reach.sum(1).max() + 2))
    length = np.arcsinh((high - low) / unit)
    u = length * np.linspace(0, 1, math.ceil(length.max() / step) + 1)
    x, dx = low + unit * np.sinh(u), np.cosh(u)

    rivals = in_reach.any(0)
    z = (x[:, None] - mu[:, rivals, None]) / v[:, rivals, None]
    log_cdf = log_normal_cdf(z)
    mass = np.exp(log_cdf.sum(1, keepdims=True) - log_cdf - z**2 / 2)
    mass *= dx[:, None] / v[:, rivals, None]
    mass /= mass.sum((1, 2), keepdims=True)
    probability, by_v = np.zeros((2, *mu.shape))
    probability[:, rivals], by_v[:, rivals] = mass.sum(2), (mass * z).sum(2)
    gain = (mass.sum(1) * x).sum(1).clip(min=0) * scale[:, 0]
    return Maximum(gain, probability, by_v.clip(min=0))


@cache
def _table() -> tuple[Floats, Floats]:
    z = np.arange(-_REACH - 1, _REACH + 1, _TABLE_STEP)
    values = np.log([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
    return values[:-1], np.diff(values)


def log_normal_cdf(z: Floats) -> Floats:
    """log Phi within 2e-7, by interpolation: numpy has no erf, and scipy is slow to import."""
    values, slopes = _table()
    position = ((z + _REACH + 1) / _TABLE_STEP).clip(0, len(values) - 1)
    index = position.astype(np.intp)
    return values[index] + (position - index) * slopes[index]
