"""How much each stratum counts in an arm's evidence.

These are variance-stabilising weights, as in Hadad, Hirshberg, Zhan, Wager and Athey (2021). They
depend on counts alone. A weight that fell with its stratum's own variance would make days with a large
order count less, and so favour the arm with the lighter tail.
"""

import numpy as np

from distill.base.arrays import Array, Floats, ratio

# An arm whose traffic has dwindled keeps its variance for when it may return, and never spends it
# all on a tiny last cell. These are parts of its earlier information for each of the test's units.
# Any values are valid; these gave the most power in simulations.
_MAY_RETURN, _TOO_THIN = 0.5, 0.25
# Once others are dropped, a pair that stays learns faster, so early strata spend less. These were
# tuned in the same way.
_MOST_GROWTH, _EAGERNESS = 3.0, 1.5
_BEST_RATE = 0.25  # a pair's effective units for each of the test's, if it has all the traffic
_NOTHING_KEPT = 1e-30  # in place of 0, which has no log


def stabilising_weights(
    size: Floats, units: Floats, planned_units: float | Floats, narrows: Array
) -> tuple[Floats, Floats]:
    """Each stratum's weight, and the variance that is spent up to it, [..., strata, arms].

    If one unit's outcome has a variance of 1, so has the weighted sum of scores at the planned end. Of
    the variance that is left, a stratum spends the part that it holds of what is still to come, had
    the split stayed as it is.

    Args:
        size: the pair's effective units, [..., strata, arms].
        units: of all arms, [..., strata, 1].
        planned_units: of the whole test, [...].
        narrows: whether the traffic is expected to gather on fewer arms, [...].
    """
    planned = np.expand_dims(planned_units, (-2, -1))
    seen = units.cumsum(-2)
    before, later = seen - units, (planned - seen).clip(0)
    rate, earlier_rate = ratio(size, units), ratio(size.cumsum(-2) - size, before)
    later_rate = np.maximum(rate, _MAY_RETURN * earlier_rate)
    if narrows.any():
        part_left = narrows[..., None, None] * ratio(later, seen + later)
        later_rate = later_rate * _expected_growth(later_rate, part_left)
    to_come = np.maximum(size + later * later_rate, _TOO_THIN * (units + later) * earlier_rate)

    within_plan = before < planned
    log_kept = np.log((1 - within_plan * ratio(size, to_come)).clip(_NOTHING_KEPT))
    left = np.exp(log_kept.cumsum(-2) - log_kept)  # what the earlier strata have kept
    # Past the plan, the same number of units again would spend another 1.
    whole_plan = planned * np.maximum(rate, earlier_rate)
    squared = np.where(within_plan, ratio(left, to_come), ratio(np.ones_like(left), whole_plan))
    return np.sqrt(squared), (squared * size).cumsum(-2)


def _expected_growth(rate: Floats, part_left: Floats) -> Floats:
    """How much faster a pair will learn once others are dropped: room ^ (eagerness x part_left).

    The room is how much faster it would learn with all the traffic.
    """
    room = np.minimum(ratio(np.full_like(rate, _BEST_RATE), rate), _MOST_GROWTH)
    return room ** (_EAGERNESS * part_left)
