"""Counts to verify an advice file on: rates and amounts, with the cells that are easy to get wrong."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Floats

_SHAPES = ((5, 2, 2), (5, 3, 4), (3, 1, 3), (16, 5, 10), (5, 24, 7), (5, 4, 100))  # of `count`


def trial_counts(rng: Generator) -> Iterator[dict[str, Floats]]:
    """Every input that an advice file may take. No two arms tie, as rounding might order those."""
    for tests, batches, arms in _SHAPES:
        count = rng.integers(200, 5000, (tests, batches, arms))
        count[1, -1, 0] = count[1, :, -1] = 0  # an arm that has stopped, and one that has not begun
        count[3:4] = 0  # a test that has not begun
        rate = rng.uniform(0.2, 0.4, (tests, batches, 1)) * rng.normal(1, 0.04, (tests, 1, arms))
        rate[4:5] = 0
        total = rng.binomial(count, rate).astype(float)
        total_squares = total.copy()
        # The first test is of amounts, in which a success is worth about 30.
        total[0] *= 30 + rng.normal(size=(batches, arms))
        total_squares[0] *= rng.uniform(1500, 2500, arms)
        batch_size = np.full(tests, 2500.0 * arms)
        yield {
            "count": count.astype(float),
            "total": total,
            "total_squares": total_squares,
            "budget": batch_size * rng.integers(1, 6, tests),
            "batch_size": batch_size,
            "control": rng.integers(arms, size=tests).astype(float),
            "alpha": rng.choice([0.01, 0.05, 0.1], tests),
            "units_after": batch_size * rng.integers(0, 20, tests),
            "top": rng.integers(1, arms, tests).astype(float),
        }
