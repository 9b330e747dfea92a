"""From sums to an estimate of each arm's mean, with its precision, before any prior."""

from dataclasses import dataclass

import numpy as np

from distill.base.arrays import Floats, has_values, ratio, surely_none
from distill.base.messages import opt
from distill.errors import DistillError
from distill.stats.posterior.baseline import arm_effects
from distill.stats.results import Results

# The successes, or degrees of freedom, that each arm's noise borrows from the others. Four is the
# number of pseudo-observations in Agresti and Coull's (1998) interval.
_BORROWED = 4.0
_ROUNDING = 1e-28  # a variance below this part of the squared mean is rounding error


@dataclass(frozen=True)
class Estimates:
    """Arrays are [..., arms]. An arm with no units has precision 0."""

    mean: Floats
    precision: Floats
    noise_variance: Floats  # of one future unit
    scale: Floats  # [..., 1]: the unit in which tests' differences between arms are alike


def estimate(results: Results, noise_variance: Floats | None = None) -> Estimates:
    """Each arm's mean and that estimate's precision, in the outcome's units.

    With several strata it fits two-way fixed effects, so that a moving baseline cancels.

    Args:
        results: one outcome for each unit, [..., strata, arms].
        noise_variance: of one unit's outcome, by arm or by cell. By default it is estimated.
    """
    by_cell, noise = noise_of(results, noise_variance)
    if results.binary:
        scale = _rarer_rate(results.pooled())[1][..., 0]
    else:
        scale = np.sqrt(noise.mean(-1, keepdims=True))
    if results.count.shape[-2] == 1:
        return Estimates(results.mean, results.units / noise, noise, scale)
    # Batches count by their units, though a high rate is noisier. Lifts tend to grow with the
    # baseline, and under an even split this gives just the pooled means.
    mean, precision = arm_effects(results, results.count / noise[..., None, :])
    noise_met = (results.count * by_cell).sum(-2)
    return Estimates(mean, precision * ratio(results.units * noise, noise_met), noise, scale)


def noise_of(results: Results, given: Floats | None = None) -> tuple[Floats, Floats]:
    """One unit's variance in each cell, and in each arm had it run on all the traffic."""
    if given is not None:
        by_cell = np.broadcast_to(given, results.count.shape)
    elif results.binary:
        by_cell = _binary_noise(results)
    else:
        by_cell = np.broadcast_to(_pooled_noise(results)[..., None, :], results.count.shape)
    traffic = results.count.sum(-1, keepdims=True)
    traffic = np.where(traffic.any(-2, keepdims=True), traffic, 1)
    return by_cell, (by_cell * traffic).sum(-2) / traffic.sum(-2)


def _rarer_rate(results: Results) -> tuple[Floats, Floats]:
    """Each cell's successes (or failures, if those are rarer), and their rate in each batch."""
    count, total = results.count, results.total
    units = count.sum((-2, -1), keepdims=True)
    mostly_successes = 2 * total.sum((-2, -1), keepdims=True) > units
    events = np.where(mostly_successes, count - total, total).clip(0, count)
    # Each batch borrows one event's worth of the overall rate.
    overall = (events.sum((-2, -1), keepdims=True) + 0.5) / (units + 1)
    by_batch = (events.sum(-1, keepdims=True) + 1) / (count.sum(-1, keepdims=True) + 1 / overall)
    return events, by_batch


def _binary_noise(results: Results) -> Floats:
    """p (1 - p) for each cell, at its batch's rate times its arm's lift over the batches' rates.

    The lift is shrunk toward 1, so an arm with no successes is not taken for certain. The noise
    is also at least that halfway to the raw lift, so one lucky unit is not taken for a miracle.
    """
    events, rate = _rarer_rate(results)
    seen, expected = (x.sum(-2, keepdims=True) for x in (events, results.count * rate))
    shrunk = (seen + _BORROWED) / (expected + _BORROWED)
    most = 1 - 1 / (results.units[..., None, :] + 2)
    lifts = shrunk, (shrunk + ratio(seen, expected)) / 2
    p, halfway = (np.minimum(rate * lift, most) for lift in lifts)
    return np.maximum(p * (1 - p), halfway * (1 - halfway))


def _pooled_noise(results: Results) -> Floats:
    """Each arm's variance within its batches, shrunk toward the arms' geometric mean."""
    if has_values(results.squares) and np.isnan(results.squares).any():
        raise DistillError(
            f"the outcome has no spread beside it, and too few rows to tell it from; add {opt.variance}, "
            f"{opt.std}, {opt.standard_error}, {opt.sum_squares} or {opt.noise_variance}, or if it "
            f"counts yes or no, name it as {opt.successes}"
        )
    # Running means that get revised can make the drift seem to exceed the whole.
    squares = results.squares.sum(-2)
    if not surely_none(squares <= 0):
        squares = np.where(squares > 0, squares, results.pooled().squares[..., 0, :])
    squares = np.where(squares > _ROUNDING * results.units * results.mean**2, squares, 0)
    freedom = (results.units - (results.count > 0).sum(-2)).clip(min=0)
    informative = freedom * (squares > 0)
    known = informative.sum(-1, keepdims=True)
    logs = np.log(np.where(informative > 0, ratio(squares, freedom), 1))
    typical = np.exp(ratio((informative * logs + (informative > 0)).sum(-1, keepdims=True), known))

    # No arm has varied yet: fall back on the differences between arms, and then on the level.
    seen = (results.units > 0).astype(float)
    level = ratio((seen * results.mean).sum(-1, keepdims=True), seen.sum(-1, keepdims=True))
    between = (seen * (results.mean - level) ** 2).sum(-1, keepdims=True)
    fallback = np.where(between > _ROUNDING * level**2, between, np.where(level != 0, level**2, 1))
    typical = np.where(known > 0, typical, fallback)
    variance = (squares + _BORROWED * typical) / (freedom + _BORROWED)
    # The factor stands in for Student's t, when there are few units.
    return (variance * (1 + 2 / np.maximum(known, 2))).clip(1e-200)
