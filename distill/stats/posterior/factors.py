"""Beliefs about cells that share levels, so that each cell's results tell of the others.

A cell's mean is m + the sum of its levels' main effects + an interaction of its own. The cells' variance
about m is tau², of which a part h is the interactions'. The factors share the rest equally. m is flat, and
tau and h are inferred on a grid. Where the split has changed, the estimates also share errors, which are
those of the batches' baselines.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.cells import Grid
from distill.stats.posterior.estimates import Estimates
from distill.stats.posterior.priors import Prior

# Values of h, with their prior weights. Most lies on 1, so that little is lost where levels explain nothing.
_INTERACTIONS = {0.02: 1, 0.07: 2, 0.17: 2, 0.4: 1.5, 0.7: 1.5, 1.0: 12}
_NEGLIGIBLE = 1e-3  # of the likeliest grid point's weight
_AT_ONCE = 2_000_000  # numbers in one array
_MOST_ROOTS = 6000  # grid points x effects that make up the covariance


@dataclass(frozen=True)
class JointBelief:
    """The posterior mean and covariance of all the cells of a grid."""

    grid: Grid
    mu: Floats
    covariance: Floats

    def main_effects(self) -> Iterator[tuple[Floats, Floats]]:
        """For each factor, the mean and covariance of each level's average cell less that of all cells."""
        for codes in self.grid.codes.T:
            has_level = np.unique(codes)[:, None] == codes
            contrast = has_level / has_level.sum(-1, keepdims=True) - 1 / len(codes)
            yield contrast @ self.mu, contrast @ self.covariance @ contrast.T


class _Points(NamedTuple):
    """Of the grid of tau and h. Arrays are [points]."""

    main: Floats  # the standard deviation of a level's effect
    own: Floats  # the variance of a cell's interaction
    log_prior: Floats

    def at(self, index: Array) -> "_Points":
        return _Points._make(each[index] for each in self)


class _Design(NamedTuple):
    """Cells are [levels of the largest factor, its cells]. That factor's effects are solved for apart."""

    precision: Floats  # of each estimate's own error
    # For each cell: 1 for m, 1 at each of its other levels, its shared errors, and last its estimate.
    columns: Floats
    levels: slice  # where the levels' columns are


class _Fit(NamedTuple):
    """With a leading axis of points."""

    weight: Floats  # of each cell, with its interaction integrated out
    level_variance: Floats  # of the largest factor's effects, given the others
    columns: Floats  # with each effect in its prior's deviations
    level_effects: Floats  # the largest factor's, if each column in turn were the estimates
    # The normal equations, bordered by their right-hand side and the estimates' squares.
    equations: Floats


def crossed_beliefs(
    grid: Grid, estimates: Estimates, shared_errors: Floats, prior: Prior
) -> JointBelief:
    """`estimates` are of the grid's cells, [cells]. Those that have not run have no precision.

    Args:
        shared_errors: [cells, any number]. Two rows' product is the correlation of those cells' errors.
    """
    codes, largest = grid.codes, np.argmax([*map(len, grid.levels)])
    shape, order = (len(grid.levels[largest]), -1), np.argsort(codes[:, largest], kind="stable")
    tau, log_prior = prior.spreads(
        estimates, sharing=max(1, (estimates.precision > 0).sum() / shape[0])
    )
    centre, unit = np.average(estimates.mean, weights=estimates.precision), np.median(tau)
    h, variance = np.array([*_INTERACTIONS]), (tau[:, None] / unit) ** 2
    points = _Points(
        np.sqrt(variance * (1 - h) / len(grid.factors)).ravel(),
        (variance * h).ravel(),
        (log_prior[:, None] + np.log([*_INTERACTIONS.values()])).ravel(),
    )

    others, precision = np.delete(codes, largest, 1), estimates.precision * unit**2
    has_level = (others[..., None] == np.unique(others)).any(1)
    errors = ratio(shared_errors, np.sqrt(precision)[:, None])
    columns = np.c_[np.ones(len(codes)), has_level, errors, (estimates.mean - centre) / unit]
    design = _Design(
        (precision / (1 - (shared_errors**2).sum(-1)).clip(1e-9))[order].reshape(shape),
        columns[order].reshape(*shape, columns.shape[1]),
        slice(1, 1 + has_level.shape[1]),
    )

    blocks = np.array_split(
        np.arange(len(points.own)), 1 + len(points.own) * columns.size // _AT_ONCE
    )
    logs = np.concatenate([_log_odds(points.at(block), design) for block in blocks])
    odds = np.exp(logs - logs.max())
    likeliest = np.argsort(-odds)[
        : min((odds >= _NEGLIGIBLE).sum(), _MOST_ROOTS // columns.shape[1])
    ]
    mu, covariance = _mixed(points.at(likeliest), odds[likeliest] / odds[likeliest].sum(), design)
    back = np.argsort(order)
    return JointBelief(grid, centre + unit * mu[back], unit**2 * covariance[np.ix_(back, back)])


def _fitted(points: _Points, design: _Design) -> _Fit:
    width, main = design.columns.shape[-1], points.main[:, None, None, None]
    weight = (design.precision / (1 + design.precision * points.own[:, None, None]))[..., None]
    columns = np.tile(design.columns, (len(main), 1, 1, 1))
    columns[..., design.levels] *= main
    weighted = weight * columns
    by_level = weighted.sum(2, keepdims=True)
    level_variance = main**2 / (1 + main**2 * weight.sum(2, keepdims=True))
    level_effects = level_variance * by_level

    def products(left: Floats, right: Floats) -> Floats:
        return left.reshape(len(main), -1, width).swapaxes(1, 2) @ right.reshape(
            len(main), -1, width
        )

    # m is flat. The last 1 keeps the matrix positive where the estimates fit exactly.
    prior = np.diag(np.arange(width) > 0)
    equations = products(weighted, columns) - products(by_level, level_effects) + prior
    return _Fit(weight, level_variance, columns, level_effects, equations)


def _log_odds(points: _Points, design: _Design) -> Floats:
    """Each point's log posterior, up to a constant. A Cholesky factor has both its parts."""
    fit = _fitted(points, design)
    diagonal = np.linalg.cholesky(fit.equations).diagonal(0, 1, 2)
    inflation = np.log1p(design.precision * points.own[:, None, None]).sum((1, 2))
    inflation += np.log1p(points.main[:, None] ** 2 * fit.weight.sum((2, 3))).sum(1)
    misfit = diagonal[:, -1] ** 2
    return np.asarray(
        points.log_prior - (misfit + inflation) / 2 - np.log(diagonal[:, :-1]).sum(-1)
    )


def _mixed(points: _Points, weights: Floats, design: _Design) -> tuple[Floats, Floats]:
    """The cells' mean and covariance over some points."""
    fit, (levels, per_level, width) = _fitted(points, design), design.columns.shape
    # The part of a cell's mean that its levels give. The rest follows its own estimate.
    borrowed = 1 - fit.weight * points.own[:, None, None, None]
    # A cell's mean is linear in the estimates less the effects, and in the effects but for the errors.
    followed = borrowed * fit.level_effects + (1 - borrowed) * fit.columns
    slopes = fit.columns * (np.arange(width) < design.levels.stop) - followed
    slopes = slopes.reshape(len(weights), -1, width)
    root = np.linalg.inv(np.linalg.cholesky(fit.equations[:, :-1, :-1])).swapaxes(1, 2)
    effects = root @ (root.swapaxes(1, 2) @ fit.equations[:, :-1, -1:])
    means = (slopes[..., :-1] @ effects)[..., 0] - slopes[..., -1]
    mu = weights @ means

    def mixed_products(roots: Floats) -> Floats:
        """Of [points, cells, any number]."""
        side_by_side = (roots * np.sqrt(weights)[:, None, None]).swapaxes(0, 1).reshape(len(mu), -1)
        return side_by_side @ side_by_side.T

    of_levels = (borrowed * np.sqrt(fit.level_variance)).reshape(len(weights), -1, 1)
    level = np.repeat(np.arange(levels), per_level)
    covariance = mixed_products(np.dstack([slopes[..., :-1] @ root, means - mu]))
    covariance += mixed_products(of_levels) * (level[:, None] == level)
    own = borrowed.reshape(len(weights), -1) * points.own[:, None]
    return mu, covariance + np.diag(weights @ own)
