"""Sample ratio mismatch: each look's new traffic against the split that was advised for it."""

from collections.abc import Iterator
from itertools import product
from statistics import NormalDist

import numpy as np

from distill.abtest.log.looks import Look, among, in_strata, strata_of
from distill.abtest.log.state import State
from distill.base.arrays import Floats
from distill.base.text import quoted
from distill.stats.checks import SAMPLE_RATIO, Check

_FALSE_ALARMS = 0.008  # over a whole test: look k gets 1 / (k (k + 1)) of it
_FLAG_TOTALS = (100, 1000, 10_000, 100_000)  # what flag systems' whole weights sum to
_STRAY = 0.005  # of the traffic, which cached clients may send to arms that have none
_DAYS = 3  # of this many dates or more, the first may have had both the old split and the new


def sample_ratio_checks(state: State) -> Iterator[Check]:
    looks = [
        look for look in state.looks if look.advised and look.arrived and look.arrived.units.any()
    ]
    for number, look in enumerate(looks, 1):
        # A flag was set to one of the splits that were advised, and a later export may mend a count.
        splits = [np.array([split.get(arm, 0) for arm in state.arms]) for split in look.advised]
        fits = [(_surprise(*pair), *pair) for pair in product(_counts(look, state), splits)]
        z, counts, advised = min(fits, key=lambda fit: fit[0])
        if z <= -NormalDist().inv_cdf(_FALSE_ALARMS / (number * (number + 1))):
            yield Check(SAMPLE_RATIO, "ok", "The traffic fits the splits that were advised.")
            continue
        assert look.arrived is not None
        shares = counts / counts.sum()
        worst = int(np.argmax((shares - advised) ** 2 / np.maximum(advised, 1e-3)))
        places = 1 if abs(shares[worst] - advised[worst]) > 0.005 else 2
        got, wanted = f"{shares[worst]:.{places}%}", f"{advised[worst]:.{places}%}"
        message = (
            f"sample ratio mismatch: arm {quoted(state.arms[worst])} got {got} of the units up to "
            f"{quoted(look.arrived.strata[-1])}, where {wanted} was advised. If the split was set as "
            "advised, units are being lost or miscounted, which can bias the result."
        )
        yield Check(SAMPLE_RATIO, "failed", message)


def _counts(look: Look, state: State) -> Iterator[Floats]:
    """The look's units by arm: as they are now, and as they came unless they have been replaced."""
    assert state.observed is not None
    assert look.arrived is not None
    everything, strata = state.observed.results, look.arrived.strata
    versions = [in_strata(everything, among(everything.strata, strata, state.date_order))]
    corrections = [each for each in state.looks if each.overlap == "replace" and each is not look]
    if not among(strata, strata_of(corrections), state.date_order).any():
        versions.append(look.arrived)
    for count in (each.over(state.arms).count for each in versions):
        yield count.sum(0)
        if len(count) >= _DAYS and count[1:].any():
            yield count[1:].sum(0)


def _surprise(counts: Floats, advised: Floats) -> float:
    """Pearson's chi-squared as a z (Wilson and Hilferty), against the nearest rounding of the split."""
    idle = advised < 0.5 / _FLAG_TOTALS[1]
    if counts[idle].sum() <= _STRAY * counts.sum() and (~idle).sum() > 1:
        counts, advised = counts[~idle], advised[~idle] / advised[~idle].sum()
    total = counts.sum()
    candidates = [advised]
    for steps in _FLAG_TOTALS:
        low, high = np.floor(advised * steps + 1e-6), np.ceil(advised * steps - 1e-6)
        nearest = np.clip(np.round(counts / max(total, 1) * steps), low, high)
        candidates.append(nearest / max(nearest.sum(), 1))
    expected = total * np.array(candidates)
    chi_squared = ((counts - expected) ** 2 / np.maximum(expected, 5)).sum(1).min()
    freedom = max(1, int(((advised > 0) | (counts > 0)).sum()) - 1)
    variance = 2 / (9 * freedom)
    return float(((chi_squared / freedom) ** (1 / 3) - 1 + variance) / variance**0.5)
