"""Be fair to arms that are exactly tied."""

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Array, Floats
from distill.stats.constraints import Constraints
from distill.stats.splitting.problem import DecisionProblem

_NEARLY_EVEN = 1.25


def with_ties_dealt(
    shares: Floats, problem: DecisionProblem, limits: Constraints, seed: int
) -> tuple[Floats, Array]:
    """The shares, and for each experiment whether chance decided part of them."""
    alike = [problem.merit, problem.sigma, problem.kappa, problem.is_control]
    alike += [limits.floor, limits.fixed, problem.last_split]
    columns = np.stack(np.broadcast_arrays(*alike), -1)
    shares, dealt = shares.copy(), np.zeros(len(shares), bool)
    for test in np.flatnonzero((np.diff(np.sort(problem.merit)) == 0).any(-1)):
        groups = np.unique(columns[test], axis=0, return_inverse=True)[1].ravel()
        shares[test], dealt[test] = _fair_split(shares[test], groups, np.random.default_rng(seed))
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
