"""Beliefs about cells that share levels, so that each cell's results tell of the others.

A cell's mean is m + the sum of its levels' main effects + an interaction of its own. The cells' variance
about m is tau², of which a part h is the interactions'. The factors share the rest equally. m is flat, and
tau and h are inferred on a grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, sums_by
from distill.stats.cells import Grid
from distill.stats.posterior.estimates import Estimates
from distill.stats.posterior.priors import Prior

# Values of h, with their prior weights.
_INTERACTIONS = {0.002: 1, 0.02: 2, 0.06: 3, 0.15: 3, 0.3: 3, 0.5: 2, 0.75: 2, 1.0: 2}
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


def crossed_beliefs(grid: Grid, estimates: Estimates, prior: Prior) -> JointBelief:
    """`estimates` are of the grid's cells, [cells]. Those that have not run have no precision."""
    # Column 0 is m's, and the others are the levels'.
    columns = np.pad(grid.codes + 1, ((0, 0), (1, 0)))
    seen = (estimates.precision > 0).sum()
    tau, log_prior = prior.spreads(estimates, sharing=max(1, seen / max(map(len, grid.levels))))
    centre, unit = np.average(estimates.mean, weights=estimates.precision), np.median(tau)
    scaled = replace(
        estimates, mean=(estimates.mean - centre) / unit, precision=estimates.precision * unit**2
    )
    h, variance = np.array([*_INTERACTIONS]), (tau[:, None] / unit) ** 2
    points = _Points(
        np.sqrt(variance * (1 - h) / len(grid.factors)).ravel(),
        (variance * h).ravel(),
        (log_prior[:, None] + np.log([*_INTERACTIONS.values()])).ravel(),
    )

    effects = columns.max() + 1
    per_point = max(effects**2, columns.size * columns.shape[1])
    blocks = np.array_split(np.arange(len(points.own)), 1 + len(points.own) * per_point // _AT_ONCE)
    logs = np.concatenate([_log_odds(points.at(x), scaled, columns) for x in blocks if len(x)])
    odds = np.exp(logs - logs.max())
    likeliest = np.argsort(-odds)[: min((odds >= _NEGLIGIBLE).sum(), _MOST_ROOTS // effects)]
    weights = odds[likeliest] / odds[likeliest].sum()
    mu, covariance = _mixed(points.at(likeliest), weights, scaled, columns)
    return JointBelief(grid, centre + unit * mu, unit**2 * covariance)


def _normal_equations(
    points: _Points, estimates: Estimates, columns: Array
) -> tuple[Floats, Floats, Floats, Floats]:
    """With the interactions integrated out, and each effect in its prior's deviations.

    Returns:
        The cells' weights [points, cells], the effects' scales [points, effects], their posterior
        precision [points, effects, effects], and that times their posterior mean [points, effects].
    """
    effects, width = columns.max() + 1, columns.shape[1]
    weight = estimates.precision / (1 + estimates.precision * points.own[:, None])
    is_a_level = np.arange(effects) > 0
    scale = np.where(is_a_level, points.main[:, None], 1)

    def summed(groups: Array, values: Floats, number: int) -> Floats:
        repeated = np.repeat(values, groups[0].size, -1)
        return sums_by(np.broadcast_to(groups.ravel(), repeated.shape), repeated, number)

    pairs = (columns[:, :, None] * effects + columns[:, None, :]).reshape(-1, width**2)
    precision = summed(pairs, weight, effects**2).reshape(-1, effects, effects)
    precision *= scale[:, :, None] * scale[:, None, :]
    precision[:, is_a_level, is_a_level] += 1
    return weight, scale, precision, scale * summed(columns, weight * estimates.mean, effects)


def _log_odds(points: _Points, estimates: Estimates, columns: Array) -> Floats:
    """Each point's log posterior, up to a constant.

    With the right-hand side as a border, one Cholesky factor gives both the determinant and the misfit.
    No cell has two levels of one factor, so the largest factor's block is diagonal, and goes first.
    """
    weight, _, precision, pull = _normal_equations(points, estimates, columns)
    squares = (weight * estimates.mean**2).sum(-1)
    largest = max(map(np.unique, columns.T[1:]), key=len)
    rest = np.setdiff1d(columns, largest)
    rows = np.concatenate([precision[:, rest], pull[:, None]], 1)
    corner = 2 * squares[:, None] + 1  # more than the effects can explain
    bordered = np.concatenate([rows[..., rest], np.hstack([pull[:, rest], corner])[..., None]], -1)
    block, beside = precision[:, largest, largest], rows[..., largest]
    bordered -= (beside / block[:, None]) @ beside.swapaxes(1, 2)
    diagonal = np.linalg.cholesky(bordered).diagonal(0, 1, 2)
    misfit = diagonal[:, -1] ** 2 - squares
    inflation = np.log1p(estimates.precision * points.own[:, None]).sum(-1) + np.log(block).sum(-1)
    return np.asarray(
        points.log_prior - (misfit + inflation) / 2 - np.log(diagonal[:, :-1]).sum(-1)
    )


def _mixed(
    points: _Points, weights: Floats, estimates: Estimates, columns: Array
) -> tuple[Floats, Floats]:
    """The cells' mean and covariance over some points."""
    weight, scale, precision, pull = _normal_equations(points, estimates, columns)
    root = np.linalg.inv(np.linalg.cholesky(precision)).swapaxes(1, 2)  # of the covariance
    effects = scale * (root @ (pull[:, None] @ root).swapaxes(1, 2))[..., 0]
    borrowed = 1 - weight * points.own[:, None]  # the part of a cell's mean that its levels give
    means = estimates.mean + borrowed * (effects[:, columns].sum(-1) - estimates.mean)
    mu = weights @ means

    shared = borrowed[..., None] * sum((scale[..., None] * root)[:, each] for each in columns.T)
    roots = np.concatenate([shared, (means - mu)[..., None]], -1) * np.sqrt(weights)[:, None, None]
    roots = roots.swapaxes(0, 1).reshape(len(mu), -1)
    return mu, roots @ roots.T + np.diag(weights @ (borrowed * points.own[:, None]))
