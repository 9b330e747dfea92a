"""Be fair to arms that are exactly tied."""

from collections import defaultdict

import numpy as np

from distill.base.arrays import Array, Floats
from distill.stats.constraints import Constraints
from distill.stats.splitting.problem import DecisionProblem

_NEARLY_EVEN = 1.25


def with_ties_dealt(
    shares: Floats, problem: DecisionProblem, limits: Constraints, seed: int
) -> tuple[Floats, Array]:
    """The shares, and for each experiment whether chance decided part of them."""
    shares, dealt = shares.copy(), np.zeros(len(shares), bool)
    some_tie = np.flatnonzero((np.diff(np.sort(problem.merit)) == 0).any(-1))
    if not some_tie.size:
        return shares, dealt
    alike = [problem.merit, problem.sigma, problem.kappa, problem.is_control]
    alike += [limits.floor, limits.fixed, problem.last_split]
    columns = np.stack(np.broadcast_arrays(*alike), -1)
    for test in some_tie:
        twins = defaultdict(list)
        for arm, figures in enumerate(columns[test].tolist()):
            twins[tuple(figures)].append(arm)
        groups = [twins[figures] for figures in sorted(twins) if len(twins[figures]) > 1]
        shares[test], dealt[test] = _fair_split(shares[test], groups, seed)
    return shares, dealt


def _fair_split(proposal: Floats, groups: list[list[int]], seed: int) -> tuple[Floats, bool]:
    """The split, and whether chance decided part of it. `groups` hold the positions of tied arms.

    A policy breaks ties by position, since it can pay to sample only some of many identical arms.
    Tied arms whose shares are close get the same share; the others' shares are dealt at random.
    """
    allocation, rng = proposal.copy(), None
    for tied in groups:
        shares = allocation[tied]
        if shares.max() <= _NEARLY_EVEN * shares.min() or shares.sum() < 1e-4:
            allocation[tied] = shares.mean()
        else:
            rng = rng or np.random.default_rng(seed)
            allocation[tied] = rng.permutation(shares)
    return allocation, rng is not None
