"""Be fair to arms that are exactly tied."""

import numpy as np
from numpy.random import Generator

from distill.experiment.belief import Array, Floats

_NEARLY_EVEN = 1.25


def tie_groups(*columns: Floats) -> Array:
    """A label for each arm, shared by arms that agree in every column."""
    return np.unique(np.stack(columns, 1), axis=0, return_inverse=True)[1].ravel()


def fair_split(proposal: Floats, groups: Array, rng: Generator) -> tuple[Floats, bool]:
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
