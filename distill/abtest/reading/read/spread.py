"""The spread of sums that came with no squares, from how their rows scatter."""

import numpy as np

from distill.base.arrays import Array, Floats, ratio

_LEAST_FREEDOM = 3


def variance_between_rows(count: Floats, total: Floats, arm: Array, batch: Array) -> float | None:
    """One unit's variance: a row's mean scatters by that over its count. None with too few rows.

    A moving baseline would pass for noise, so it is taken out if enough rows are left. The estimate
    is widened, as Student's t is against the normal, for the few rows that it rests on.
    """
    count, total, arm, batch = (each[count > 0] for each in (count, total, arm, batch))

    def centred(values: Floats, group: Array) -> Floats:
        sums, units = (np.bincount(group, each).astype(float) for each in (count * values, count))
        return values - ratio(sums, units)[group]

    residual, freedom = centred(total / count, arm), len(count) - len(np.unique(arm))
    batch_effects = len(np.unique(batch)) - 1
    if freedom - batch_effects >= 2 * _LEAST_FREEDOM:
        residual, freedom = centred(residual, batch), freedom - batch_effects
    scatter = float(count @ residual**2)
    if freedom < _LEAST_FREEDOM or scatter == 0:
        return None
    return scatter / freedom * (1 + 4.5 / (freedom - 1))
