"""From estimates to beliefs. Arms' means are N(m, tau²); m and tau are given, or are inferred."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.base.arrays import Floats
from distill.base.messages import opt
from distill.errors import DistillError
from distill.stats.belief import update
from distill.stats.posterior.estimates import Estimates

_GRID = np.linspace(0, 1, 25)  # values of tau, evenly spaced in its log
MIN_TESTS = 5

# The weak prior's grid of tau, in units of the data's scale. Its lower end also follows the arms'
# standard error, up to this many arms, and then falls slowly, since more arms tell tau better.
WEAK_RANGE = (1 / 30, 5.0)
FEW_ARMS = 10

# An archive's grid, in its lognormal's deviations: far enough up for a test unlike any before.
_ARCHIVE_RANGE = (-4.0, 6.0)
_LOG_TAUS = np.arange(-10, 4, 0.1)  # over the outcome's scale, for fitting
_LOG_WIDTHS = np.arange(0.3, 1.6, 0.1)


@dataclass(frozen=True)
class GivenPrior:
    """A known tau, with a known m or one that the data decide."""

    mean: Floats | float | None
    std: Floats | float

    def beliefs(self, estimates: Estimates) -> tuple[Floats, Floats]:
        if self.mean is None:
            return _mixture(estimates, *self.spreads(estimates))
        std = np.full_like(estimates.mean, self.std)
        return _updated(np.full_like(std, self.mean), std, estimates.mean, estimates.precision)

    def spreads(self, estimates: Estimates, sharing: float = 1) -> tuple[Floats, Floats]:
        return np.full_like(estimates.mean, self.std)[..., :1], np.zeros(1)


@dataclass(frozen=True)
class WeakPrior:
    """A half-Cauchy on tau, at the scale of the data, cut off below so that it cannot collapse.

    With up to 10 arms, tau is at least a typical arm's standard error, so arms that look alike keep
    half their differences and most of their uncertainty. More arms tell tau better, and lower the cut.
    """

    def beliefs(self, estimates: Estimates) -> tuple[Floats, Floats]:
        return _mixture(estimates, *self.spreads(estimates))

    def spreads(self, estimates: Estimates, sharing: float = 1) -> tuple[Floats, Floats]:
        """Values of tau, and their log prior weights.

        Args:
            sharing: how many arms measure each effect, if they are cells. They can tell a smaller tau.
        """
        precision = estimates.precision
        seen = (precision > 0).sum(-1, keepdims=True)
        middle = np.take_along_axis(-np.sort(-precision), (seen - 1) // 2, -1)
        error = middle**-0.5
        centre = _average(estimates.mean, precision)
        weight = np.minimum(precision, middle)
        scatter = np.sqrt(_average((estimates.mean - centre) ** 2, weight))
        scale = np.maximum(scatter, error)
        cut = error * np.minimum(1, (FEW_ARMS / seen) ** 0.25)
        low, high = np.maximum(cut, WEAK_RANGE[0] * scale), WEAK_RANGE[1] * scale
        low = low if sharing == 1 else low / sharing**0.25
        tau = low * (high / low) ** _GRID
        return tau, np.log(tau / scale) - np.log1p((tau / scale) ** 2)


@dataclass(frozen=True)
class ArchivePrior:
    """A lognormal on tau over the outcome's scale: its rate, or one unit's standard deviation."""

    log_median: float
    log_width: float

    @classmethod
    def fit(cls, tests: Sequence[Estimates]) -> Self:
        """Maximise the past tests' marginal likelihood, over a grid of both parameters."""
        tests = [test for test in tests if (test.precision > 0).sum() > 1]
        if len(tests) < MIN_TESTS:
            raise DistillError(
                f"the archive has {len(tests)} tests of two or more arms, and a prior needs {MIN_TESTS}; "
                f"does {opt.test} name the column that tells them apart?"
            )
        logs = _LOG_TAUS
        evidence = np.array([_evidence(test, test.scale * np.exp(logs))[0] for test in tests])
        likelihood = np.exp(evidence - evidence.max(1, keepdims=True))
        median, width = (x.ravel() for x in np.meshgrid(logs, _LOG_WIDTHS))
        density = np.exp(-(((logs[:, None] - median) / width) ** 2) / 2)
        best = np.log(likelihood @ (density / density.sum(0)) + 1e-300).sum(0).argmax()
        return cls(float(median[best]), float(width[best]))

    def beliefs(self, estimates: Estimates) -> tuple[Floats, Floats]:
        return _mixture(estimates, *self.spreads(estimates))

    def spreads(self, estimates: Estimates, sharing: float = 1) -> tuple[Floats, Floats]:
        z = np.linspace(*_ARCHIVE_RANGE, len(_GRID))
        return estimates.scale * np.exp(self.log_median + self.log_width * z), -(z**2) / 2


Prior = GivenPrior | WeakPrior | ArchivePrior


def _average(values: Floats, weight: Floats) -> Floats:
    return (weight * values).sum(-1, keepdims=True) / weight.sum(-1, keepdims=True)


def _updated(mu: Floats, sigma: Floats, mean: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """An estimate is as good as `precision` units of variance 1."""
    total = precision * (mean - mu)
    shift, sigma = update(0 * mu, sigma, count=precision, total=total, noise_variance=np.ones(1))
    return mu + shift, sigma


def _evidence(estimates: Estimates, tau: Floats) -> tuple[Floats, Floats, Floats]:
    """For each tau, [..., taus]: the log likelihood with m integrated out, and m's mean and variance."""
    mean, precision = estimates.mean[..., None, :], estimates.precision[..., None, :]
    inflation = 1 + precision * tau[..., None] ** 2
    weight = precision / inflation
    m = (weight * mean).sum(-1) / weight.sum(-1)
    misfit = (weight * (mean - m[..., None]) ** 2 + np.log(inflation)).sum(-1)
    return -(misfit + np.log(weight.sum(-1))) / 2, m, 1 / weight.sum(-1)


def _mixture(estimates: Estimates, tau: Floats, log_prior: Floats) -> tuple[Floats, Floats]:
    """Each arm's posterior mean and standard deviation, over the uncertainty in m and tau."""
    evidence, m, m_variance = _evidence(estimates, tau)
    odds = evidence + log_prior
    odds = np.exp(odds - odds.max(-1, keepdims=True))
    odds = (odds / odds.sum(-1, keepdims=True))[..., None]
    tau = tau[..., None]
    mean, precision = estimates.mean[..., None, :], estimates.precision[..., None, :]
    mu, sigma = _updated(m[..., None], tau, mean, precision)
    variance = sigma**2 + (sigma / tau) ** 4 * m_variance[..., None]
    first = mu[..., :1, :]
    mean = first + (odds * (mu - first)).sum(-2, keepdims=True)
    return mean[..., 0, :], np.sqrt((odds * (variance + (mu - mean) ** 2)).sum(-2))
