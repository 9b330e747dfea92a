"""Limit how much traffic changes arm from one batch to the next."""

from dataclasses import replace
from functools import partial

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.constraints import Constraints
from distill.stats.maximum import COARSE
from distill.stats.splitting.problem import DecisionProblem, traffic_moved

# Tuned so that the pick's regret is within about a point of that with no limit on moves.
_USUAL_MOVE = 0.23  # with up to _FEW_ARMS; with more, most arms must be dropped, and sooner
_FEW_ARMS = 10
_AFFORDABLE = 0.125  # of the gain that the units left can bring
_BISECTIONS = 30
_ROUNDING = 1e-12  # of a move, which stays level along the line while a forced one is made
_CLEAR_LOSER = 0.02  # of the leader's chance of being best
_DROPPED = 0.25  # of an even split's share


def comebacks(problem: DecisionProblem) -> Array:
    """The clear losers that have had little traffic of late, and should get none back."""
    chance, last = problem.probability_best, problem.last_split
    losing = chance < _CLEAR_LOSER * chance.max(-1, keepdims=True)
    exempt = problem.is_control | problem.restarted | ~problem.has_run
    return losing & (last < _DROPPED / chance.shape[-1]) & ~exempt


def without_comebacks(shares: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
    """A policy sees little at stake in a decided test, and may spend the traffic on any arm."""
    last = problem.last_split
    back = comebacks(problem) & (shares > last)
    others = (shares + 1e-12) * ~back * ~limits.fixed
    excess = back * (shares - np.maximum(last, limits.floor)) * others.any(-1, keepdims=True)
    recipients = ratio(others, others.sum(-1, keepdims=True))
    return shares - excess + excess.sum(-1, keepdims=True) * recipients


def moderated(target: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
    """Go only part of the way, unless that wastes much of the traffic that is left.

    Later batches can go on moving, so only this batch's part of the budget counts as wasted.
    """
    if not problem.stratified:
        return target
    usual = _USUAL_MOVE * max(1, target.shape[-1] / _FEW_ARMS) ** 0.5
    shares = _toward(target, limits.project(problem.last_split), usual, problem)
    is_short = (shares != target).any(-1)
    if not is_short.any():
        return shares
    ours, best = np.zeros((2, len(shares)))
    short = replace(problem.of(is_short), quadrature=COARSE)  # a tuned rule needs few digits
    ours[is_short], best[is_short] = short.gain(np.stack([shares, target])[:, is_short])
    lost = 1 - ours / np.maximum(best, 1e-300)
    waste = lost * problem.batch_size / problem.budget
    farther = 1 - _AFFORDABLE / np.maximum(waste, _AFFORDABLE)
    return shares + (farther * (best > 0))[..., None] * (target - shares)


def within(
    most: float,
    target: Floats,
    problem: DecisionProblem,
    wished: Constraints,
    required: Constraints,
) -> Floats:
    """A hard cap. Only the `required` limits can override it, and then by as little as they must."""
    least = required.project(problem.last_split)
    start = _toward(wished.project(problem.last_split), least, most, problem)
    return _toward(target, start, most, problem)


def _toward(target: Floats, start: Floats, most: float, problem: DecisionProblem) -> Floats:
    """As far along the line as keeps the move within `most`. The move is convex along it."""
    moved = partial(traffic_moved, problem.last_split)
    most_allowed = np.maximum(most, moved(start) + _ROUNDING)
    arrived = moved(target) <= most_allowed
    if arrived.all():
        return target
    low, high = np.zeros_like(most_allowed), np.ones_like(most_allowed)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        fits = moved(start + middle[..., None] * (target - start)) <= most_allowed
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return np.where(arrived[..., None], target, start + low[..., None] * (target - start))
