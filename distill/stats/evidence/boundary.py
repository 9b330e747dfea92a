"""Alpha spending: how far a martingale of variance 1 may stray by chance, however often one looks.

For Brownian motion B, the one-sided error `level` is spent three ways:

- most on the planned end: P(B(1) ≥ c) = Phi(-c);
- some on all earlier looks: by reflection, P(max B ≥ b, and B(1) < c) = Phi(-(2 b - c));
- some on a normal-mixture boundary (Robbins, 1970), which holds for ever. It is the lower of the
  two very early, and the only one that is left once a test runs past its plan.
"""

import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from distill.base.arrays import Floats

# Any parts that sum to 1 are valid. These lose a point or two of power against a single look.
_AT_THE_END, _ON_THE_WAY, _FOR_EVER = 0.88, 0.07, 0.05
_TIGHTEST_AT = 0.03  # the mixture's variance; it is tightest at several times this
_LEAST_LEVEL = 1e-300


@dataclass(frozen=True)
class AlphaSpendingBoundary:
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
        by_plan = _by_plan(variance, self.on_the_way, self.at_the_end)
        return np.minimum(self.for_ever(variance), by_plan)

    @staticmethod
    def least_level(score: Floats, variance: Floats) -> Floats:
        """The inverse of `at`: the least level whose boundary `score` reaches."""
        log_levels, on_the_way, at_the_end = _table()
        early, last = (np.exp(np.interp(score, x, log_levels)) for x in (on_the_way, at_the_end))
        time = variance + _TIGHTEST_AT
        odds = np.expm1(np.clip(score.clip(0) ** 2 / (2 * time), 1e-9, 600))
        mixture = np.sqrt(time / _TIGHTEST_AT) / (2 * _FOR_EVER * odds)
        return np.minimum(mixture, _by_plan(variance, early, last))


def _by_plan(variance: Floats, early: Floats | float, last: Floats | float) -> Floats:
    return np.where(variance > 1 + 1e-9, np.inf, np.where(variance < 1 - 1e-9, early, last))


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    """Falling levels' logs, densest where they are large, and the two boundaries at each."""
    logs = math.log(_LEAST_LEVEL) * np.linspace(0, 1, 1500) ** 3
    boundaries = [AlphaSpendingBoundary(level) for level in np.exp(logs)]
    on_the_way, at_the_end = np.array([(each.on_the_way, each.at_the_end) for each in boundaries]).T
    return logs, on_the_way, at_the_end
