"""Be fair to arms that are exactly tied."""

import numpy as np
from numpy.random import Generator

from distill.abtest.decision.problem import DecisionProblem
from distill.base.arrays import Array, Floats
from distill.stats.constraints import Constraints

_NEARLY_EVEN = 1.25


def with_ties_dealt(
    shares: Floats, problem: DecisionProblem, limits: Constraints, seed: int
) -> tuple[Floats, bool]:
    """The shares, [..., live arms], and whether chance decided part of them."""
    alike = [problem.merit, problem.sigma, problem.kappa, problem.is_control]
    alike += [limits.floor, limits.fixed]
    if problem.last_split is not None:
        alike.append(problem.last_split[..., problem.live])
    columns = np.stack(np.broadcast_arrays(*alike), -1)
    may_tie = (np.diff(np.sort(problem.merit)) == 0).any(-1)
    shares, dealt, rng = shares.copy(), False, np.random.default_rng(seed)
    for run in map(tuple, np.argwhere(may_tie)):
        groups = np.unique(columns[run], axis=0, return_inverse=True)[1].ravel()
        shares[run], drawn = _fair_split(shares[run], groups, rng)
        dealt |= drawn
    return shares, dealt


def _fair_split(proposal: Floats, groups: Array, rng: Generator) -> tuple[Floats, bool]:
    """The split, and whether chance decided part of it.

    A policy breaks ties by position, since it can pay to sample only some of many identical arms.
    Tied arms whose shares are close get the same share; the others' shares are dealt at random.
    """
    allocation, drawn = proposal.copy(), False
    for group in np.flatnonzero(np.bincount(groups) > 1):
        tied = groups == group
        shares = allocation[tied]
        if shares.max() <= _NEARLY_EVEN * shares.min() or shares.sum() < 1e-4:
            allocation[tied] = shares.mean()
        else:
            allocation[tied], drawn = rng.permutation(shares), True
    return allocation, drawn
