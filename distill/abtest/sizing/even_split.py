"""The power of an even split with one look at the end, by quadrature under the normal approximation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distill.base.arrays import Floats
from distill.stats.maximum import log_normal_cdf

_Z = np.linspace(-7.5, 7.5, 601)
_DENSITY = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


def _cdf(z: Floats) -> Floats:
    return np.exp(log_normal_cdf(z))


@dataclass(frozen=True)
class EvenSplit:
    """One arm is better by `lift`, and all the others, the control among them, are alike."""

    arms: int
    lift: float
    variance: float  # of one unit's outcome in the others
    better_variance: float
    alpha: float

    @cached_property
    def critical(self) -> float:
        """Dunnett's one-sided value: given the control's mean, the comparisons are independent."""
        low, high = 0.0, 8.0
        for _ in range(40):
            middle = (low + high) / 2
            none_wins = _DENSITY @ _cdf(np.sqrt(2) * middle + _Z) ** (self.arms - 1)
            low, high = (middle, high) if none_wins < 1 - self.alpha else (low, middle)
        return high

    def probability_pick(self, units: int) -> float:
        return float(_DENSITY @ _cdf(self._better(units)) ** (self.arms - 1))

    def probability_confirm(self, units: int) -> float:
        """That the better arm has the best mean, and beats the control by Dunnett's test."""
        better = self._better(units)
        bar = self.critical * np.sqrt(1 + self.better_variance / self.variance)
        return float(_DENSITY @ (_cdf(better) ** (self.arms - 2) * _cdf(better - bar)))

    def _better(self, units: int) -> Floats:
        """The better arm's observed lead at each node, in the others' standard errors."""
        lead = self.lift * np.sqrt(units / self.arms / self.variance)
        return lead + _Z * np.sqrt(self.better_variance / self.variance)
