"""Limit how much traffic changes arm from one batch to the next."""

from dataclasses import replace
from functools import partial

import numpy as np

from distill.base.arrays import Array, Floats, is_stand_in, ratio, surely_none, width
from distill.stats.constraints import Constraints
from distill.stats.maximum import COARSE
from distill.stats.splitting.problem import DecisionProblem, traffic_moved

# Tuned so that the pick's regret is within about a point of that with no limit on moves.
_USUAL_MOVE = 0.23  # with up to _FEW_ARMS; with more, most arms must be dropped, and sooner
_FEW_ARMS = 10
_AFFORDABLE = 0.125  # of the gain that the units left can bring
_NEGLIGIBLE = 1e-3  # of the largest sigma: the quadrature cannot compare smaller gains
_BISECTIONS = 30
_ROUNDING = 1e-12  # of a move, which stays level along the line while a forced one is made
_CLEAR_LOSER = 0.02  # of the leader's chance of being best
_DROPPED = 0.25  # of an even split's share


def comebacks(problem: DecisionProblem) -> Array:
    """The clear losers that have had little traffic of late, and should get none back."""
    chance, last = problem.probability_best, problem.last_split
    losing = chance < _CLEAR_LOSER * chance.max(-1, keepdims=True)
    exempt = problem.is_control | problem.restarted | ~problem.has_run
    return losing & (last < _DROPPED / width(chance)) & ~exempt


def without_comebacks(shares: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
    """A policy sees little at stake in a decided test, and may spend the traffic on any arm."""
    last = problem.last_split
    back = comebacks(problem) & (shares > last)
    others = (shares + 1e-12) * ~back * ~limits.fixed
    excess = back * (shares - np.maximum(last, limits.floor)) * others.any(-1, keepdims=True)
    recipients = ratio(others, others.sum(-1, keepdims=True))
    return shares - excess + excess.sum(-1, keepdims=True) * recipients


def usual_move(arms: int | Floats) -> Floats:
    """The part of the traffic that may change arm in one batch."""
    return _USUAL_MOVE * np.maximum(1, arms / _FEW_ARMS) ** 0.5


def moderated(target: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
    """Go only part of the way, unless that wastes much of the traffic that is left.

    Later batches can go on moving, so only this batch's part of the budget counts as wasted.
    """
    if not problem.stratified:
        return target
    usual = usual_move(width(target)[..., 0])
    shares = _toward(target, limits.project(problem.last_split), usual, problem)
    is_short = (shares != target).any(-1)
    if surely_none(is_short):
        return shares
    # A tuned rule needs few digits.
    rough = replace(problem, quadrature=COARSE._replace(nodes=problem.quadrature.nodes))
    if is_stand_in(shares):
        ours, best = rough.gain(shares), rough.gain(target)
    else:
        ours, best = np.zeros((2, len(shares)))
        both = np.stack([shares, target])[:, is_short]
        ours[is_short], best[is_short] = rough.of(is_short).gain(both)
    lost = 1 - ours / np.maximum(best, 1e-300)
    waste = lost * problem.batch_size / problem.budget
    farther = 1 - _AFFORDABLE / np.maximum(waste, _AFFORDABLE)
    matters = best > _NEGLIGIBLE * problem.sigma.max(-1)
    return shares + (farther * matters)[..., None] * (target - shares)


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


def _toward(
    target: Floats, start: Floats, most: float | Floats, problem: DecisionProblem
) -> Floats:
    """As far along the line as keeps the move within `most`. The move is convex along it."""
    moved = partial(traffic_moved, problem.last_split)
    most_allowed = np.maximum(most, moved(start) + _ROUNDING)
    arrived = moved(target) <= most_allowed
    if surely_none(~arrived):
        return target
    # The chord's answer fits. It is exact from the last split, which is where a graph always starts.
    low = ratio(most_allowed - moved(start), moved(target) - moved(start))
    high = np.ones_like(low)
    for _ in range(0 if is_stand_in(low) else _BISECTIONS):
        middle = (low + high) / 2
        fits = moved(start + middle[..., None] * (target - start)) <= most_allowed
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    return np.where(arrived[..., None], target, start + low[..., None] * (target - start))
