"""Compare each arm with the control, in a way that survives adaptive splits, drift and peeking.

Arms meet only within a stratum, so the baseline cancels. Each stratum's score gets a weight that is
settled by counts alone. Less its true mean, and over one unit's standard deviation, the weighted sum
is then a martingale whose variance reaches 1 at the planned end, whatever the splits were. The
interval holds each lift that keeps it within the alpha-spending boundary.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from distill.base.arrays import Array, Floats, positions, ratio
from distill.stats.evidence.boundary import AlphaSpendingBoundary
from distill.stats.evidence.contrasts import Contrast, immediate_contrasts, late_contrasts
from distill.stats.evidence.weights import stabilising_weights
from distill.stats.first_split import began_for_dropping
from distill.stats.results import Results


class Interval(NamedTuple):
    """Arrays are [..., arms]: NaN with no evidence, and infinite at an end that is unbounded."""

    estimate: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Evidence:
    """Weighted running sums of [..., strata, arms]. The properties are [..., arms], as of now."""

    estimate: Contrast
    least: Contrast
    most: Contrast
    weight: Floats
    spent: Floats  # of the martingale's variance
    deviation: Floats  # of one unit's outcome, as estimated so far
    control_part: Floats  # of its variance
    boundary: AlphaSpendingBoundary
    bounded: Array  # [..., arms]: whether it must hold for every delay, as the ratio changed
    ended: Array  # [..., arms]: whether no more will come, as the arm was dropped
    is_control: Array  # [..., arms]
    # [..., arms]: if not, as where the split is unknown, every interval reaches to no difference.
    can_tell: Array

    def with_means(self, mean: Floats, known: Array, margin: float) -> Self:
        """With the lifts of the `bounded` arms from these means, [..., arms], where they are `known`."""
        control = (mean * self.is_control).sum(-1, keepdims=True)
        taken = (self.bounded & known & (known & self.is_control).any(-1, keepdims=True))[
            ..., None, :
        ]
        score, base = (
            self.weight * each[..., None, :]
            for each in (mean - control - margin * np.abs(control), control)
        )
        return replace(self, estimate=Contrast(*np.where(taken, [score, base], self.estimate)))

    def where(self, rows: Array, other: Self) -> Self:
        """This evidence for the experiments in a mask, [...], and the `other` for the rest."""

        def mixed(ours: Any, theirs: Any) -> Any:
            if isinstance(ours, Contrast):
                return Contrast(*map(mixed, ours, theirs))
            return np.where(rows.reshape(rows.shape + (1,) * (ours.ndim - rows.ndim)), ours, theirs)

        names = [each.name for each in fields(self) if each.name != "boundary"]
        return replace(self, **{x: mixed(getattr(self, x), getattr(other, x)) for x in names})

    @cached_property
    def lift(self) -> Interval:
        """The arm's mean less the control's, in the outcome's units."""

        def end(contrast: Contrast, half_width: Floats) -> Floats:
            # A bound weighs the control's outcomes in its own way, so it is brought to one scale.
            ours, theirs = np.abs(self.estimate.control), np.abs(contrast.control)
            scale = np.where((ours == theirs) | (ours == 0), 1, ours / theirs)
            return scale * (contrast.score + half_width) / self._weight

        with np.errstate(divide="ignore", invalid="ignore"):
            lower, upper = end(self.least, -self._half_width), end(self.most, self._half_width)
        return self._as_of_now(self.estimate.score / self._weight, lower, upper)

    @cached_property
    def relative_lift(self) -> Interval:
        """The lift over the size of the control's mean, with Fieller's (1954) interval."""
        base = np.abs(self.estimate.control)
        estimate = self.estimate.score / np.where((base > 0) & (self.deviation > 0), base, np.nan)
        lower = _fieller(self.least, self._half_width, self.control_part)[0]
        upper = _fieller(self.most, self._half_width, self.control_part)[1]
        return self._as_of_now(estimate, lower, upper)

    @property
    def control_mean(self) -> Floats:
        """Over the same strata as the lift, with the same weights."""
        return (self.estimate.control / self._weight)[..., -1, :]

    @property
    def unspent(self) -> Floats:
        """The variance that is still to come."""
        return (1 - self.spent[..., -1, :]).clip(0) * ~self.ended

    def score(self, sign: float) -> Floats:
        """The martingale if there is no difference, where a lift of this `sign` makes it positive."""
        return self._scores(sign)[..., -1, :]

    def beyond(self, sign: float) -> Array:
        """Whether the whole interval had this sign after each stratum, [..., strata, arms]."""
        return (self._scores(sign) > self.boundary.at(self.spent)) & self.can_tell[..., None, :]

    @property
    def standard_error(self) -> Floats:
        """Of the lift."""
        return (self.deviation * np.sqrt(self.spent) / self._weight)[..., -1, :]

    def least_level(self, sign: float) -> Floats:
        """The least one-sided level at which the whole interval has this sign."""
        levels = self.boundary.least_level(self._scores(sign), self.spent)
        return np.where(self._valid_looks & self.can_tell[..., None, :], levels, np.inf).min(-2)

    def _scores(self, sign: float) -> Floats:
        return ratio(self.least.score if sign > 0 else -self.most.score, self.deviation)

    @cached_property
    def _weight(self) -> Floats:
        """NaN with no units, or while their outcomes are all the same."""
        return np.where((self.weight > 0) & (self.deviation > 0), self.weight, np.nan)

    @cached_property
    def _half_width(self) -> Floats:
        return self.boundary.at(self.spent) * np.where(self.deviation > 0, self.deviation, np.nan)

    @cached_property
    def _valid_looks(self) -> Array:
        """The looks that count: the latest, and the planned end of a test that has run past it."""
        valid = np.abs(self.spent - 1) <= 1e-9
        valid[..., -1, :] = True
        return valid

    def _as_of_now(self, estimate: Floats, lower: Floats, upper: Floats) -> Interval:
        now = estimate[..., -1, :]
        lower = np.where(self._valid_looks & ~np.isnan(lower), lower, -np.inf).max(-2)
        upper = np.where(self._valid_looks & ~np.isnan(upper), upper, np.inf).min(-2)
        lower = np.where(self.can_tell, lower, np.minimum(lower, 0))
        upper = np.where(self.can_tell, upper, np.maximum(upper, 0))
        return Interval(now, np.minimum(lower, now), np.maximum(upper, now))


def sequential_evidence(
    results: Results,
    control: int | Array,
    *,
    planned_units: float | Floats,
    boundary: AlphaSpendingBoundary,
    margin: float = 0.0,
    most_owed: Floats | None = None,
    can_tell: Array | bool = True,
    clustered: bool = False,
) -> Evidence:
    """Each arm's evidence that its mean differs from the control's.

    Args:
        results: one outcome for each unit, [..., strata, arms].
        control: its position among the arms, [...].
        planned_units: of the whole test, fixed before it began, [...].
        boundary: its level is one arm's chance of an error on one side, over all looks.
        margin: for a non-inferiority test, the part of the control's mean to add to that mean.
        most_owed: under late outcomes, a bound on the part of each stratum's that belongs to earlier
            strata's units, [..., strata].
        can_tell: whether each stratum is known to have had one split, [...].
        clustered: whether the spreads are clustered ones. They differ with the arms' cluster sizes, even
            if there is no effect, so they are not pooled.
    """
    is_control = positions(results.count[..., :1, :]) == np.expand_dims(control, (-2, -1))
    if most_owed is None:
        contrasts, narrows = immediate_contrasts(results, is_control, margin), np.asarray(False)
    else:
        contrasts = late_contrasts(results, is_control, margin, most_owed)
        narrows = began_for_dropping(results.count, is_control)
    weight, spent = stabilising_weights(
        contrasts.size, results.count.sum(-1, keepdims=True), planned_units, narrows
    )

    def summed(contrast: Contrast) -> Contrast:
        return Contrast(*((weight * part).cumsum(-2) for part in contrast))

    pooled = (weight**2 * contrasts.null_variance).cumsum(-2)
    seen = (weight**2 * contrasts.seen_variance).cumsum(-2)
    controls = (weight**2 * contrasts.control_variance).cumsum(-2)
    return Evidence(
        estimate=summed(contrasts.estimate),
        least=summed(contrasts.least),
        most=summed(contrasts.most),
        weight=(weight * contrasts.size).cumsum(-2),
        spent=spent,
        # Pooling the two arms' variance is exact if they are alike. If they are not, or the outcome
        # is skewed, each estimate errs in one tail, so the larger is used.
        deviation=np.sqrt(ratio(seen if clustered else np.maximum(pooled, seen), spent)),
        control_part=ratio(controls, seen).clip(0, 1),
        boundary=boundary,
        bounded=contrasts.bounded[..., -1, :],
        ended=contrasts.ended[..., -1, :],
        is_control=is_control[..., 0, :],
        can_tell=np.expand_dims(can_tell, -1) & np.ones_like(results.units, bool),
    )


def _fieller(contrast: Contrast, half_width: Floats, control_part: Floats) -> tuple[Floats, Floats]:
    """The ends of the relative lifts d that a test does not reject, or NaN where there is none.

    With the score S and the control's sum B, they solve
    (S - d B)² = half_width² (1 + (2 d + d²) part). If B is not clear of zero, the set is unbounded
    on at least one side.
    """
    score, base = contrast.score, np.abs(contrast.control)
    doubt = half_width**2 * control_part
    square = base**2 - doubt
    linear = score * base + np.where(contrast.control < 0, -doubt, doubt)
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(linear**2 - square * (score**2 - half_width**2))
        lower, upper = (linear - root) / square, (linear + root) / square
        estimate = score / base
    return np.where(lower <= estimate, lower, np.nan), np.where(upper >= estimate, upper, np.nan)
