"""What to serve once the verdict is to stop. Arrays are [experiments, all arms]."""

from typing import Literal

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.constraints import Constraints

# A test's split, the rollout, or the last split again, since a check has failed.
SplitKind = Literal["test", "rollout", "held"]


def rollout(
    picked: Array, merit: Floats, may_serve: Array, limits: Constraints
) -> tuple[Floats, Constraints]:
    """All traffic evenly to the picks, within the user's limits, and the limits that it keeps.

    If the picks' shares are all fixed, the rest goes to the best arm that is free and `may_serve`. If there
    is none, their shares count as floors.
    """
    takers, others = picked & ~limits.fixed, may_serve & ~limits.fixed
    best = np.arange(merit.shape[-1]) == np.where(others, merit, -np.inf).argmax(-1, keepdims=True)
    has_takers, has_others = takers.any(-1, keepdims=True), others.any(-1, keepdims=True)
    takers = np.where(has_takers, takers, np.where(has_others, best, picked))
    limits = Constraints(limits.floor, limits.fixed & ~takers)
    return _among(takers.astype(float), limits), limits


def held(last_split: Floats, limits: Constraints) -> Floats:
    return _among(last_split, limits)


def _among(weights: Floats, limits: Constraints) -> Floats:
    """An arm with no weight gets exactly its floor."""
    shares = limits.project(weights)
    return np.where(shares > 1e-100, shares, 0)
