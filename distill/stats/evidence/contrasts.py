"""What each stratum adds to an arm's comparison with the control."""

from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats import periods
from distill.stats.results import Results

_CLEAR_SIGN = 3.0  # standard errors


class Contrast(NamedTuple):
    """Sums of [..., strata, arms], each weighted by the pair's effective number of units."""

    score: Floats  # the arm's mean less the control's, beyond any margin
    control: Floats  # the control's mean


class Contrasts(NamedTuple):
    """Arrays are [..., strata, arms]. `least` and `most` are `estimate`, unless `bounded`."""

    estimate: Contrast
    least: Contrast
    most: Contrast
    size: Floats  # the pair's effective units: n m / (n + m)
    null_variance: Floats  # of the score, if its mean is 0
    seen_variance: Floats  # of the score, from each cell's own spread
    control_variance: Floats  # the control's part of that
    bounded: Array  # whether the pair's ratio has changed under late outcomes
    ended: Array  # whether the pair has stopped running under late outcomes


def immediate_contrasts(results: Results, is_control: Array, margin: float) -> Contrasts:
    """Each stratum's outcomes are those of its own units."""
    return _of_cells(*_pairs(results, is_control), margin)


def late_contrasts(
    results: Results, is_control: Array, margin: float, most_owed: Floats
) -> Contrasts:
    """A stratum's outcomes may belong to any earlier units, after any delay.

    While a pair's ratio stays the same, each arm is owed in proportion to its traffic. Their running
    totals are then a plain randomised comparison, and a stratum adds what it changes in that.

    Once the ratio has changed, the arm's expected part of a stratum's outcomes, if there is no
    difference, lies between the least and the greatest part that it has had of the pair's units.
    The score is taken at both ends. That holds for outcomes that keep one sign.

    Args:
        most_owed: a bound on the part of each stratum's outcomes that earlier units had, [..., strata].
            Below 1, it brings both ends nearer to the stratum's own part.
    """
    dropped = periods.after_dropping(results.count)
    ended = dropped | (dropped & is_control).any(-1, keepdims=True)
    own, other = (each.only(~ended) for each in _pairs(results, is_control))
    bounded = periods.after_ratio_changed(own.count, other.count, results.count.sum(-1)[..., None])
    part = _part_of_the_pair(own.count, other.count, bounded)

    started = np.logical_or.accumulate((own.count > 0) & (other.count > 0), -2)
    own, other = own.only(started), other.only(started)
    totals = own.running(), other.running()
    running = _of_cells(*totals, margin)

    def steps(values: Floats) -> Floats:
        return np.diff(values, axis=-2, prepend=0)

    estimate = Contrast(*map(steps, running.estimate))
    exact = Contrasts(
        estimate=estimate,
        least=estimate,
        most=estimate,
        size=steps(running.size),
        null_variance=steps(running.null_variance).clip(0),
        seen_variance=steps(running.seen_variance),
        control_variance=steps(running.control_variance),
        bounded=bounded,
        ended=ended,
    )
    if not bounded.any():
        return exact

    factor = _factor(totals[1], margin)
    lowest, highest = np.fmin.accumulate(part, -2), np.fmax.accumulate(part, -2)
    lowest, highest = (
        np.where(np.isnan(part), end, part + most_owed[..., None] * (end - part))
        for end in (lowest, highest)
    )
    low, high = (_at_part(own, other, np.nan_to_num(each), factor) for each in (lowest, highest))
    falling = high.score <= low.score
    least = np.where(bounded, np.where(falling, high, low), estimate)
    most = np.where(bounded, np.where(falling, low, high), estimate)
    # The variance is largest at the part that is nearest to a half.
    evenest = np.nan_to_num(np.clip(0.5, lowest, highest))
    squares = sum(each.squares + each.total * ratio(each.total, each.count) for each in totals)
    worst = bounded * evenest * (1 - evenest) * steps(np.asarray(squares))
    variance = np.maximum(exact.null_variance, worst)
    return exact._replace(least=Contrast(*least), most=Contrast(*most), null_variance=variance)


def _pairs(results: Results, is_control: Array) -> tuple[Results, Results]:
    """Each challenger's cells, and the control's beside each."""
    if results.binary:  # successes that were moved to another cell leave its squares behind
        results = Results.of(results.arms, results.count, results.total)
    controls = results.only(is_control).mapped(lambda values: values.sum(-1, keepdims=True))
    return results.only(~is_control), controls.only(~is_control)


def _part_of_the_pair(own: Floats, other: Floats, changed: Array) -> Floats:
    """The arm's part of the pair's units in each stratum, pooled until it changed. NaN with none."""
    first_own, first_other = ((each * ~changed).sum(-2, keepdims=True) for each in (own, other))
    own, other = np.where(changed, own, first_own), np.where(changed, other, first_other)
    return np.where(own + other > 0, ratio(own, own + other), np.nan)


def _at_part(own: Results, other: Results, part: Floats, factor: Floats) -> Contrast:
    """The contrast, had the arm's outcomes come from this part of the pair's units."""
    scale = 1 / (1 - part + factor**2 * part)
    control = scale * part * other.total
    return Contrast(scale * (1 - part) * own.total - factor * control, control)


def _factor(control: Results, margin: float) -> Floats:
    """The margin as a multiple of the control's mean. It is a part of that mean's absolute size."""
    if not margin:
        return np.ones(1)
    clear = control.total**2 > _CLEAR_SIGN**2 * control.squares
    negative = np.where(clear, control.total, control.total.sum(-2, keepdims=True)) < 0
    return 1 + np.where(negative, -margin, margin)


def _of_cells(own: Results, other: Results, margin: float) -> Contrasts:
    factor = _factor(other, margin)
    size = ratio(own.count * other.count, other.count + factor**2 * own.count)
    control_mean = ratio(other.total, other.count)
    difference = ratio(own.total, own.count) - factor * control_mean
    if_equal = _variances_if_equal(own, other, factor, size * difference**2)
    as_seen = [
        np.where(cell.count > 1, ratio(cell.squares.clip(0), cell.count - 1), otherwise)
        for cell, otherwise in zip((own, other), if_equal, strict=True)
    ]

    def parts(own_variance: Floats, other_variance: Floats) -> tuple[Floats, Floats]:
        controls = size**2 * factor**2 * ratio(other_variance, other.count)
        return size**2 * ratio(own_variance, own.count) + controls, controls

    estimate, never = Contrast(size * difference, size * control_mean), np.zeros_like(size, bool)
    null_variance, _ = parts(*if_equal)
    variances = null_variance, *parts(*as_seen)
    return Contrasts(estimate, estimate, estimate, size, *variances, never, never)


def _variances_if_equal(
    own: Results, other: Results, factor: Floats, between: Floats
) -> tuple[Floats, Floats]:
    """One unit's variance in each arm, pooled under the null hypothesis, as in a score test."""
    both = own.count + other.count
    if own.binary:
        successes = own.total.clip(0, own.count) + other.total.clip(0, other.count)
        control_rate = ratio(successes, factor * own.count + other.count)
        rates = (factor * control_rate).clip(0, 1), control_rate.clip(0, 1)
        own_variance, controls = (rate * (1 - rate) * ratio(both, both - 1) for rate in rates)
        return own_variance, controls
    pooled = ratio(own.squares.clip(0) + other.squares.clip(0) + between, both - 1)
    controls = pooled * ratio(both, factor**2 * own.count + other.count)
    return factor**2 * controls, controls
