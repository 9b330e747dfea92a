"""Draw a batch's results, as a results file would give them."""

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Array, Floats
from distill.stats.results import Results


def drawn_batch(
    arms: tuple[str, ...], count: Array, means: Floats, variance: Floats | None, rng: Generator
) -> Results:
    """For [runs, arms]: yes-or-no outcomes if `variance` is None, and else normal ones."""
    count, means = count[:, None], means[:, None]
    if variance is None:
        return Results.of(arms, count, rng.binomial(count, means.clip(0, 1)), strata=[""])
    variance = np.broadcast_to(variance, count[:, 0].shape)[:, None]
    total = rng.normal(count * means, np.sqrt(count * variance))
    squares = 2 * variance * rng.standard_gamma((count - 1).clip(0) / 2)
    return Results.of(arms, count, total, squares, strata=[""])
