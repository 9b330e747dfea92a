"""The types of arrays, and the few operations on them that numpy lacks.

Training and export run the statistics on *stand-ins* for arrays, which take numpy's calls and turn
them into torch operations or ONNX nodes. See `policy/stand_ins`.
"""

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


def positions(values: Array) -> Floats:
    """Each cell's position along the last axis, from 0. A stand-in may not know that axis's length."""
    return np.ones_like(values, float).cumsum(-1) - 1


def width(values: Array) -> Floats:
    """The length of the last axis, [..., 1]."""
    return np.ones_like(values, float).sum(-1, keepdims=True)


def is_stand_in(values: object) -> bool:
    return hasattr(values, "has_values")


def has_values(values: object) -> bool:
    """False while a graph is being recorded, since its inputs come later."""
    return getattr(values, "has_values", True)


def surely_none(mask: Array) -> bool:
    """Whether no cell of a mask is set, so that work can be skipped. A graph can never be sure."""
    return has_values(mask) and not mask.any()


def sums_by(group: Array, values: Floats, groups: int) -> Floats:
    """From [..., items] to [..., groups], where `group` numbers each item's."""
    rows = np.arange(group[..., 0].size).reshape(*group.shape[:-1], 1)
    sums = np.bincount((rows * groups + group).ravel(), values.ravel(), rows.size * groups)
    return np.asarray(sums, float).reshape(*group.shape[:-1], groups)
