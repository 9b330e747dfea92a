"""Draw a batch's results, as a results file would give them."""

import numpy as np
from numpy.random import Generator

from distill.experiment.belief import Array, Floats
from distill.experiment.results import Results


def drawn_batch(
    arms: tuple[str, ...], count: Array, means: Floats, variance: Floats | None, rng: Generator
) -> Results:
    """For [runs, arms]: yes-or-no outcomes if `variance` is None, and else normal ones."""
    total: Array
    if variance is None:
        total, squares = rng.binomial(count, means.clip(0, 1)), np.zeros(count.shape)
    else:
        total = rng.normal(count * means, np.sqrt(count * variance))
        squares = 2 * variance * rng.standard_gamma((count - 1).clip(0) / 2)
    count, total, squares = (np.asarray(each, float)[:, None] for each in (count, total, squares))
    return Results(arms, count, total, squares, binary=variance is None, batches=("",))
