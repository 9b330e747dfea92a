"""Lifts period by period, and whether they change. They are steps in its evidence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.evidence.sequential import Evidence


@dataclass(frozen=True)
class PeriodLifts:
    """Weighted sums of [..., periods, arms]. They are 0 where an arm was not compared with the control."""

    score: Floats  # of the arm's mean less the control's
    control: Floats  # of the control's mean
    weight: Floats
    variance: Floats  # of the score
    control_part: Floats  # of that variance, [..., 1, arms]

    @classmethod
    def of(cls, evidence: Evidence, ends: Array) -> Self:
        """`ends` are the positions of each period's last stratum, [..., periods]. The last may repeat."""
        running = *evidence.estimate, evidence.weight, evidence.spent
        score, control, weight, spent, own = (
            np.diff(np.take_along_axis(x, ends[..., None], -2), axis=-2, prepend=0)
            for x in (*running, evidence.deviation**2 * evidence.spent)
        )
        # A period with few clusters or events may show far too little variance of its own.
        variance = np.maximum(own, evidence.deviation[..., -1:, :] ** 2 * spent)
        known = (weight > 1e-9 * _total(weight)) & (variance > 0) & ~evidence.bounded[..., None, :]
        sums = (each * known for each in (score, control, weight, variance))
        return cls(*sums, evidence.control_part[..., -1:, :])  # type: ignore[call-arg]

    @property
    def known(self) -> Array:
        return self.weight > 0

    def lifts(self, *, relative: bool) -> tuple[Floats, Floats]:
        """Each period's lift, and its standard error by the delta method."""
        base = np.abs(self.control) if relative else self.weight
        lift = ratio(self.score, base)
        return lift, ratio(np.sqrt(self._variance_about(lift * relative)), base)

    def change(self) -> Floats:
        """How clearly each arm's lift changes, as a normal score, [..., arms].

        A moving baseline may keep a lift steady in percent, or in the outcome's units. So it has
        changed only as far as both have.
        """
        return np.minimum(self._change(relative=True), self._change(relative=False))

    def _change(self, *, relative: bool) -> Floats:
        """The larger of two scores: for a trend, and for any differences between periods."""
        base = np.abs(self.control) if relative else self.weight
        precision = ratio(base, self.variance)
        steady = ratio(_total(precision * self.score), _total(precision * base))
        error = np.sqrt(self._variance_about(steady * relative))
        residual, size = ratio(self.score - steady * base, error), ratio(base, error)

        order = np.arange(base.shape[-2])[:, None]
        time = order - ratio(_total(size**2 * order), _total(size**2))
        trend = ratio(np.abs(_total(residual * size * time)), np.sqrt(_total((size * time) ** 2)))
        freedom = np.maximum(_total(self.known) - 1, 1)
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's (1931) cube root of a chi-squared
        differences = (np.cbrt(_total(residual**2) / freedom) - 1 + spread) / np.sqrt(spread)
        return np.asarray(np.maximum(trend, differences))[..., 0, :]

    def _variance_about(self, relative_lift: Floats) -> Floats:
        """Of the score less this multiple of the control's sum, which has an error of its own."""
        multiple = 1 + np.where(self.control < 0, -relative_lift, relative_lift)
        return self.variance * (1 + (multiple**2 - 1) * self.control_part)


def _total(values: Array) -> Array:
    """Over the periods."""
    return np.asarray(values.sum(-2, keepdims=True))
