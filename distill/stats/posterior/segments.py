"""Beliefs about each arm in each segment. Results are [segments, strata, arms]."""

from dataclasses import dataclass, replace

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.posterior.beliefs import Beliefs, allowing_for_delay, as_fitted
from distill.stats.posterior.estimates import Estimates, estimate, noise_of
from distill.stats.posterior.pooling import chance_of_such_differences, partly_pooled
from distill.stats.results import Results

_BORROWED_EVENTS = 10  # that each segment's noise takes from all the traffic's
_UNITS_AN_EVENT = (3, 1000)


@dataclass(frozen=True)
class SegmentBeliefs:
    by_segment: Beliefs
    overall: Beliefs  # about each arm on all the traffic, from comparisons within segments alone
    p_value: float | None  # of the effects' being the same in all segments


def segment_beliefs(results: Results, whole: Beliefs, shares: Floats) -> SegmentBeliefs:
    """`whole` are the beliefs from all segments added up, and `shares` their parts of the traffic."""
    batch_size = shares * np.asarray(whole.batch_size)
    fitted = as_fitted(results, stratified=whole.stratified, late=whole.late, batch_size=batch_size)
    begun, shape = np.asarray(fitted.units.any(-1)), results.units.shape
    mu, sigma, noise = (
        np.full(shape, each) for each in (whole.mu, whole.sigma, whole.noise_variance)
    )
    beliefs = Beliefs(
        results,
        fitted,
        mu,
        sigma,
        noise,
        whole.noise_is_given,
        whole.stratified,
        whole.late,
        batch_size,
        prior_is_given=True,
        scale=whole.scale,
        borrowed=np.broadcast_to(whole.is_known, shape),
    )
    if not begun.any():
        return SegmentBeliefs(beliefs, whole, None)

    own = fitted.mapped(lambda values: values[..., begun, :, :])
    usual, seen, shrunk = _noise_by_segment(own, whole)
    noise[begun] = usual * shrunk
    estimates = estimate(own, noise[begun][:, None])
    if whole.late and results.strata:
        estimates = allowing_for_delay(estimates, results, begun, batch_size)
    estimates = replace(estimates, scale=estimate(whole.results.pooled(), usual).scale)
    # Lifts may be alike in points, or in percent. For a rate, the noise lies halfway between those.
    pooled = partly_pooled(
        estimates, np.sqrt(shrunk), shares[begun] / shares[begun].sum(), whole.prior
    )
    level_variance = np.full(shape, usual)  # a segment with no results could have any level
    mu[:], sigma[:] = pooled.overall_mu, np.sqrt(pooled.variance.max(0))
    mu[begun], sigma[begun] = pooled.mu, np.sqrt(pooled.variance)
    level_variance[begun] = pooled.level_variance
    if results.binary:  # a tiny segment's level may be 0, and no rate is below that
        mu -= mu.min(-1, keepdims=True).clip(max=0) + (mu.max(-1, keepdims=True) - 1).clip(0)
        mu.clip(0, 1, out=mu)
    overall = replace(
        whole, mu=pooled.overall_mu, sigma=np.sqrt(pooled.overall_variance), covariance=None
    )
    as_seen = replace(estimates, precision=estimates.precision * ratio(shrunk, seen))
    p_value = _p_value(as_seen, _units_an_event(whole) / np.maximum(own.units, 1e-9))
    return SegmentBeliefs(replace(beliefs, level_variance=level_variance), overall, p_value)


def splits_differ(count: Floats) -> bool:
    """Whether some arm's part of the traffic differs between segments, far beyond chance."""
    expected = count.sum(-1, keepdims=True) * ratio(count.sum(0), count.sum((0, -1))[:, None])
    gap, variance = (count - expected).sum(1), expected.sum(1)
    enough: Array = variance >= 5
    freedom = max(1, enough.sum() - enough.any(0).sum() - enough.any(1).sum() + 1)
    misfit = ratio(gap**2, variance * enough).sum()
    return bool(misfit > freedom + 5 * np.sqrt(2 * freedom) + 10)


def _units_an_event(whole: Beliefs) -> float:
    """For a rate, one over it. For revenue, so many units tell as much as one conversion would."""
    mean = whole.results.total.sum() / whole.results.count.sum()
    mean = min(mean, 1 - mean) if whole.results.binary else mean
    units = whole.noise_variance.mean() / max(mean**2, 1e-300)
    return float(np.clip(units, _UNITS_AN_EVENT[0], _UNITS_AN_EVENT[1] * whole.scale))


def _noise_by_segment(results: Results, whole: Beliefs) -> tuple[Floats, Floats, Floats]:
    """Each arm's variance within segments, and each segment's multiple of it: as seen, and shrunk.

    The multiples are [segments, 1]. A small segment may show no variance at all. One that shows much keeps
    at least half of that, so that a few lucky units are not taken for a large effect.
    """
    if whole.noise_is_given:
        same = np.ones((len(results.count), 1))
        return whole.noise_variance, same, same
    as_strata = results.mapped(lambda x: x.reshape(*x.shape[:-3], -1, x.shape[-1]))
    usual = noise_of(as_strata)[1]
    units = results.count.sum(-1, keepdims=True)
    gap = ratio(results.total, results.count) - ratio(results.total.sum(-1, keepdims=True), units)
    squares = (results.squares.clip(0) + results.count * gap**2).sum((1, 2))[:, None]
    freedom = (units - 1).clip(0).sum(1)
    seen = ratio(ratio(squares, freedom), ratio(squares.sum(), freedom.sum()))
    borrowed = _BORROWED_EVENTS * _units_an_event(whole)
    shrunk = (freedom * seen + borrowed) / (freedom + borrowed)
    return usual, seen, np.maximum(shrunk, (shrunk + seen) / 2)


def _p_value(estimates: Estimates, excess: Floats) -> float | None:
    """Effects differ only as far as they do both in the outcome's units, and in percent.

    `excess` is one over each estimate's expected events. Those with less than one are left out.
    """
    precision = estimates.precision * (excess <= 1)
    if not precision.any():
        return None
    estimates = replace(estimates, precision=precision)
    level = ratio((precision * estimates.mean).sum(-1), precision.sum(-1))[:, None]
    measured = level[precision.any(-1)]
    ways = [np.ones_like(level)]
    if (measured > 0).all() or (measured < 0).all():
        ways.append(np.where(level == 0, 1, np.abs(level)))
    found = [chance_of_such_differences(estimates, sizes, excess) for sizes in ways]
    return max((each for each in found if each is not None), default=None)
