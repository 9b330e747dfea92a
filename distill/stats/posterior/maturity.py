"""Whether the last days' units have had too little time to convert."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distill.base.arrays import Array, Floats, Index, ratio, sums_by
from distill.base.messages import opt
from distill.stats.checks import LATE_OUTCOMES, NEEDS_A_WINDOW, Check, Finding
from distill.stats.results import Results

_WEEK, _RECENT = 7, 3  # dates
_MEDIAN_MOVE = 0.954  # between two normal values, in their standard deviation
_DROP = 0.1  # of the earlier days' mean
_CLEAR, _BY_CHANCE = 3.0, 2.5  # standard errors
_NO_FALL = Check(LATE_OUTCOMES, "ok", "Outcomes do not fall off on the last dates.")


@dataclass(frozen=True)
class _Days:
    """The days that have units, the last one first, [..., days]. Empty ones pad them."""

    day: Array
    count: Floats
    mean: Floats  # with the sign that makes most positive
    variance: Floats  # of the mean


def findings_on_recent_days(results: Results, day: Array, prefix: str = "") -> Iterator[Finding]:
    """A warning if the outcome falls off toward the end, with the last day lowest; and then an all-clear.

    A weekend does that too, so where there is a week before, the same weekdays must be higher in it.

    Args:
        day: each stratum's, counted from the first, [..., strata].
        prefix: for the warning.
    """
    if np.isnan(results.squares).any() or not day.any():
        return
    days = _by_day(results, day)
    ran, place = days.count > 0, np.arange(days.day.shape[-1])
    number = ran.sum(-1)
    by_chance = _BY_CHANCE * np.sqrt(days.variance + days.variance[..., :1])
    is_last_lowest = ~(ran & (days.mean[..., :1] - days.mean > by_chance)).any(-1)

    drops = np.zeros((_RECENT, *number.shape))
    for length in range(1, min(_RECENT, number.max() // 2) + 1):
        recent, weekday = ran & (place < length), days.day % _WEEK
        same_weekdays = ran & ~recent & (weekday[..., None] == weekday[..., None, :length]).any(-1)
        drop = _drop(days, recent, ran & ~recent & (place < _WEEK))
        drop = np.where(
            same_weekdays.any(-1), np.minimum(drop, _drop(days, recent, same_weekdays)), drop
        )
        drops[length - 1] = drop * (is_last_lowest & (2 * length <= number))

    def warning(test: Index) -> Check:
        own = np.moveaxis(drops, 0, -1)[test]
        length = int((own >= _DROP).argmax()) + 1
        period = "date has" if length == 1 else f"{length} dates have"
        message = (
            f"{prefix}the last {period} a mean that is {own[length - 1]:.0%} below earlier ones. If recent "
            f"units have had less time to convert, {NEEDS_A_WINDOW}, or "
            f"{opt.outcomes('immediate')} if none come late"
        )
        return Check(LATE_OUTCOMES, "warning", message)

    falls = (drops >= _DROP).any(0)
    yield Finding(falls, warning)
    yield Finding(~falls & (number > 1), _NO_FALL)


def _by_day(results: Results, day: Array) -> _Days:
    """A mean's variance is its units' own, or more where earlier days show that the baseline moves."""
    numbers, slot = np.unique(day, return_inverse=True)
    slot = slot.reshape(day.shape)
    count, total = (sums_by(slot, x.sum(-1), len(numbers)) for x in (results.count, results.total))
    day_mean = np.take_along_axis(ratio(total, count), slot, -1)[..., None]
    between = results.count * (ratio(results.total, results.count) - day_mean) ** 2
    noise = ratio((results.squares + between).sum((-2, -1)), count.sum(-1))[..., None]

    order = np.argsort(np.where(count > 0, -numbers, 1), -1)[
        ..., : max(1, (count > 0).sum(-1).max())
    ]
    count, total = (np.take_along_axis(x, order, -1) for x in (count, total))
    total = total * (count > 0)
    mean = ratio(total * np.sign(total.sum(-1, keepdims=True)), count)
    moves = np.where(count[..., 1:] > 0, np.abs(np.diff(mean)), np.inf)[..., _RECENT:]
    scatter = (_median(moves, least=_WEEK - 2) / _MEDIAN_MOVE) ** 2
    return _Days(numbers[order], count, mean, np.maximum(ratio(noise, count), scatter))


def _median(values: Floats, least: int) -> Floats:
    """Of the finite ones, [..., 1]. It is 0 where they are too few."""
    number = np.isfinite(values).sum(-1, keepdims=True)
    if not (number >= least).any():
        return np.zeros(number.shape)
    middle = np.concatenate([(number - 1) // 2, number // 2], -1)
    medians = np.take_along_axis(np.sort(values), middle, -1).mean(-1, keepdims=True)
    return np.where(number >= least, medians, 0)


def _drop(days: _Days, recent: Array, earlier: Array) -> Floats:
    """The part by which the recent days' mean is lower, or 0 if that may be chance, [...]."""
    counts = days.count * recent, days.count * earlier
    weights = [ratio(each, each.sum(-1, keepdims=True)) for each in counts]
    ours, theirs = ((each * days.mean).sum(-1) for each in weights)
    error = np.sqrt(((weights[0] + weights[1]) ** 2 * days.variance).sum(-1))
    return np.asarray(ratio(theirs - ours, theirs) * (theirs - ours > _CLEAR * error))
