"""Where true means and outcomes come from. Policies see only the experiment's Gaussian prior."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Array, Floats
from distill.stats.experiment import Experiment

_DRAWN_ONE_BY_ONE = 10  # units per arm, on average, up to which each Gumbel is drawn itself
_SERIES_TERMS = 6


@dataclass(frozen=True)
class World:
    """Gaussian means and noise. The true noise variance is the assumed one times a lognormal."""

    experiment: Experiment
    noise_error: float = 0.0

    def with_batches(self, batch_sizes: tuple[int, ...]) -> Self:
        return replace(self, experiment=replace(self.experiment, batch_sizes=batch_sizes))

    def means(self, rng: Generator, runs: int) -> Floats:
        prior = self.experiment
        return rng.normal(prior.prior_mean, prior.prior_std, (runs, len(prior.arms)))

    def variances(self, rng: Generator, runs: int) -> Floats:
        error = rng.lognormal(0, self.noise_error, (runs, len(self.experiment.arms)))
        return self.experiment.noise_variance * error

    def totals(self, rng: Generator, count: Array, means: Floats, variances: Floats) -> Floats:
        """The sum of `count` outcomes for each of [runs, arms]."""
        return count * means + np.sqrt(count * variances) * rng.standard_normal(count.shape)


class GammaWorld(World):
    """Gamma means with the prior's two moments, and Gaussian noise."""

    def means(self, rng: Generator, runs: int) -> Floats:
        mean, variance = self.experiment.prior_mean, self.experiment.prior_std**2
        return rng.gamma(mean**2 / variance, variance / mean, (runs, len(mean)))


class GumbelWorld(GammaWorld):
    """Gamma means, and Gumbel noise about them."""

    def totals(self, rng: Generator, count: Array, means: Floats, variances: Floats) -> Floats:
        order = rng.random(count.shape)
        sampled = count > 0
        units, noise = count[sampled], np.zeros(count.shape)
        sums = gumbel_sums(rng, units)
        # Sums of equally many units are exchangeable, so dealing them out by `order`
        # changes no distribution. Policies share `order`, which sharpens paired comparisons.
        dealt = np.empty_like(sums)
        dealt[np.lexsort((order[sampled], units))] = sums[np.lexsort((sums, units))]
        noise[sampled] = dealt
        return count * means + np.sqrt(6 * variances) / np.pi * noise  # variance = pi² scale² / 6


class BernoulliWorld(World):
    """Beta means with the prior's two moments, and outcomes of 0 or 1."""

    def beta_prior(self) -> tuple[Floats, Floats]:
        mean = self.experiment.prior_mean
        strength = mean * (1 - mean) / self.experiment.prior_std**2 - 1
        return mean * strength, (1 - mean) * strength

    def means(self, rng: Generator, runs: int) -> Floats:
        return rng.beta(*self.beta_prior(), (runs, len(self.experiment.arms)))

    def totals(self, rng: Generator, count: Array, means: Floats, variances: Floats) -> Floats:
        return rng.binomial(count, means).astype(float)


WORLDS = {"gumbel": GumbelWorld, "bernoulli": BernoulliWorld, "gamma": GammaWorld}


def gumbel_sums(rng: Generator, units: Array) -> Floats:
    """For each n in `units`, the sum of n standard Gumbels, less its mean.

    Large batches use the identity Gumbel - mean = sum_k (Exponential_k - 1) / k, under which a sum
    of n Gumbels has Gamma(n) terms. One more Gamma stands for the series' tail: the first three
    cumulants are exact, and the fourth is within 0.1%.
    """
    if units.mean() <= _DRAWN_ONE_BY_ONE:
        draws = -np.log(rng.standard_exponential(units.sum())) - np.euler_gamma
        return np.add.reduceat(draws, units.cumsum() - units)
    k = np.arange(1.0, _SERIES_TERMS + 1)
    variance, third = np.pi**2 / 6 - (k**-2).sum(), 1.2020569031595942 - (k**-3).sum()  # zeta(3)
    shapes = units[:, None] * np.append(np.ones_like(k), variance**3 / third**2)
    return (rng.standard_gamma(shapes) - shapes) @ np.append(1 / k, third / variance)
