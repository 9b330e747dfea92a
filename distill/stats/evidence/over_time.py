"""One experiment's lifts period by period, and whether they change. They are steps in its evidence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.evidence.sequential import Evidence


@dataclass(frozen=True)
class PeriodLifts:
    """Weighted sums of [periods, arms]. They are 0 where an arm was not compared with the control."""

    score: Floats  # of the arm's mean less the control's
    control: Floats  # of the control's mean
    weight: Floats
    variance: Floats  # of the score
    control_part: Floats  # of that variance, [arms]

    @classmethod
    def of(cls, evidence: Evidence, ends: Array) -> Self:
        """`ends` are the positions of each period's last stratum."""
        running = *evidence.estimate, evidence.weight, evidence.spent
        score, control, weight, spent, own = (
            np.diff(x[ends], axis=0, prepend=0)
            for x in (*running, evidence.deviation**2 * evidence.spent)
        )
        # A period with few clusters or events may show far too little variance of its own.
        variance = np.maximum(own, evidence.deviation[-1] ** 2 * spent)
        known = (weight > 1e-9 * weight.sum(0)) & (variance > 0) & ~evidence.bounded
        sums = (each * known for each in (score, control, weight, variance))
        return cls(*sums, evidence.control_part[-1])  # type: ignore[call-arg]

    @property
    def known(self) -> Array:
        return self.weight > 0

    def lifts(self, *, relative: bool) -> tuple[Floats, Floats]:
        """Each period's lift, and its standard error by the delta method."""
        base = np.abs(self.control) if relative else self.weight
        lift = ratio(self.score, base)
        return lift, ratio(np.sqrt(self._variance_about(lift * relative)), base)

    def change(self) -> Floats:
        """How clearly each arm's lift changes, as a normal score, [arms].

        A moving baseline may keep a lift steady in percent, or in the outcome's units. So it has
        changed only as far as both have.
        """
        return np.minimum(self._change(relative=True), self._change(relative=False))

    def _change(self, *, relative: bool) -> Floats:
        """The larger of two scores: for a trend, and for any differences between periods."""
        base = np.abs(self.control) if relative else self.weight
        precision = ratio(base, self.variance)
        steady = ratio((precision * self.score).sum(0), (precision * base).sum(0))
        error = np.sqrt(self._variance_about(steady * relative))
        residual, size = ratio(self.score - steady * base, error), ratio(base, error)

        order = np.arange(len(base))[:, None]
        time = order - ratio((size**2 * order).sum(0), (size**2).sum(0))
        trend = ratio(np.abs((residual * size * time).sum(0)), np.sqrt(((size * time) ** 2).sum(0)))
        freedom = np.maximum(self.known.sum(0) - 1, 1)
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's (1931) cube root of a chi-squared
        differences = (np.cbrt((residual**2).sum(0) / freedom) - 1 + spread) / np.sqrt(spread)
        return np.asarray(np.maximum(trend, differences))

    def _variance_about(self, relative_lift: Floats) -> Floats:
        """Of the score less this multiple of the control's sum, which has an error of its own."""
        multiple = 1 + np.where(self.control < 0, -relative_lift, relative_lift)
        return self.variance * (1 + (multiple**2 - 1) * self.control_part)
