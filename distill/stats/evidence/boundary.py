"""Alpha spending: how far a martingale of variance 1 may stray by chance, however often one looks.

For Brownian motion B, the one-sided error `level` is spent three ways:

- most on the planned end: P(B(1) ≥ c) = Phi(-c);
- some on a line a (1 + slope t) on the way there: by reflection,
  P(B crosses it, and B(1) < c) = exp(-2 slope a²) Phi(c - 2 a);
- a little on a normal-mixture boundary (Robbins, 1970), which holds for ever. It is the lower of the
  two very early, and the only one that is left once a test runs past its plan.

The line allows for looking without a pause. Whoever looks just n times crosses it as seldom as if it were
0.58 / √n higher (Siegmund, 1985). So it is lowered at n planned looks, and raised between them.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Floats, is_stand_in

_AT_THE_END = 0.88  # it loses a point or two of power against a single look
_TIGHTEST_AT = 0.03  # the mixture's variance; it is tightest at several times this
_LOWERED, _RAISED = 0.55, 0.7  # over √n; together they spend no more than the line alone
_LEAST_LEVEL = 1e-300
_DEPTHS = np.linspace(0.25, 7, 256)  # roots of -log(level): from a level of 0.94 down to 1e-21


class Spending(NamedTuple):
    """Parts of the level. Any that make 1 with that of the planned end are valid."""

    shape: str  # its name in a log
    on_the_way: float
    for_ever: float
    slope: float


RISING = Spending("rising", 0.11, 0.01, 0.7)  # tuned to end tests of 2 to 8 arms soonest
FLAT = Spending("flat", 0.07, 0.05, 0.0)  # that of a log which records no boundary
SPENDINGS = {each.shape: each for each in (RISING, FLAT)}


def shift_of_the_line(looks: ArrayLike, is_planned: ArrayLike) -> Floats:
    """At one look of a test that has so many planned ones, its end included."""
    looks = np.maximum(looks, 1)
    return np.where(is_planned, -_LOWERED, _RAISED) / np.sqrt(looks) * (looks > 1)


@dataclass(frozen=True)
class AlphaSpendingBoundary:
    level: float  # or a stand-in, with a level for each test, [..., 1, 1]
    spending: Spending = RISING
    shift: Floats | float = 0.0  # of the line at this look, [..., 1, arms]

    @property
    def at_the_end(self) -> float:
        return self._start_and_end[1]

    @property
    def _start_and_end(self) -> tuple[Any, Any]:
        if not is_stand_in(self.level):
            return _critical_values(self.level, self.spending)
        depth = np.sqrt(-np.log(self.level))
        starts, ends = _short_table(self.spending)
        return np.interp(depth, _DEPTHS, starts), np.interp(depth, _DEPTHS, ends)

    def on_the_way(self, variance: Floats) -> Floats:
        start = self._start_and_end[0]
        return start * (1 + self.spending.slope * variance) + self.shift

    def for_ever(self, variance: Floats) -> Floats:
        time = variance + _TIGHTEST_AT
        odds = np.sqrt(time / _TIGHTEST_AT) / (2 * self.spending.for_ever * self.level)
        return np.sqrt(2 * time * np.log1p(odds))

    def at(self, variance: Floats) -> Floats:
        """The boundary once this much of the variance is spent."""
        by_plan = _by_plan(variance, self.on_the_way(variance), self.at_the_end)
        return np.minimum(self.for_ever(variance), by_plan)

    def least_level(self, score: Floats, variance: Floats) -> Floats:
        """The inverse of `at`: the least level whose boundary `score` reaches."""
        log_levels, starts, ends = _table(self.spending)
        start = (score - self.shift) / (1 + self.spending.slope * variance)
        early = np.exp(np.interp(start, starts, log_levels))
        last = np.exp(np.interp(score, ends, log_levels))
        time = variance + _TIGHTEST_AT
        odds = np.expm1(np.clip(score.clip(0) ** 2 / (2 * time), 1e-9, 600))
        mixture = np.sqrt(time / _TIGHTEST_AT) / (2 * self.spending.for_ever * odds)
        return np.minimum(mixture, _by_plan(variance, early, last))


def _by_plan(variance: Floats, early: Floats, last: Floats | float) -> Floats:
    return np.where(variance > 1 + 1e-9, np.inf, np.where(variance < 1 - 1e-9, early, last))


@lru_cache(maxsize=256)
def _critical_values(level: float, spending: Spending) -> tuple[float, float]:
    """a and c. Newton's method finds a, starting from that of a flat line."""
    normal, slope, part = NormalDist(), spending.slope, spending.on_the_way * level
    end = -normal.inv_cdf(_AT_THE_END * level)
    start, step = (end - normal.inv_cdf(part)) / 2, math.inf
    while slope and abs(step) > 1e-9:
        below = math.erfc((2 * start - end) / math.sqrt(2)) / 2
        excess = math.log(below / part) - 2 * slope * start**2
        step = excess / (4 * slope * start + 2 * normal.pdf(end - 2 * start) / below)
        start += step
    return start, end


@cache
def _short_table(spending: Spending) -> Floats:
    """a and c at each of `_DEPTHS`, in which both are nearly linear."""
    return np.array([_critical_values(x, spending) for x in np.exp(-(_DEPTHS**2)).tolist()]).T


@cache
def _table(spending: Spending) -> tuple[Floats, Floats, Floats]:
    """Falling levels' logs, densest where they are large, and a and c at each."""
    logs = math.log(_LEAST_LEVEL) * np.linspace(0, 1, 1000) ** 3
    starts, ends = np.array([_critical_values(x, spending) for x in np.exp(logs).tolist()]).T
    return logs, starts, ends
