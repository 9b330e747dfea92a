"""A sceptic's belief in each arm's lift, for forecasts: what it is worth, and whether it will be confirmed.

The prior that steers traffic takes arms to differ, since it only has to rank them. But most changes do next
to nothing, and a lift that was picked for being large is mostly luck. So these priors have about half
of their mass near zero. They are mixtures of normals, in units of the error that the test was sized for.
"""

from typing import NamedTuple

import numpy as np

from distill.base.arrays import Floats

_NEAR_ZERO = 0.25  # the width of the part that does next to nothing


class ScepticalPrior(NamedTuple):
    near_zero: float  # that part's odds, which grow as the root of the number of challengers
    others: dict[int, float]  # weights, by width


# Whether a test confirms depends on lifts of about the size that it was planned for.
FOR_CHANCES = ScepticalPrior(
    0.7, {1: 0.25, 2: 0.4, 4: 0.25, 8: 0.07, 16: 0.02, 64: 0.008, 1024: 0.002}
)
# That prior would pull large lifts too far down. With this one a confirmed winner keeps under half of its
# bias, for true lifts of 1 to 7 errors.
FOR_LIFTS = ScepticalPrior(1.0, {8: 0.6, 32: 0.3, 1024: 0.1})


class Mixture(NamedTuple):
    """Normal components, [components, ..., arms]."""

    weight: Floats
    mean: Floats
    variance: Floats

    @property
    def expected(self) -> Floats:
        return np.asarray((self.weight * self.mean).sum(0))


def sceptical_posterior(
    sceptic: ScepticalPrior, lift: Floats, error: Floats, planned_error: Floats
) -> Mixture:
    """The belief in each arm's true lift.

    Args:
        lift, error: as measured, and its standard error, [..., arms]. They are NaN with no evidence.
        planned_error: that of an even split's comparison at the planned end, [..., arms].
    """
    by_component, challengers = (-1,) + (1,) * lift.ndim, max(1, lift.shape[-1] - 1)
    odds = np.append(sceptic.near_zero * np.sqrt(challengers), [*sceptic.others.values()])
    prior = np.append(_NEAR_ZERO, [*sceptic.others]).reshape(by_component) ** 2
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
