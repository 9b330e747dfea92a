"""Compare each arm with the control, in a way that survives adaptive splits, drift and peeking.

Arms meet only within a batch, so the baseline cancels. Batch t gives a difference d with a variance
V. Its weight g is settled without knowing who won that batch, and such that the g² V sum to 1 over
the planned units. If the true difference is `lift`, M = Σ g (d - lift) is then a martingale of
variance 1, whatever the splits were. The interval holds each lift that keeps M within `boundary.py`.
"""

from dataclasses import dataclass

import numpy as np

from distill.beliefs.boundary import Boundary
from distill.experiment.belief import Array, Floats
from distill.experiment.results import Results, ratio

# An arm whose traffic has dwindled keeps its variance for when it may return, and never stakes it
# on a tiny last cell. These are parts of its earlier information for each of the test's units.
_MAY_RETURN, _TOO_THIN = 0.5, 0.25


@dataclass(frozen=True)
class Evidence:
    """Arrays are [..., arms]. With no shared batch, `lift` and its ends are NaN."""

    lift: Floats
    lower: Floats
    upper: Floats
    base: Floats  # the control's mean, over the same batches with the same weights
    ever_above: Array  # whether the whole interval has been above 0, after any batch
    ever_below: Array
    score: Floats  # M, if there is no difference
    unspent: Floats  # of M's variance
    boundary: Boundary


def compare(
    results: Results,
    control: int,
    *,
    planned_units: float | Floats,
    level: float,
    factor: float = 1.0,
) -> Evidence:
    """Each arm's mean less `factor` times the control's. `level` is one arm's error on one side."""
    count, means = results.count, ratio(results.total, results.count)
    control_count, control_mean = count[..., [control]], means[..., [control]]
    paired = (count > 0) & (control_count > 0) & (np.arange(count.shape[-1]) != control)
    size = paired * ratio(count * control_count, control_count + factor**2 * count)
    difference = means - factor * control_mean
    if_equal, as_seen = _variances(results, control, factor, size * difference**2)

    weight, spent = _weights(size, size**2 * if_equal, count.sum(-1, keepdims=True), planned_units)
    total_weight = weight.cumsum(-2)
    score = (weight * difference).cumsum(-2)
    # Pooling the two arms' variance is exact if they are alike. If they are not, or the outcome is
    # skewed, each estimate errs in one tail, so the larger is used.
    widening = np.sqrt(np.maximum(1, ratio((weight**2 * as_seen).cumsum(-2), spent)))
    boundary = Boundary(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        lift = score / total_weight
        margin = boundary.at(spent) * widening / total_weight
        base = (weight * control_mean).sum(-2) / total_weight[..., -1, :]
    lower, upper = lift - margin, lift + margin

    # A test that has run past its plan keeps what the plan's end had shown.
    extended = spent[..., -1, :] > 1 + 1e-9
    at_the_end = (np.abs(spent - 1) <= 1e-9) & extended[..., None, :]
    now = lift[..., -1, :]
    kept_lower = np.where(at_the_end, lower, -np.inf).max(-2)
    kept_upper = np.where(at_the_end, upper, np.inf).min(-2)
    return Evidence(
        lift=now,
        lower=np.maximum(lower[..., -1, :], np.minimum(kept_lower, now)),
        upper=np.minimum(upper[..., -1, :], np.maximum(kept_upper, now)),
        base=base,
        ever_above=(lower > 0).any(-2),
        ever_below=(upper < 0).any(-2),
        score=(score / widening)[..., -1, :],
        unspent=(1 - spent[..., -1, :]).clip(0),
        boundary=boundary,
    )


def _variances(
    results: Results, control: int, factor: float, between: Floats
) -> tuple[Floats, Floats]:
    """Each batch's variance of the difference: if its mean is 0, and from each cell's own spread."""
    count, total = results.count, results.total.clip(0, results.count)
    control_count = count[..., [control]]
    both = count + control_count
    if results.binary:
        squares = total * (1 - ratio(total, count))
        control_rate = ratio(total + total[..., [control]], factor * count + control_count)
        rates = (factor * control_rate).clip(0, 1), control_rate.clip(0, 1)
        own, controls = (rate * (1 - rate) * ratio(both, both - 1) for rate in rates)
    else:
        squares = results.squares.clip(0)
        pooled = ratio(squares + squares[..., [control]] + between, both - 1)
        controls = pooled * ratio(both, factor**2 * count + control_count)
        own = factor**2 * controls
    sample = ratio(squares, count - 1)
    seen_own = np.where(count > 1, sample, own)
    seen_controls = np.where(control_count > 1, sample[..., [control]], controls)
    return (
        ratio(own, count) + factor**2 * ratio(controls, control_count),
        ratio(seen_own, count) + factor**2 * ratio(seen_controls, control_count),
    )


def _weights(
    size: Floats, stake: Floats, units: Floats, planned_units: float | Floats
) -> tuple[Floats, Floats]:
    """Each batch's weight g, and the variance spent up to it, for [..., batches, arms].

    `size` is the pair's effective number of units, and `stake` is size² V. A batch spends the part
    of the variance left that it holds of the stake still to come, had the split stayed as it is.
    """
    planned = np.asarray(planned_units)[..., None, None]
    seen = units.cumsum(-2)
    before, later = seen - units, (planned - seen).clip(0)
    unit_variance = ratio(stake.cumsum(-2), size.cumsum(-2))
    rate, earlier_rate = ratio(size, units), ratio(size.cumsum(-2) - size, before)
    to_come = stake + later * np.maximum(rate, _MAY_RETURN * earlier_rate) * unit_variance
    to_come = np.maximum(to_come, _TOO_THIN * (units + later) * earlier_rate * unit_variance)

    within_plan = before < planned
    kept = np.where(within_plan, 1 - ratio(stake, to_come), 1).cumprod(-2)
    left = np.concatenate([np.ones_like(kept[..., :1, :]), kept[..., :-1, :]], -2)
    # Past the plan, the same number of units again would spend another 1.
    whole_plan = planned * np.maximum(rate, earlier_rate) * unit_variance
    scale = np.where(within_plan, ratio(left, to_come), ratio(np.ones_like(left), whole_plan))
    return size * np.sqrt(scale), (scale * stake).cumsum(-2)
