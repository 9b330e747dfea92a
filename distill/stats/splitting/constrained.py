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
_BLENDS = np.linspace(0, 1, 9)[:, None]


def fitted_at_little_cost(
    proposal: Floats, problem: DecisionProblem, limits: Constraints
) -> Floats:
    """The policy's proposal within the constraints, by projected ascent on V.

    Scaling it to fit can waste traffic: once one arm has a third, the best use of the rest changes.
    So it moves toward the constrained optimum of V, just until little value is lost. With a
    control the split serves the comparisons, which V knows nothing of, so it is only scaled.
    """
    if problem.is_control.any():
        return limits.project(proposal)
    tests = zip(proposal, problem.merit, problem.sigma, problem.kappa, strict=True)
    return np.array([x if limits.allow(x) else _searched(x, limits, *state) for x, *state in tests])


def _searched(
    proposal: Floats, limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats
) -> Floats:
    # The search takes or undoes a step by its value's last digits, so those must not be noise.
    scale = max(sigma.max(), 1e-300)
    state = proposal, (mu - mu.max()).clip(-1e9 * scale) / scale, sigma / scale, kappa
    proposal, mu, sigma, kappa = (np.ldexp(m.round(7), e) for m, e in map(np.frexp, state))

    def evaluate(allocation: Floats) -> tuple[Floats, Floats]:
        share = np.maximum(allocation, 1e-9)
        v = spread(sigma, share * kappa)
        maximum = expected_maximum(mu, v, COARSE)
        return maximum.gain, slope_by_share(maximum.by_v, v, share, kappa)

    fitted = limits.project(proposal)
    others = limits.project(_supports(limits, mu, sigma, kappa) + _OUTSIDE_SUPPORT / len(mu))
    promising = np.argsort(-evaluate(others)[0], kind="stable")[:_STARTS]
    starts = np.vstack([fitted, others[promising]])
    ends, values = ascend(
        starts, evaluate, limits.project, floor=limits.floor, steps=_STEPS, library=np
    )
    if values.max() <= _DECIDED:  # V is flat, and the policy's answer is the sensible one
        return fitted
    blends = fitted + _BLENDS * (ends[values.argmax()] - fitted)
    gains = expected_maximum(mu, spread(sigma, blends * kappa)).gain
    return blends[(gains >= _GOOD_ENOUGH * gains[-1]).argmax()]


def _supports(limits: Constraints, mu: Floats, sigma: Floats, kappa: Floats) -> Array:
    """Sets of promising free arms: single ones, pairs, and ever longer lists. V is not concave."""
    v = spread(sigma, kappa / 2) + 1e-300
    with np.errstate(over="ignore"):
        distance = (mu.max() - mu + v.max() / 4) / v
    rank = np.argsort(np.argsort(np.where(limits.fixed, np.inf, distance)))
    few = range(min(5, len(mu)))
    pairs = [(rank == first) | (rank == second) for first in few for second in few[first:]]
    lengths = sorted({min(round(1.5**power), len(mu)) for power in range(3, 24)})
    return np.array([*pairs, *(rank < length for length in lengths)])
