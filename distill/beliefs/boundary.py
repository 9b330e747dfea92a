"""How far a martingale of total variance 1 may stray by chance, however often one looks at it.

For Brownian motion B, the one-sided error `level` is spent three ways:

- most on the planned end: P(B(1) ≥ c) = Phi(-c);
- some on all earlier looks: by reflection, P(max B ≥ b, and B(1) < c) = Phi(-(2 b - c));
- some on a normal-mixture boundary (Robbins, 1970), which holds for ever. It is the lower of the
  two very early, and the only one that is left once a test runs past its plan.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from distill.experiment.belief import Floats

_AT_THE_END, _ON_THE_WAY, _FOR_EVER = 0.88, 0.07, 0.05
_TIGHTEST_AT = 0.03  # the mixture's variance; it is tightest at several times this


@dataclass(frozen=True)
class Boundary:
    level: float

    @property
    def at_the_end(self) -> float:
        return -NormalDist().inv_cdf(_AT_THE_END * self.level)

    @property
    def on_the_way(self) -> float:
        return (self.at_the_end - NormalDist().inv_cdf(_ON_THE_WAY * self.level)) / 2

    def for_ever(self, variance: Floats) -> Floats:
        time = variance + _TIGHTEST_AT
        odds = np.sqrt(time / _TIGHTEST_AT) / (2 * _FOR_EVER * self.level)
        return np.sqrt(2 * time * np.log1p(odds))

    def at(self, variance: Floats) -> Floats:
        """The boundary once this much of the variance is spent."""
        planned = np.where(variance < 1 - 1e-9, self.on_the_way, self.at_the_end)
        return np.minimum(self.for_ever(variance), np.where(variance > 1 + 1e-9, np.inf, planned))
