"""Partial pooling: what each segment's results tell of the same arms in the others.

An arm's mean in a segment is that segment's level + the arm's shared effect + an effect of its own there.
Levels are flat. Shared effects have the prior of any test's arms, with a deviation tau. Own effects have a
deviation omega, which is half-Cauchy at a part of tau. Both are inferred on a grid.
"""

from dataclasses import replace
from math import erfc, sqrt
from typing import NamedTuple

import numpy as np

from distill.base.arrays import Array, Floats, ratio
from distill.stats.posterior.estimates import Estimates
from distill.stats.posterior.priors import Prior

_OMEGAS = 24
_USUAL_OMEGA = 0.4  # the half-Cauchy's scale, in taus
_FREE = 1e-9  # an eigenvalue below this part of the largest is a direction that nothing measures


class Pooled(NamedTuple):
    """Arrays are [segments, arms]."""

    mu: Floats
    # For comparing arms as if they were independent. It leaves out the doubt about the segment's level.
    variance: Floats
    level_variance: Floats
    overall_mu: Floats  # of each arm on all the traffic, [arms]
    overall_variance: Floats


class _Regression(NamedTuple):
    """Of the shared effects, with the segments' levels solved for. Arrays have a leading axis of omegas."""

    squares: Floats  # of the estimates about their segments' levels
    eigenvalues: Floats  # of the normal equations, [omegas, arms]
    vectors: Floats
    pull: Floats  # their right-hand side, along those vectors


def partly_pooled(estimates: Estimates, sizes: Floats, shares: Floats, prior: Prior) -> Pooled:
    """`estimates` are [segments, arms], and each segment has some.

    Args:
        sizes: how large effects are in each segment, against those in the others, [segments, 1].
        shares: each segment's part of the traffic.
    """
    precision = estimates.precision * sizes**2
    level = _average(estimates.mean, precision)
    measured = (estimates.mean - level) / sizes * (precision > 0)
    together = replace(estimates, mean=_average(measured.T, precision.T)[:, 0])
    tau, log_prior = prior.spreads(replace(together, precision=precision.sum(0)))
    omega, log_mass = _omegas(measured, precision, tau)

    own = omega[:, None, None] ** 2
    weight = precision / (1 + precision * own)
    fit, total = _regression(measured, weight), weight.sum(-1, keepdims=True)
    # From here, a second axis is of taus.
    inflation = 1 + fit.eigenvalues[:, None] * tau[:, None] ** 2
    along = fit.pull[:, None] * tau[:, None] ** 2 / inflation
    misfit = fit.squares + (np.log1p(precision * own).sum(-1) + np.log(total[..., 0])).sum(-1)
    logs = (along * fit.pull[:, None] - np.log(inflation)).sum(-1) / 2 - misfit[:, None] / 2
    logs += log_prior + log_mass
    odds = np.exp(logs - logs.max()) + 1e-300
    given_omega = (odds / odds.sum(1, keepdims=True))[..., None]
    by_tau = along @ fit.vectors.swapaxes(1, 2)
    shared = (given_omega * by_tau).sum(1, keepdims=True)
    doubt = 1 / (_information(weight)[:, None] + tau[:, None] ** -2) + (by_tau - shared) ** 2
    doubt = (given_omega * doubt).sum(1, keepdims=True)

    def expected(values: Floats) -> Floats:
        return np.tensordot(odds.sum(1) / odds.sum(), values, 1)

    borrowed = 1 - weight * own  # the part of an arm's effect that the other segments give
    shift = _average(measured - shared, weight)
    effects = shared + (1 - borrowed) * (measured - shift - shared)
    mu = level + sizes * (shift + effects)
    variance = own * borrowed + borrowed**2 * doubt + (effects - expected(effects)) ** 2

    parts = shares[:, None] * sizes
    overall = shares @ mu
    overall_variance = (parts**2 * own * borrowed).sum(1) + (overall - expected(overall)) ** 2
    overall_variance += (parts * borrowed).sum(1) ** 2 * doubt[:, 0]
    return Pooled(
        expected(mu),
        sizes**2 * expected(variance),
        sizes**2 * expected(borrowed**2 / total),
        expected(overall),
        expected(overall_variance),
    )


def chance_of_such_differences(estimates: Estimates, sizes: Floats, excess: Floats) -> float | None:
    """The p-value of Cochran's Q, if all segments had the same effects. None with nothing to compare.

    Args:
        sizes: what each segment's effects are measured in, [segments, 1].
        excess: each estimate's excess kurtosis, which widens Q where events are few (Haldane, 1937).
    """
    precision = estimates.precision * sizes**2
    fit = _regression(estimates.mean / sizes, precision[None])
    is_measured = fit.eigenvalues > _FREE * fit.eigenvalues.max()
    misfit = fit.squares[0] - ratio(fit.pull**2, fit.eigenvalues * is_measured).sum()
    seen = precision > 0
    freedom = seen.sum() - seen.any(-1).sum() - is_measured.sum()
    if freedom < 1:
        return None
    # Wilson and Hilferty's (1931) cube root of a chi-squared with Q's mean and variance.
    spread = (2 + excess[seen].mean() * freedom / seen.sum()) / (9 * freedom)
    z = (np.cbrt(max(0, misfit) / freedom) - 1 + spread) / sqrt(spread)
    return erfc(z / sqrt(2)) / 2


def _average(values: Floats, weight: Floats) -> Floats:
    return ratio((weight * values).sum(-1, keepdims=True), weight.sum(-1, keepdims=True))


def _omegas(measured: Floats, precision: Floats, tau: Floats) -> tuple[Floats, Floats]:
    """From next to nothing up to beyond the largest effect, and their log prior masses, [omegas, taus]."""
    error = (precision.sum() / precision.any(0).sum()) ** -0.5
    scatter = np.sqrt((precision * measured**2).sum() / precision.sum())
    clear = (np.abs(measured) - 2 * np.sqrt(ratio(np.ones(1), precision))).max()
    omega = np.geomspace(min(error, tau.min()) / 4, 3 * max(error, scatter, clear), _OMEGAS)
    edges = np.concatenate([[0], np.sqrt(omega[1:] * omega[:-1]), [np.inf]])
    mass = np.diff(np.arctan(edges[:, None] / (_USUAL_OMEGA * tau)), axis=0)
    return omega, np.log(mass + 1e-300)


def _regression(measured: Floats, weight: Floats) -> _Regression:
    """`weight` is [omegas, segments, arms]."""
    mixing = ratio(weight, weight.sum(-1, keepdims=True))
    residual = measured - (mixing * measured).sum(-1, keepdims=True)
    equations = weight.sum(1)[..., None] * np.eye(weight.shape[-1]) - weight.swapaxes(1, 2) @ mixing
    eigenvalues, vectors = np.linalg.eigh(equations)
    is_measured: Array = eigenvalues > _FREE * eigenvalues.max(-1, keepdims=True)
    pull = ((weight * residual).sum(1, keepdims=True) @ vectors)[:, 0]
    squares = (weight * residual**2).sum((1, 2))
    return _Regression(squares, eigenvalues * is_measured, vectors, pull * is_measured)


def _information(weight: Floats) -> Floats:
    """On each shared effect, [omegas, arms]. An arm tells nothing in a segment where it ran alone."""
    others = 1 - ratio(weight, weight.sum(-1, keepdims=True))
    if_even = 1 - 1 / (weight > 0).sum(-1, keepdims=True)
    return np.asarray(ratio(weight * others, if_even).sum(1))
