"""Limit how much traffic changes arm from one batch to the next."""

import numpy as np

from distill.advice.situation import Situation
from distill.experiment.belief import Floats
from distill.experiment.constraints import Constraints

_USUAL_MOVE = 0.23  # with up to _FEW_ARMS; with more, most arms must be dropped, and sooner
_FEW_ARMS = 10
_AFFORDABLE = 0.125  # of the gain that the units left can bring
_BISECTIONS = 30


def moderated(target: Floats, situation: Situation, limits: Constraints) -> Floats:
    """Go only part of the way, unless that wastes much of the traffic that is left.

    Later batches can go on moving, so only this batch's part of the budget counts as wasted.
    """
    usual = _USUAL_MOVE * max(1, target.shape[-1] / _FEW_ARMS) ** 0.5
    shares = _toward(target, _staying(situation, limits), usual, situation)
    ours, best = situation.gain(np.stack([shares, target]))
    waste = (
        (1 - ours / np.maximum(best, 1e-300))
        * situation.horizon.batch_size
        / situation.horizon.budget
    )
    farther = 1 - _AFFORDABLE / np.maximum(waste, _AFFORDABLE)
    return shares + (farther * (best > 0))[..., None] * (target - shares)


def within(
    most: float, target: Floats, situation: Situation, wished: Constraints, required: Constraints
) -> Floats:
    """A hard cap. Only the `required` limits can override it, and then by as little as they must."""
    least = _staying(situation, required)
    start = _toward(_staying(situation, wished), least, most, situation)
    return _toward(target, start, most, situation)


def _staying(situation: Situation, limits: Constraints) -> Floats:
    """The split nearest to the last one."""
    assert situation.last_split is not None
    return limits.project(situation.last_split[..., situation.live])


def _toward(target: Floats, start: Floats, most: float, situation: Situation) -> Floats:
    """As far along the line as keeps the move within `most`. The move is convex along it."""
    most_allowed = np.maximum(most, situation.moved(start))
    low, high = np.zeros_like(most_allowed), np.ones_like(most_allowed)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        fits = situation.moved(start + middle[..., None] * (target - start)) <= most_allowed
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    arrived = situation.moved(target) <= most_allowed
    return np.where(arrived[..., None], target, start + low[..., None] * (target - start))
