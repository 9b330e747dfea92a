"""Bring a policy's proposal within the constraints, at little cost in value."""

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.ascent import ascend, slope_by_share
from distill.stats.belief import spread
from distill.stats.constraints import Constraints
from distill.stats.maximum import COARSE, expected_maximum
from distill.stats.splitting.problem import DecisionProblem

_GOOD_ENOUGH = 0.998  # of the best constrained gain
_DECIDED = 1e-6  # a gain below this part of the largest sigma is none
_STEPS = 30
_STARTS = 8  # besides the proposal
_OUTSIDE_SUPPORT = 0.15  # the weight that a start spreads over all arms, so that any can come back
_BLENDS = np.linspace(0, 1, 9)[:, None, None]
_ARMS_AT_ONCE = 4000  # experiments x arms in one search, so that memory stays flat


def fitted_at_little_cost(
    proposal: Floats, problem: DecisionProblem, limits: Constraints
) -> Floats:
    """The policy's proposal within the constraints, by projected ascent on V.

    Scaling it to fit can waste traffic: once one arm has a third, the best use of the rest changes.
    So it moves toward the constrained optimum of V, just until little value is lost. With a
    control the split serves the comparisons, which V knows nothing of, so it is only scaled.
    """
    if limits.bind_nothing:
        return proposal
    if problem.is_control.any():
        return limits.project(proposal)
    shares, outside = proposal.copy(), np.flatnonzero(~limits.allow(proposal))
    # With no control, no arm is worse than it, so all experiments have the same limits.
    shared = Constraints(*(np.atleast_2d(each)[0] for each in (limits.floor, limits.fixed)))
    size = max(1, _ARMS_AT_ONCE // proposal.shape[-1])
    for rows in (outside[first : first + size] for first in range(0, len(outside), size)):
        state = problem.merit[rows], problem.sigma[rows], problem.kappa[rows]
        shares[rows] = _searched(proposal[rows], shared, *state)
    return shares


def _searched(
    proposal: Floats, limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats
) -> Floats:
    """Arrays are [experiments, arms]. The splits that are tried have an axis before those."""
    # The search takes or undoes a step by its value's last digits, so those must not be noise.
    scale = np.maximum(sigma.max(-1, keepdims=True), 1e-300)
    behind = np.maximum(mu - mu.max(-1, keepdims=True), -1e9 * scale)
    state = proposal, behind / scale, sigma / scale, kappa
    proposal, mu, sigma, kappa = (np.ldexp(m.round(7), e) for m, e in map(np.frexp, state))
    tests, arms = np.arange(len(mu)), mu.shape[-1]

    def evaluate(allocation: Floats) -> tuple[Floats, Floats]:
        share = np.maximum(allocation, 1e-9).reshape(-1, *mu.shape)
        v = spread(sigma, share * kappa)
        maximum = expected_maximum(mu, v, COARSE)
        slope = slope_by_share(maximum.by_v, v, share, kappa)
        return maximum.gain.reshape(allocation.shape[:-1]), slope.reshape(allocation.shape)

    fitted = limits.project(proposal)
    others = limits.project(_supports(limits, mu, sigma, kappa) + _OUTSIDE_SUPPORT / arms)
    promising = np.argsort(-evaluate(others)[0], axis=0, kind="stable")[:_STARTS]
    starts = np.concatenate([[fitted], others[promising, tests]]).reshape(-1, arms)
    ends, values = ascend(
        starts, evaluate, limits.project, floor=limits.floor, steps=_STEPS, library=np
    )
    values = values.reshape(-1, len(tests))
    best = ends.reshape(-1, *mu.shape)[values.argmax(0), tests]
    blends = fitted + _BLENDS * (best - fitted)
    gains = expected_maximum(mu, spread(sigma, blends * kappa)).gain
    nearest = blends[(gains >= _GOOD_ENOUGH * gains[-1]).argmax(0), tests]
    # Where V is flat, the policy's answer is the sensible one.
    return np.where(values.max(0)[:, None] <= _DECIDED, fitted, nearest)


def _supports(limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats) -> Array:
    """Sets of promising free arms: single ones, pairs, and ever longer lists. V is not concave."""
    v, arms = spread(sigma, kappa / 2) + 1e-300, mu.shape[-1]
    with np.errstate(over="ignore"):
        distance = (mu.max(-1, keepdims=True) - mu + v.max(-1, keepdims=True) / 4) / v
    rank = np.argsort(np.argsort(np.where(limits.fixed, np.inf, distance)))
    few = range(min(5, arms))
    pairs = [(rank == first) | (rank == second) for first in few for second in few[first:]]
    lengths = sorted({min(round(1.5**power), arms) for power in range(3, 24)})
    return np.array([*pairs, *(rank < length for length in lengths)])
