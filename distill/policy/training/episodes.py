"""Random whole experiments, for the lookahead objective to play through."""

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Floats
from distill.policy.training.states import (
    States,
    chance,
    experiment_states,
    family_priors,
    log_uniform,
    run_forward,
)
from distill.stats.experiment import Experiment


def family_episodes(
    rng: Generator, states: int, arms: int, batches: int, *, rich: bool = False
) -> States:
    """Experiments with equal, ramped or irregular batches. `batch_fraction` is [states, batches].

    With `rich`, some have far more traffic. That is no choice for the best arm, but is for earnings.
    """
    mu, sigma, noise_variance = family_priors(rng, states, arms)
    usual = log_uniform(rng, 1, 10 * arms, states)
    budget = np.where(chance(rng, 0.6, states), usual, log_uniform(rng, 0.2, 100 * arms, states))
    if rich:
        budget = budget * log_uniform(rng, 1, 100, states) ** chance(rng, 0.35, states)
    spent = chance(rng, 0.25, states) * budget * log_uniform(rng, 0.03, 3, states)
    mu, sigma = run_forward(rng, mu, sigma, spent / noise_variance)

    slope = chance(rng, 0.35, states) * rng.uniform(-2.5, 4, (states, 1))
    ramp = slope * np.linspace(0, 1, batches)
    wobble = chance(rng, 0.2, states) * rng.standard_normal((states, batches))
    return States(mu, sigma, budget * sigma**2 / noise_variance, _fractions(np.exp(ramp + wobble)))


def experiment_episodes(
    rng: Generator, experiment: Experiment, states: int, epoch: int, *, usual: bool = False
) -> States:
    """The rest of one experiment, from states of `epoch`. `batch_fraction` is [states, batches]."""
    start = experiment_states(rng, experiment, np.full(states, epoch), usual=usual)
    sizes = np.tile(np.array(experiment.batch_sizes[epoch:], dtype=float), (states, 1))
    return start._replace(batch_fraction=_fractions(sizes))


def _fractions(sizes: Floats) -> Floats:
    """Each batch's size over the budget left at that point."""
    return sizes / sizes[:, ::-1].cumsum(1)[:, ::-1]
