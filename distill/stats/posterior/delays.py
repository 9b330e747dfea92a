"""How late outcomes come, and what each arm's mean is once that is allowed for.

A *delay* is the part of a stratum's outcomes that comes 0, 1, 2, ... strata later. Under a given one, a
cell's *exposure* is its arm's units, each counted by the part of its outcomes that is due in that
stratum, and

    E[total] = the arm's rate × the stratum's level × the exposure.

Two things tell delays apart: an arm's outcomes lag behind a change in its traffic, and all outcomes build
up after the start. Every figure here is an average over a grid of delays, by their posterior probability.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats import periods
from distill.stats.results import Results

# A delay is immediate, but for one of these parts, which follows one of the tails.
_LATE_PARTS = np.arange(1, 20) / 20
_GEOMETRIC_TAILS, _PEAKED_TAILS = (1, 1.5, 2, 3, 5, 8, 14, 28), (2, 3, 5, 8, 14, 28)  # mean lags
_IMMEDIATE = 0.5  # the prior probability that nothing is late
# How far off a delay's weights may be in any one stratum, as when the baseline moves. So a cell counts for
# less, the more its exposure rests on the delay.
_MISFIT = 0.12
# The deviations that the log of the baseline may have from stratum to stratum, and the size of a trend over
# the whole test, as a multiple of that.
_DRIFTS, _TREND = np.array([0.02, 0.05, 0.1, 0.2, 0.4]), 2.0
_ALIKE_FREEDOM, _ALIKE_SCALE = 4, 6  # of the Student t prior on how the first arms differ
_CREDIBLE = 0.95
_BORROWED = 4.0  # events, so that an arm with none is not taken for certain
_SWEEPS = 8
_AT_ONCE = 500_000  # cells, over all the delays in one array


@dataclass(frozen=True)
class DelayFit:
    """Figures of several experiments, or of one. They are of use only where `fitted`."""

    fitted: Array  # [...]
    mean: Floats  # [..., arms]: at one and the same age, and on average as observed
    precision: Floats  # [..., arms]: it allows for not knowing the delay
    probability_late: Floats  # [...]
    most_owed: Floats  # [..., strata]: a bound on the part of its outcomes that earlier units had


def fit_delays(results: Results, noise_variance: Floats, wanted: Array) -> DelayFit:
    """The fit, for the experiments that are `wanted`, [...], and whose arms' totals have one sign.

    Args:
        results: one outcome for each unit, by the stratum in which the outcome came.
        noise_variance: of one unit's outcome, [..., arms].
    """
    by_arm = results.total.sum(-2)
    one_sign = (by_arm > 0).any(-1) != (by_arm < 0).any(-1)
    fitted = np.asarray(one_sign & wanted)
    shapes = by_arm.shape, by_arm.shape, fitted.shape, results.count.shape[:-1]
    figures = [np.zeros(shape) for shape in shapes]
    if fitted.any():
        cells = results.count[fitted], results.total[fitted], noise_variance[fitted]
        for whole, part in zip(figures, _averaged_over_delays(*cells), strict=True):
            whole[fitted] = part
    return DelayFit(fitted, *figures)


def _averaged_over_delays(count: Floats, total: Floats, noise: Floats) -> list[Floats]:
    """`DelayFit`'s figures for [experiments, strata, arms]."""
    # An empty stratum is padding, and takes no time.
    is_empty = ~(count.any(-1) | total.any(-1))
    order = np.argsort(is_empty, -1, kind="stable")
    count, total = (np.take_along_axis(each, order[..., None], -2) for each in (count, total))
    strata, units = (~is_empty).sum(-1), count.sum(-2)
    # In units of this much, a total has the variance of a count of events.
    event = (units * noise).sum(-1) / total.sum((-2, -1))
    events = total / event[:, None, None]

    tails, mean_lags = _tails(count.shape[-2])
    blocks = np.array_split(_LATE_PARTS, min(len(_LATE_PARTS), 1 + 19 * count.size // _AT_ONCE))
    exposures = _Exposures(count, strata)
    fits = [_fit(events, exposures.under(np.zeros(1), tails[0]))]
    fits += [_fit(events, exposures.under(parts, tail)) for tail in tails for parts in blocks]
    fit = _Fit(*map(np.concatenate, zip(*fits, strict=True)))

    # A tail that outlasts the test would look like no delay at all.
    possible = np.repeat(mean_lags, len(_LATE_PARTS))[:, None] <= 1 + strata / 2
    prior = np.vstack(
        [np.full(len(count), _IMMEDIATE), (1 - _IMMEDIATE) * possible / possible.sum(0)]
    )
    freedom = ((count > 0) | (total != 0)).sum((-2, -1)) - strata - (units > 0).sum(-1) + 1
    dispersion = np.maximum(1, fit.chi_squared.min(0) / np.maximum(freedom, 1))
    log_odds = fit.log_likelihood - fit.chi_squared / dispersion / 2
    log_odds = np.where(prior > 0, log_odds, -np.inf)
    chance = prior * np.exp(log_odds - log_odds.max(0))
    chance = (chance / chance.sum(0))[..., None]

    rate = (chance * fit.rate).sum(0)
    variance = (chance * (dispersion[:, None] * fit.variance + (fit.rate - rate) ** 2)).sum(0)
    scale = ratio(total.sum((-2, -1)), (units * rate).sum(-1))[:, None]
    precision = ratio(1.0 * (units > 0), scale**2 * variance)
    most_owed = np.take_along_axis(_upper_quantile(fit.owed, chance), order.argsort(-1), -1)
    return [scale * rate, precision, 1 - chance[0, :, 0], most_owed]


@cache
def _tails(strata: int) -> tuple[Floats, Floats]:
    """Each tail's parts by lag, [tails, strata], and its mean lag. Nothing of a tail is immediate."""
    later = np.arange(strata - 1)
    log_factorial = np.array([math.lgamma(lag + 1) for lag in later])
    geometric = [(1 - 1 / mean) ** later / mean for mean in _GEOMETRIC_TAILS]
    poisson = [
        np.exp(later * np.log(mean - 1) - mean + 1 - log_factorial) for mean in _PEAKED_TAILS
    ]
    tails = np.pad(np.array([*geometric, *poisson]), ((0, 0), (1, 0)))
    return tails, np.array([*_GEOMETRIC_TAILS, *_PEAKED_TAILS])


class _Exposure(NamedTuple):
    """Arrays are [delays, experiments, strata, arms], unless they say otherwise."""

    units: Floats
    doubt: Floats  # their variance, had the delay's weights been off
    owed: Floats  # [delays, experiments, strata]: the part that is of earlier strata
    is_whole: Array  # [experiments, strata]: whether a stratum has its usual traffic
    anchor: Array  # [experiments, 1]


class _Exposures:
    """One set of counts, [experiments, strata, arms], under any delay."""

    def __init__(self, count: Floats, strata: Array) -> None:
        self._anchor = periods.steadiest_arm(count)
        anchors = np.take_along_axis(count, self._anchor[..., None], -1) + 0 * count
        # An arm's ratio to the anchor, to the powers 1, 2 and 0, times the anchor's units.
        self._moments = np.stack([count, count**2 / np.maximum(anchors, 1), anchors])
        self._spectrum = np.fft.rfft(self._moments, 2 * count.shape[-2], axis=-2)
        self._is_there = (np.arange(count.shape[-2]) < strata[:, None])[..., None]
        self._is_whole = ~periods.slivers(count, 0)

    def under(self, late_parts: Floats, tail: Floats) -> _Exposure:
        spectrum = self._spectrum * np.fft.rfft(tail, 2 * len(tail))[:, None]
        earlier = np.fft.irfft(spectrum, axis=-2)[..., : len(tail), :]
        rounding = 1e-9 * self._moments.max(-2, keepdims=True)
        earlier = np.where(self._is_there & (earlier > rounding), earlier, 0)
        late = late_parts[:, None, None, None]
        units, squares, anchors = (1 - late) * self._moments[:, None] + late * earlier[:, None]
        doubt = _MISFIT**2 * (squares * anchors - units**2).clip(0)
        owed = ratio(late[..., 0] * earlier[0].sum(-1), units.sum(-1))
        return _Exposure(units, doubt, owed, self._is_whole, self._anchor)


class _Fit(NamedTuple):
    """Arrays are [delays, experiments], and then by arm or by stratum."""

    rate: Floats  # over the anchor's
    variance: Floats
    chi_squared: Floats
    log_likelihood: Floats  # all of it but the chi-squared
    owed: Floats


def _fit(events: Floats, exposure: _Exposure) -> _Fit:
    """Weighted least squares, for arms' rates and strata's levels in turn."""
    units = exposure.units
    level = ratio(events.sum(-1, keepdims=True).clip(0), units.sum(-1, keepdims=True))
    seen, expected = events.sum(-2, keepdims=True), (level * units).sum(-2, keepdims=True)
    rate = (seen + _BORROWED) / (expected + _BORROWED)
    weight = 1 / (0.5 + rate * level * units + (rate * level) ** 2 * exposure.doubt)
    cross, square = weight * units * events, weight * units**2
    for _ in range(_SWEEPS):
        level = ratio(cross @ rate.swapaxes(-1, -2), square @ rate.swapaxes(-1, -2) ** 2).clip(0)
        information = level.swapaxes(-1, -2) ** 2 @ square
        rate = ratio(level.swapaxes(-1, -2) @ cross, information).clip(0)

    chi_squared = (weight * (events - rate * level * units) ** 2).sum((-2, -1))
    log_likelihood = np.log(weight).sum((-2, -1)) / 2
    log_likelihood += _of_the_baseline(level[..., 0], events.sum(-1), exposure.is_whole)
    rate, variance = rate[..., 0, :], ratio(np.ones_like(information), information)[..., 0, :]
    log_likelihood += _of_the_first_arms(rate, information[..., 0, :] * (units[..., 0, :] > 0))
    anchors = np.take_along_axis(rate + variance**0.5, exposure.anchor[None], -1)
    return _Fit(
        ratio(rate, anchors),
        ratio(variance, anchors**2),
        chi_squared,
        log_likelihood,
        exposure.owed,
    )


def _of_the_baseline(level: Floats, events: Floats, is_whole: Array) -> Floats:
    """The log likelihood of the strata's levels: their logs are a line, plus drift of an unknown size."""
    counts = is_whole & (events > 0)
    place = counts.cumsum(-1) / np.maximum(counts.sum(-1, keepdims=True), 1)
    variance = _DRIFTS[:, None, None] ** 2 + 1 / np.maximum(events, 1e-9)
    weight = counts / variance  # [drifts, experiments, strata]
    logs = np.log(np.maximum(level, 1e-300))[:, None]

    def centred(values: Floats) -> Floats:
        return values - ratio((weight * values).sum(-1), weight.sum(-1))[..., None]

    place, logs = centred(place), centred(logs)
    slope_precision = (weight * place**2).sum(-1) + (_TREND * _DRIFTS[:, None]) ** -2
    squares = (weight * logs**2).sum(-1) - (weight * place * logs).sum(-1) ** 2 / slope_precision
    volume = slope_precision * _DRIFTS[:, None] ** 2 * np.maximum(weight.sum(-1), 1e-300)
    by_drift = -(squares + np.log(volume) + (counts * np.log(variance)).sum(-1)) / 2
    return np.asarray(np.logaddexp.reduce(by_drift, axis=1))


def _of_the_first_arms(rate: Floats, information: Floats) -> Floats:
    """The log prior of the rates of the arms that ran from the start, which are those with `information`.

    An arm is dropped when it has been unlucky, so the outcomes that it is then owed look like many. Without
    a prior that arms are alike, that would be taken for a long delay, and flatter any arm that is young.
    """
    mean = ratio((information * rate).sum(-1), information.sum(-1))[..., None]
    squares = (information * (rate - mean) ** 2).sum(-1)
    freedom = (information > 0).sum(-1) - 1 + _ALIKE_FREEDOM
    return np.asarray(-freedom / 2 * np.log1p(squares / _ALIKE_SCALE))


def _upper_quantile(values: Floats, chance: Floats) -> Floats:
    """Over the first axis."""
    order = values.argsort(0)
    below = np.take_along_axis(np.broadcast_to(chance, values.shape), order, 0).cumsum(0)
    first = np.take_along_axis(order, (below >= _CREDIBLE).argmax(0)[None], 0)
    return np.take_along_axis(values, first, 0)[0]
