"""Random posterior states to train on, for one experiment or for a broad family of them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Array, Floats
from distill.stats.belief import narrowed, spread
from distill.stats.experiment import Experiment


class States(NamedTuple):
    """Beliefs, of shape [states, arms], and the share of the budget in the next batch, [states]."""

    mu: Floats
    sigma: Floats
    kappa: Floats
    batch_fraction: Floats


def log_uniform(rng: Generator, low: float, high: float, states: int) -> Floats:
    """One draw per state, of shape [states, 1]."""
    return np.exp(rng.uniform(np.log(low), np.log(high), (states, 1)))


def chance(rng: Generator, probability: float, states: int) -> Floats:
    """1 for some states and 0 for the others, of shape [states, 1]."""
    return (rng.random((states, 1)) < probability).astype(float)


def run_forward(
    rng: Generator, mu: Floats, sigma: Floats, precision: Floats, *, rounds: int = 3
) -> tuple[Floats, Floats]:
    """The beliefs after spending `precision` (units / noise variance) in a few rounds.

    Each state has its own experimenter, who favours a few promising arms, or splits evenly, or
    splits at random. None of them is the policy, so the states do not depend on the weights.
    """
    states, arms = mu.shape
    width = log_uniform(rng, 1.5, 3 * arms, states)
    sharpness = log_uniform(rng, 1, 8, states)
    sloppiness = log_uniform(rng, 0.05, 2.5, states)
    adaptive = chance(rng, 0.8, states)
    for part in rng.dirichlet(np.full(rounds, 1.5), states).T:
        index = mu + rng.uniform(0.5, 2.5, (states, 1)) * sigma
        rank = np.empty(mu.shape)
        np.put_along_axis(rank, np.argsort(-index, axis=1, kind="stable"), np.arange(arms), 1)
        logits = -adaptive * np.minimum((rank / width) ** sharpness, 50)
        weights = np.exp(logits + sloppiness * rng.standard_normal(mu.shape))
        allocation = weights / weights.sum(1, keepdims=True)
        allocation *= allocation > 1e-4 / arms  # untouched arms stay exactly tied
        information = allocation * part[:, None] * precision * sigma**2
        mu = mu + spread(sigma, information) * rng.standard_normal(mu.shape)
        sigma = narrowed(sigma, information)
        width = np.maximum(1.5, width * rng.uniform(0.4, 1.1, (states, 1)))
    return mu, sigma


def family_priors(rng: Generator, states: int, arms: int) -> tuple[Floats, Floats, Floats]:
    """Prior mu, sigma and noise variance, each equal across arms in some states and not in others."""

    def unevenness(probability: float, most: float) -> Floats:
        draws = rng.standard_normal((states, arms))
        # Two levels give groups of tied arms: a control apart, or a better half.
        levels = 1.5 * (rng.random((states, arms)) < log_uniform(rng, 0.5 / arms, 1, states))
        draws = np.where(chance(rng, 0.25, states), levels * np.sign(draws[:, :1]), draws)
        return chance(rng, probability, states) * most * rng.random((states, 1)) ** 1.5 * draws

    return unevenness(0.5, 2.0), np.exp(unevenness(0.5, 1.2)), np.exp(unevenness(0.55, 1.8))


def family_states(rng: Generator, states: int, arms: int, *, late: float) -> States:
    """States of any experiment with this many arms, from a starved budget to an abundant one."""
    mu, sigma, noise_variance = family_priors(rng, states, arms)
    usual = log_uniform(rng, 0.3, 30 * arms, states)
    budget = np.where(chance(rng, 0.6, states), usual, log_uniform(rng, 3e-3, 3e3 * arms, states))
    spent = chance(rng, 0.65, states) * budget * log_uniform(rng, 0.03, 30, states)
    mu, sigma = run_forward(rng, mu, sigma, spent / noise_variance)

    # Wider draws, which no history need explain: the proposition asks for full support.
    wide = chance(rng, 0.3, states)
    is_normal = chance(rng, 0.7, states)
    scattered = np.where(is_normal, rng.standard_normal(mu.shape), 3 * rng.random(mu.shape))
    mu = np.where(wide, scattered * log_uniform(rng, 0.02, 6, states), mu)
    unequal = np.exp(1.5 * rng.random((states, 1)) ** 1.5 * rng.standard_normal(mu.shape))
    sigma = np.where(wide, unequal, sigma)

    if late:
        chosen, drawn = chance(rng, late, states), _late_states(rng, noise_variance)
        mu, sigma, budget = map(np.where, [chosen] * 3, drawn, (mu, sigma, budget))

    # Extremes, so that the answer stays sound: decided states, absurd budgets, known arms.
    mu = _stretched(rng, mu, probability=0.06)
    budget = budget * log_uniform(rng, 1e-9, 1e9, states) ** chance(rng, 0.02, states)
    known = chance(rng, 0.04, states) * (rng.random(mu.shape) < log_uniform(rng, 0.05, 0.5, states))
    sigma = sigma * log_uniform(rng, 1e-9, 0.1, states) ** known
    fraction = log_uniform(rng, 0.005, 2, states).clip(max=1)
    return States(mu, sigma, budget * sigma**2 / noise_variance, fraction[:, 0])


def _late_states(rng: Generator, noise_variance: Floats) -> tuple[Floats, Floats, Floats]:
    """mu, sigma and budget near the end of a long adaptive experiment.

    The front runners are well known, the others were dropped a few of their own sigmas behind, and
    the budget is small beside what the front runners have had.
    """
    states, arms = shape = noise_variance.shape
    place = np.arange(arms) / log_uniform(rng, 1, 6, states)
    known = log_uniform(rng, 1, 40, states) ** (1 / (1 + place * rng.exponential(size=shape)))
    sigma = np.exp(0.6 * rng.random((states, 1)) * rng.standard_normal(shape)) / known
    behind = rng.gamma(2, size=shape) * log_uniform(rng, 0.15, 1.5, states)
    dropped_at = rng.uniform(0, 2.5, (states, 1))
    behind = behind * np.sqrt(1 + np.log1p(place)) - dropped_at * np.expm1(-place)
    had = np.exp(np.log(noise_variance / sigma**2)[:, :2].mean(1, keepdims=True))
    return -behind * sigma, sigma, had * log_uniform(rng, 0.05, 10, states)


def experiment_states(
    rng: Generator, experiment: Experiment, epochs: Array, *, usual: bool = False
) -> States:
    """One state for each entry of `epochs`: reachable from the prior, and unless `usual`, some wider."""
    states, arms = len(epochs), len(experiment.arms)
    sizes = np.array(experiment.batch_sizes, dtype=float)
    spent = (np.cumsum(sizes) - sizes)[epochs, None]
    budget = sizes.sum() - spent

    # Wider draws: a wrong prior, or more or less traffic than was planned.
    wide = chance(rng, 0 if usual else 0.25, states)
    jitter = wide * rng.random((2, states, 1)) * rng.standard_normal((2, states, arms))
    mu = experiment.prior_mean + 2 * jitter[0] * experiment.prior_std
    sigma = experiment.prior_std * np.exp(0.5 * jitter[1])
    spent = spent * log_uniform(rng, 0.3, 3, states) ** wide * (1 - wide * chance(rng, 0.1, states))
    spent += wide * chance(rng, 0.4, states) * sizes.sum() * log_uniform(rng, 0.01, 4, states)
    mu, sigma = run_forward(rng, mu, sigma, spent / experiment.noise_variance)
    mu = mu if usual else _stretched(rng, mu, probability=0.02)
    kappa = budget * sigma**2 / experiment.noise_variance
    return States(mu, sigma, kappa, sizes[epochs] / budget[:, 0])


def _stretched(rng: Generator, mu: Floats, *, probability: float) -> Floats:
    """Pull some states' arms far apart, so that decided experiments are trained on too."""
    stretch = log_uniform(rng, 1, 1e9, len(mu)) ** chance(rng, probability, len(mu))
    top = mu.max(1, keepdims=True)
    return top + (mu - top) * stretch
