"""The types of arrays, a division that allows for empty cells, and sums by group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Index = tuple[Any, ...]  # of one experiment among many. A lone experiment's is empty.
MAX_UNITS = 10**15  # whole numbers up to here are exact in float64


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    return top / np.where(bottom > 0, bottom, np.inf)


def sums_by(group: Array, values: Floats, groups: int) -> Floats:
    """From [..., items] to [..., groups], where `group` numbers each item's."""
    rows = np.arange(group[..., 0].size).reshape(*group.shape[:-1], 1)
    sums = np.bincount((rows * groups + group).ravel(), values.ravel(), rows.size * groups)
    return np.asarray(sums, float).reshape(*group.shape[:-1], groups)
