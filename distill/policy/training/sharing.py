"""Share a step's groups of states among processes.

Each group that a process touches has a fixed cost, so a slice of every group for everyone would scale
poorly. The groups are laid end to end by their cost instead, and each process takes one stretch.
"""

from collections.abc import Sequence

import numpy as np

from distill.base.arrays import Floats

# Fitted to timings, in units of what one more arm of one state costs.
_FOR_A_PASS, _FOR_A_STATE = 900, 2
_SLIVER = 0.08  # of a process's stretch: a cut this near a group's end moves there


def cost(states: float, arms: int, batches: int) -> float:
    """About how long a group of states takes to play, in arbitrary units."""
    return batches * (_FOR_A_PASS + states * (_FOR_A_STATE + arms))


def parts_of(costs: Sequence[float], rank: int, processes: int) -> Floats:
    """The part of each group that is this process's. Over all processes, each group's parts sum to 1."""
    edges = np.cumsum([0.0, *costs])
    edges = edges / edges[-1] * processes

    def cut(at: int) -> float:
        nearest = edges[np.abs(edges - at).argmin()]
        return nearest if abs(nearest - at) < _SLIVER else at

    return np.diff(edges.clip(cut(rank), cut(rank + 1))) / np.diff(edges)
