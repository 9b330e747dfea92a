"""Tests that randomised clusters of rows, such as accounts or schools.

Their sums are kept with the cluster as the unit, and its number of rows as a last variable. A cluster
stands in the stratum of its first row, as a returning user does.
"""

from dataclasses import replace

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats import periods
from distill.stats.results import ROWS, Results

ENOUGH_CLUSTERS = 10  # in an arm, for their variance to be known fairly well


def _thin_strata(results: Results) -> Array:
    """Which of one experiment's strata have too few clusters to stand alone. Each joins that before it."""
    clusters = results.count.sum(-1)
    enough = ENOUGH_CLUSTERS * (results.units > 0).sum()
    joins, held = np.zeros(len(clusters), bool), 0.0
    for at, (own, to_come) in enumerate(zip(clusters, clusters[::-1].cumsum()[::-1], strict=True)):
        joins[at] = at > 0 and min(held, to_come) < enough
        held = own + held * joins[at]
    # Clusters that came last have few rows yet, but they are no partial batch.
    while True:
        rows = results.joined(joins).rows
        last = np.flatnonzero(~joins)[-1]
        if not (last and periods.slivers(rows, 0)[-1]):
            return joins
        joins[last] = True


def by_row(results: Results) -> Results:
    """One experiment's sums by row, with products that give each mean its clustered variance.

    For a cell's clusters, with n_g rows and the sum y_g each, that variance is
    G / (G - 1) sum((y_g - n_g mean)²) / n² (Liang and Zeger, 1986), where G is their effective number. A
    further factor stands in for Student's t. A cell of one cluster borrows the others' variance per row.
    """
    if ROWS not in results.variables:
        return results
    results = results.joined(_thin_strata(results)) if results.strata else results.pooled()
    rows, sums = results.rows, results.sums[:-1]
    means = ratio(sums, rows)

    def residuals(values: Floats) -> Floats:
        return values[:-1] - means[:, None] * values[-1]

    about_means = residuals(residuals(results.products).swapaxes(0, 1))
    effective = effective_clusters(results)
    varies = effective > 1 + 1e-9
    for_few = 1 + 1 / np.maximum(effective_clusters(results.pooled()) - 1, 1)
    per_row = about_means * ratio(for_few * effective, (effective - 1) * rows)
    borrowed = ratio((per_row * rows * varies).sum((-2, -1)), (rows * varies).sum((-2, -1)))
    products = np.where(varies, per_row, borrowed[..., None, None]) * (rows - 1).clip(0)
    return replace(
        results, count=rows, sums=sums, products=products, variables=results.variables[:-1]
    )


def effective_clusters(results: Results) -> Floats:
    """Each cell's number of clusters, were they all of one size (Kish, 1965), [..., strata, arms]."""
    rows = results.rows
    return ratio(rows**2, results.products[-1, -1] + ratio(rows**2, results.count))
