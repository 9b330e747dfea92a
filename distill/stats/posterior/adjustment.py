"""From a metric's variables to one outcome for each unit: ratios, and covariates."""

from dataclasses import replace

import numpy as np

from distill.base.arrays import Array, ratio
from distill.stats.results import COVARIATE, DENOMINATOR, OUTCOME, Results

_ROUNDING = 1e-13  # of a sum of squares


def per_unit(results: Results, *, late: bool = False) -> Results:
    """The metric as a plain mean over units, which has the same estimate and standard error.

    With `late` outcomes a stratum's sums are not those of its own units, but running totals are.
    """
    if len(results.variables) == 1:
        return results
    sums = results.running() if late else results
    if DENOMINATOR in sums.variables:
        sums = linearised(sums)
    if COVARIATE in sums.variables:
        sums = covariate_adjusted(sums, results.holds_anything)
    return sums.increments() if late else sums


def variance_removed(results: Results, *, late: bool) -> float | None:
    """The part of one experiment's variance within cells that its covariate takes out, if it has one."""
    if COVARIATE not in results.variables:
        return None
    sums = results.pooled() if late else results
    sums = linearised(sums) if DENOMINATOR in sums.variables else sums
    after = covariate_adjusted(sums, sums.holds_anything).squares.sum()
    return float(np.clip(1 - after / sums.squares.sum(), 0, 1)) if sums.squares.sum() > 0 else None


def linearised(results: Results) -> Results:
    """A ratio of sums by the delta method, within each stratum and arm.

    With the cell's ratio R = sum(y) / sum(x), a unit's outcome is R + (y - R x) / mean(x). A cell
    whose denominator is 0 has no ratio, and so no units.
    """
    results = results.only(results.sums[1] > 0)
    count, (numerator, denominator) = results.count, results.sums[:2]
    cell_ratio, scale = ratio(numerator, denominator), ratio(count, denominator)

    def combined(values: np.ndarray) -> np.ndarray:
        return np.concatenate([[scale * (values[0] - cell_ratio * values[1])], values[2:]])

    return replace(
        results,
        sums=np.concatenate([[count * cell_ratio], results.sums[2:]]),
        products=combined(combined(results.products).swapaxes(0, 1)),
        variables=(OUTCOME, *results.variables[2:]),
    )


def varies_within_cells(results: Results) -> Array:
    """Whether the covariate does, by more than rounding, [...]."""
    within, between = results.products[-1, -1], ratio(results.sums[-1] ** 2, results.count)
    return np.asarray(within.sum((-2, -1)) > _ROUNDING * between.sum((-2, -1)))


def covariate_adjusted(results: Results, strata: Array) -> Results:
    """CUPED (Deng, Xu, Kohavi and Walker, 2013): y - theta (x - the stratum's mean of x).

    theta is the slope of y on x within the cells of the marked `strata`, since an empty one's
    running totals only repeat those before it. It is the same for all arms, so it favours none.
    """
    (squares, cross), (_, covariate_squares) = results.products
    within = np.array([cross, covariate_squares]) * strata[..., None]
    theta = (
        ratio(*within.sum((-2, -1), keepdims=True)) * varies_within_cells(results)[..., None, None]
    )
    count, covariate = results.count, results.sums[1]
    centre = ratio(covariate.sum(-1, keepdims=True), count.sum(-1, keepdims=True))
    return Results.of(
        results.arms,
        count,
        results.total - theta * (covariate - count * centre),
        squares - 2 * theta * cross + theta**2 * covariate_squares,
        results.strata,
    )
