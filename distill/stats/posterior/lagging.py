"""Whether outcomes lag behind the changes in the split, as late ones do."""

from collections.abc import Iterator

import numpy as np

from distill.base.arrays import Floats, ratio
from distill.base.messages import opt
from distill.stats import periods
from distill.stats.checks import LATE_OUTCOMES, Check, Finding
from distill.stats.posterior.estimates import noise_of
from distill.stats.results import Results

_LATE_Z = 4.0  # an adaptive split alone shifts this statistic by up to about 1
_SWEEPS = 30
_ROUNDING = 1e-9  # of a cell's units
_IN_STEP = Check(LATE_OUTCOMES, "ok", "Outcomes do not lag behind the changes in the split.")
_LAGGING = Check(
    LATE_OUTCOMES,
    "warning",
    "arms do better just after their traffic falls, as they do when outcomes come late, and that "
    f"can confirm a false winner; pass {opt.outcomes('late')}, or export rows by the date first seen",
)


def findings_on_lag(results: Results) -> Iterator[Finding]:
    """A score test of whether an arm's mean rises when its share falls.

    The regressor is the units that the arm would have had at its last share, less those that it had.
    """
    count, units = results.count, results.count.sum(-1, keepdims=True)
    share = ratio(count, units)
    last_share = np.concatenate([share[..., :1, :], share[..., :-1, :]], -2)
    owed = _without_fixed_effects(last_share * units - count, count)
    has_moved = (np.abs(owed) > _ROUNDING * units).any((-2, -1))
    if np.isnan(results.squares).any() or not has_moved.any():
        return
    noise = noise_of(results.with_late_outcomes_moved())[1][..., None, :]
    cells = np.maximum(count, 1)  # outcomes with no units at all are the clearest sign
    centre = ratio(results.total.sum(-1, keepdims=True), units)
    score = (owed * (results.total - count * centre) / cells).sum((-2, -1))
    error = np.sqrt((owed**2 * noise / cells).sum((-2, -1)))
    lags = has_moved & (np.sign(results.total.sum((-2, -1))) * score > _LATE_Z * error)
    has_changed = has_moved & periods.any_ratio_changed(count, dropping_counts=True)
    yield Finding(lags, _LAGGING)
    yield Finding(has_changed & ~lags, _IN_STEP)


def _without_fixed_effects(values: Floats, count: Floats) -> Floats:
    """Less each arm's and each stratum's effect per unit, by alternating projections."""
    by_arm, by_stratum = values.sum(-2, keepdims=True), values.sum(-1, keepdims=True)
    over_arm, over_stratum = (ratio(np.ones(1), count.sum(x, keepdims=True)) for x in (-2, -1))
    strata = np.zeros_like(by_stratum)
    for _ in range(_SWEEPS):
        arms = (by_arm - strata.swapaxes(-2, -1) @ count) * over_arm
        strata, before = (by_stratum - count @ arms.swapaxes(-2, -1)) * over_stratum, strata
        if np.abs(strata - before).max() < _ROUNDING**1.5:
            break
    return np.asarray(values - count * (arms + strata))
