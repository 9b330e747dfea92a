"""The largest of independent normals, in numpy: who it is, and how large.

`planning.objective` computes the same for torch, in batches; this serves callers without torch.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distill.experiment.belief import Floats

_REACH = 7.0  # in standard deviations
_TABLE_STEP = 2.0**-10


class Maximum(NamedTuple):
    gain: float  # E max - max mu
    probability: Floats  # that each arm is the largest
    by_v: Floats  # the derivative of the gain by each standard deviation


def expected_maximum(mu: Floats, v: Floats) -> Maximum:
    """Integrate each arm's density times the others' CDFs, for mu and v of shape [arms].

    Below low = max(mu - 7 v) the product vanishes, and no arm varies farther than 14 v above low.
    So nodes spaced evenly in log(x - low) resolve wide and narrow arms alike.
    """
    scale = max(float(v.max()), 1e-300)
    v = np.maximum(v / scale, 1e-9)
    with np.errstate(over="ignore"):
        mu = np.maximum((mu - mu.max()) / scale, -1e3)
    low = (mu - _REACH * v).max()
    rivals = mu + _REACH * v > low
    probability, by_v = np.zeros((2, len(mu)))
    mu, v = mu[rivals, None], v[rivals, None]

    unit = v.min()  # the nodes are evenly spaced within this distance of low
    step = 0.06 / math.sqrt(math.log(len(mu) + 2))  # the largest of many arms varies less
    u = np.arange(0, np.arcsinh(((mu + _REACH * v).max() - low) / unit) + step, step)
    x, dx = low + unit * np.sinh(u), unit * np.cosh(u) * step
    z = (x - mu) / v
    log_cdf = _log_cdf(z)
    mass = np.exp(log_cdf.sum(0) - log_cdf - z**2 / 2) * dx / v
    mass /= mass.sum()
    probability[rivals], by_v[rivals] = mass.sum(1), (mass * z).sum(1)
    return Maximum(max(0.0, float(mass.sum(0) @ x)) * scale, probability, by_v.clip(min=0))


@cache
def _table() -> tuple[Floats, Floats]:
    z = np.arange(-_REACH - 1, _REACH + 1, _TABLE_STEP)
    values = np.log([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
    return values[:-1], np.diff(values)


def _log_cdf(z: Floats) -> Floats:
    """log Phi within 2e-7, by interpolation: numpy has no erf, and scipy is slow to import."""
    values, slopes = _table()
    position = ((z + _REACH + 1) / _TABLE_STEP).clip(0, len(values) - 1)
    index = position.astype(np.intp)
    return values[index] + (position - index) * slopes[index]
