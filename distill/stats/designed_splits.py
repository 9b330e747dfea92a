"""Whether counts fit a split that someone chose. Counts and splits are [..., arms].

That is an even split, or the advice's first, within the user's limits; even challengers beside a
control with a simple share, such as 90 to 10; or whole tenths, once there are so many units that few
splits would fit by chance.
"""

import math
from collections.abc import Iterable

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.constraints import Constraints
from distill.stats.first_split import control_weight

FLAG_TOTALS = (100, 1000, 10_000, 100_000)  # what flag systems' whole weights sum to
# The z that one fixed split in ten thousand exceeds, and one in four hundred. The second is for the simple
# ratios, which are so many that counts fit one by chance more often.
_FITS, _FITS_A_RATIO = 3.7, 2.8
_STRAY = 0.001  # of the largest arm's units: an arm with fewer is no part of the split
# What people give the control, where the others share the rest evenly: a share, or a multiple of another's.
_SHARES = np.array([1, 2, 5, 10, 20, 25, 30, 100 / 3, 40, 50]) / 100
_MULTIPLES = (2, 3, 4, 1 / 2)
# The control's share in the totals of three arms that followed the advice. They often pass for 40, 30 and 30.
_ADAPTED = (0.35, 0.45)
_TENTHS_BY_CHANCE = 0.05  # the most often that just any split may pass for one in whole tenths


def surprise(counts: Floats, split: Floats, enough: float = -np.inf) -> Floats:
    """Pearson's chi-squared as a z (Wilson and Hilferty), against the nearest rounding of the split.

    No rounding is tried if the split itself fits well `enough`.
    """
    total = counts.sum(-1, keepdims=True)
    freedom = np.maximum(1, np.count_nonzero(split + counts, axis=-1) - 1)

    def z(shares: Floats) -> Floats:
        expected, variance = total * shares, 2 / (9 * freedom)
        chi_squared = ((counts - expected) ** 2 / np.maximum(expected, 5)).sum(-1)
        return np.asarray(((chi_squared / freedom) ** (1 / 3) - 1 + variance) / variance**0.5)

    found = z(split)
    for steps in FLAG_TOTALS if (found > enough).any() else ():
        low, high = np.floor(split * steps + 1e-6), np.ceil(split * steps - 1e-6)
        nearest = np.clip(np.round(ratio(counts, total) * steps), low, high)
        found = np.minimum(found, z(_normalised(nearest)))
    return found


def fits_a_designed_split(counts: Floats, is_control: Array, limits: Constraints) -> Array:
    """Whether they fit an even split, the advice's first, or a simple ratio, [...].

    Totals over splits that adapted seldom do. A simple ratio sets the control apart, or is in whole tenths.
    """
    ran = counts > _STRAY * counts.max(-1, keepdims=True)
    counts, arms = counts * ran, ran.sum(-1, keepdims=True)
    others = np.maximum(arms - 1, 1)
    firsts = [control_weight(others, late=late) for late in (False, True)]

    def with_one_apart(multiple: Floats | float) -> Floats:
        return _normalised(ran * np.where(is_control, multiple, 1.0))

    usual = [with_one_apart(each) for each in (np.ones(1), *firsts)]
    usual += [_normalised(ran * limits.project(each)) for each in usual]
    fits = (arms[..., 0] < 2) | _fits_any(counts, usual, _FITS)
    if fits.all():
        return np.asarray(fits)

    odds = [others * part / (1 - part) for part in (*_SHARES, *(1 - _SHARES))]
    is_simple = _fits_any(counts, map(with_one_apart, (*_MULTIPLES, *odds)), _FITS_A_RATIO)
    controls = (_normalised(counts) * is_control).sum(-1)
    as_if_adapted = (arms[..., 0] == 3) & (_ADAPTED[0] < controls) & (controls < _ADAPTED[1])
    return np.asarray(fits | ((is_simple | _fits_tenths(counts)) & (controls > 0) & ~as_if_adapted))


def _fits_any(counts: Floats, splits: Iterable[Floats], limit: float) -> Array:
    fits = np.zeros(counts.shape[:-1], bool)
    for split in splits:
        if not fits.all():
            fits |= surprise(counts, split, limit) <= limit
    return fits


def _fits_tenths(counts: Floats) -> Array:
    """As 50, 30 and 20 do. There must be so many units that most splits would not."""
    tenths = np.round(10 * _normalised(counts)) / 10
    freedom, total = np.maximum((counts > 0).sum(-1) - 1, 1), np.maximum(counts.sum(-1), 1)
    is_whole = np.isclose(tenths.sum(-1), 1) & ((tenths > 0) == (counts > 0)).all(-1)
    # The volume of the shares that would fit, over that of one cell of the grid.
    radius = (_FITS_A_RATIO + np.sqrt(freedom)) / np.sqrt(total) * 10
    ball = freedom / 2 * math.log(math.pi) - np.vectorize(math.lgamma)(freedom / 2 + 1)
    stretch = np.log(np.where(tenths > 0, tenths, 1)).sum(-1) / 2
    is_rare = ball + freedom * np.log(radius) + stretch < math.log(_TENTHS_BY_CHANCE)
    return np.asarray(is_whole & is_rare & (surprise(counts, tenths, np.inf) <= _FITS_A_RATIO))


def _normalised(weights: Floats) -> Floats:
    return ratio(weights, weights.sum(-1, keepdims=True))
