"""The control's part in the advice's first split."""

import numpy as np

from distill.base.arrays import Array, Floats, ratio

# With m challengers, the control gets m to this power times a challenger's share. The square-root
# rule has 0.5, but a control can catch up once arms have been dropped.
_POWER = 0.2
# Under late outcomes it cannot. This is tuned on simulated tests of 3 to 20 arms: more for the
# control raises the pick's regret above an even split's.
_WHEN_LATE = 1.2
_CLOSE = 0.08  # as a part of the advised weight: about half the way from `_WHEN_LATE` to even


def control_weight(challengers: int | Array, *, late: bool) -> Floats:
    """The control's first share, over a challenger's."""
    if late:
        return np.where(challengers > 2, _WHEN_LATE, 1.0)
    return np.maximum(1, challengers) ** _POWER


def began_for_dropping(count: Floats, is_control: Array) -> Array:
    """Whether the first units of [..., strata, arms] show the advice's split for late outcomes."""
    first = np.take_along_axis(count, count.any(-1, keepdims=True).argmax(-2, keepdims=True), -2)
    controls, others = ((first * arms).sum((-2, -1)) for arms in (is_control, ~is_control))
    challengers = count.shape[-1] - 1
    seen = ratio(challengers * controls, others)
    return np.asarray((np.abs(seen / _WHEN_LATE - 1) < _CLOSE) & (challengers > 2))
