"""What the counts show of how the traffic was split over time. Counts are [..., strata, arms].

A *period* is a run of strata that had one and the same split.
"""

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Array, Floats, ratio

_SLIVER = 0.05  # of a typical stratum's units, or of a batch's if that is less
_DROPPED = 0.1  # of its earlier share: an arm with less has only stray units
_MISSED = 5.0  # units that an arm must go without, before that is more than chance
_FLAG_STEP = 0.001  # of the traffic: the coarsest weight of any flag system
_SAME_SPLIT = 4.0  # standard errors between two strata's shares


def slivers(count: Floats, batch_size: ArrayLike) -> Array:
    """Which strata hold next to no units, such as the first minutes of a day, [..., strata].

    `batch_size` is [...], and 0 where it is unknown.
    """
    units, batch = count.sum(-1), np.where(batch_size, batch_size, np.inf)
    typical = ratio((units**2).sum(-1), units.sum(-1))  # the size of a typical unit's stratum
    return units < _SLIVER * np.minimum(typical, batch)[..., None]


def trailing(strata: Array) -> Array:
    """The marked strata that no unmarked one follows, [..., strata]."""
    return np.logical_and.accumulate(strata[..., ::-1], -1)[..., ::-1]


def last_period(count: Floats) -> Floats:
    """Each arm's units since the split last changed, [..., arms]."""
    since = count[..., ::-1, :].cumsum(-2)
    earlier, later = count[..., ::-1, :], since - count[..., ::-1, :]
    sizes = [each.sum(-1, keepdims=True) for each in (earlier, later)]
    share = ratio(since, since.sum(-1, keepdims=True))
    gap = np.abs(ratio(earlier, sizes[0]) - ratio(later, sizes[1]))
    alike = gap**2 * sizes[0] * sizes[1] <= _SAME_SPLIT**2 * share * (1 - share) * sum(sizes)
    return (earlier * np.logical_and.accumulate(alike.all(-1, keepdims=True), -2)).sum(-2)


def after_dropping(count: Floats) -> Array:
    """Which cells come after their arm's traffic had ended for good."""
    before = count.cumsum(-2) - count
    expected = ratio(before, before.sum(-1, keepdims=True)) * count.sum(-1, keepdims=True)
    backwards = np.s_[..., ::-1, :]
    idle = np.logical_and.accumulate((count <= _DROPPED * expected)[backwards], -2)[backwards]
    missed = expected[backwards].cumsum(-2)[backwards]
    return np.logical_or.accumulate(idle & (missed >= _MISSED), -2)


def after_ratio_changed(own: Floats, other: Floats, traffic: Floats) -> Array:
    """Which strata come after a change in the ratio of two arms' units, for [..., strata, arms].

    Chance and a flag's rounding are no change. Each stratum is tested against all before it, which
    finds a sudden change, and so is all that follows it, which finds a slight one that lasts.
    `traffic` is the units of all arms, [..., strata, 1].
    """
    pair = own + other
    own_before, pair_before = own.cumsum(-2) - own, pair.cumsum(-2) - pair
    rounding = _FLAG_STEP * ratio(traffic.cumsum(-2) - traffic, pair_before)

    def z(own_now: Floats, pair_now: Floats) -> Floats:
        part = ratio(own_before + own_now, pair_before + pair_now)
        gap = np.abs(ratio(own_now, pair_now) - ratio(own_before, pair_before)) - rounding
        size = ratio(pair_now * pair_before, pair_now + pair_before)
        return gap * np.sqrt(ratio(size, part * (1 - part)))

    strata = (traffic > 0).sum(-2, keepdims=True).clip(1)
    beyond_chance = np.sqrt(2 * np.log(600 * strata))  # 4 for five strata
    lasting = z(own.sum(-2, keepdims=True) - own_before, pair.sum(-2, keepdims=True) - pair_before)
    sharpest = (lasting > beyond_chance) & (lasting == lasting.max(-2, keepdims=True))
    return np.logical_or.accumulate((z(own, pair) > beyond_chance) | sharpest, -2)


def steadiest_arm(count: Floats) -> Array:
    """The position of the arm that kept the most traffic in its leanest stratum, [..., 1].

    If every arm missed some stratum, it is the largest.
    """
    leanest = np.where(slivers(count, 0)[..., None], np.inf, count).min(-2)
    ran_throughout = (leanest > 0).any(-1, keepdims=True)
    return np.where(ran_throughout, leanest, count.sum(-2)).argmax(-1, keepdims=True)


def any_ratio_changed(count: Floats, *, dropping_counts: bool) -> Array:
    """Whether the ratio of any two arms has changed, [...]."""
    anchors = np.take_along_axis(count, steadiest_arm(count)[..., None], -1)
    runs = True if dropping_counts else ~after_dropping(count)
    changed = after_ratio_changed(count * runs, anchors * runs, count.sum(-1, keepdims=True))
    return np.asarray(changed.any((-2, -1)))
