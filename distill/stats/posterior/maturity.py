"""Whether the last days' units have had too little time to convert."""

import numpy as np

from distill.base.arrays import Array, ratio
from distill.base.messages import opt
from distill.stats.checks import LATE_OUTCOMES, NEEDS_A_WINDOW, Check
from distill.stats.results import Results

_WEEK, _RECENT = 7, 3  # dates
_MEDIAN_MOVE = 0.954  # between two normal values, in their standard deviation
_DROP = 0.1  # of the earlier days' mean
_CLEAR, _BY_CHANCE = 3.0, 2.5  # standard errors
_NO_FALL = Check(LATE_OUTCOMES, "ok", "Outcomes do not fall off on the last dates.")


def check_recent_days(results: Results, days: Array) -> Check | None:
    """A warning if the outcome falls off toward the end, with the last day lowest.

    A weekend does that too, so where there is a week before, the same weekdays must be higher in it.

    Args:
        days: each stratum's day, counted from the first.
    """
    if np.isnan(results.squares).any():
        return None
    days, day = np.unique(days, return_inverse=True)
    whole = results.regrouped(day[:, None], np.zeros(1, int), (), ("all",))
    ran = whole.count[:, 0] > 0
    days, count, total = days[ran], whole.count[ran, 0], whole.total[ran, 0]
    if len(days) < 2:
        return None
    total = total * np.sign(total.sum())
    means = total / count
    # The variance of a day's mean: its units' own, or more where earlier days show that the baseline moves.
    moves = np.abs(np.diff(means[:-_RECENT]))
    scatter = (np.median(moves) / _MEDIAN_MOVE) ** 2 if len(moves) >= _WEEK - 2 else 0
    variance = np.maximum(ratio(whole.squares.sum(), count.sum()) / count, scatter)
    if (means[-1] - means > _BY_CHANCE * np.sqrt(variance + variance[-1])).any():
        return _NO_FALL

    def drop(recent: Array, earlier: Array) -> float:
        """The part by which the recent days' mean is lower, or 0 if that may be chance."""
        weights = [count * mask / count[mask].sum() for mask in (recent, earlier)]
        ours, theirs = (each @ means for each in weights)
        error = np.sqrt((weights[0] + weights[1]) ** 2 @ variance)
        return float(1 - ours / theirs) if theirs - ours > _CLEAR * error and theirs > 0 else 0.0

    place = np.arange(len(days))[::-1]
    for length in range(1, min(_RECENT, len(days) // 2) + 1):
        recent, just_before = place < length, (place >= length) & (place < _WEEK)
        same_weekdays = ~recent & np.isin(days % _WEEK, days[recent] % _WEEK)
        lower = min(drop(recent, each) for each in (just_before, same_weekdays) if each.any())
        if lower >= _DROP:
            period = "date has" if length == 1 else f"{length} dates have"
            message = (
                f"the last {period} a mean that is {lower:.0%} below earlier ones. If recent units have had "
                f"less time to convert, {NEEDS_A_WINDOW}, or "
                f"{opt.outcomes('immediate')} if none come late"
            )
            return Check(LATE_OUTCOMES, "warning", message)
    return _NO_FALL
