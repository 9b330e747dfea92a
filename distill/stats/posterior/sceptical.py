"""A sceptic's belief in each arm's lift, for forecasts: what it is worth, and whether it will be confirmed.

The prior that steers traffic takes arms to differ, since it only has to rank them. But most changes do next
to nothing, and a lift that was picked for being large is mostly luck. So this prior has half of its
mass near zero. It is a mixture of normals, in units of the standard error that the test was sized for.
"""

from typing import NamedTuple

import numpy as np

from distill.base.arrays import Floats

# Tuned so that a confirmed winner keeps under half of its bias, for true lifts of 1 to 2.6 such errors.
_NEAR_ZERO, _ITS_ODDS = 0.25, 0.7  # the odds grow as the root of the number of challengers
_WIDTHS = np.array([1, 2, 4, 8, 16, 64, 1024])
_WEIGHTS = np.array([0.25, 0.4, 0.25, 0.07, 0.02, 0.008, 0.002])


class Mixture(NamedTuple):
    """Normal components, [components, ..., arms]."""

    weight: Floats
    mean: Floats
    variance: Floats

    @property
    def expected(self) -> Floats:
        return np.asarray((self.weight * self.mean).sum(0))


def sceptical_posterior(lift: Floats, error: Floats, planned_error: Floats) -> Mixture:
    """The belief in each arm's true lift.

    Args:
        lift, error: as measured, and its standard error, [..., arms]. They are NaN with no evidence.
        planned_error: that of an even split's comparison at the planned end, [..., arms].
    """
    by_component = (-1,) + (1,) * lift.ndim
    odds = np.append(_ITS_ODDS * np.sqrt(max(1, lift.shape[-1] - 1)), _WEIGHTS)
    prior = np.append(_NEAR_ZERO, _WIDTHS).reshape(by_component) ** 2
    known = np.isfinite(lift) & (error > 0)
    z = np.where(known, lift / planned_error, 0)
    precision = np.where(known, planned_error / np.where(known, error, 1), 0) ** 2
    inflation = 1 + precision * prior
    logs = (
        np.log(odds.reshape(by_component) ** 2 / inflation) / 2 - z**2 * precision / inflation / 2
    )
    weight = np.exp(logs - logs.max(0))
    mean = z * precision * prior / inflation
    return Mixture(
        weight / weight.sum(0), mean * planned_error, prior / inflation * planned_error**2
    )
