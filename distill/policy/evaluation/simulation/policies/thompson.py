"""Thompson sampling and its relatives.

Each gives the exact probability with which it would choose an arm. Multinomial counts from those
shares are distributed just as if every unit had its own posterior draw.
"""

import numpy as np
from numpy.random import Generator

from distill.base.arrays import Floats
from distill.policy.evaluation.simulation.simulator import Policy, View
from distill.stats.experiment import Experiment
from distill.stats.maximum import COARSE, expected_maximum
from distill.stats.shortlist import expected_shortlist

_SHORTLIST_DRAWS = 64


def thompson(view: View) -> Floats:
    """Thompson's (1933) sampling: each arm's posterior chance of being best, [runs, arms]."""
    return probability_best(view.mu, view.sigma)


def probability_best(mu: Floats, sigma: Floats) -> Floats:
    """The probability that each of [runs, arms] is best, under a Gaussian belief."""
    return normalised(expected_maximum(mu, sigma, COARSE).probability)


def tempered_thompson(*, width: float, power: float) -> Policy:
    """Thompson sampling on beliefs `width` times as wide, with its shares raised to `power`."""
    return lambda view: normalised(probability_best(view.mu, width * view.sigma) ** power)


def shortlist_variance(mu: Floats, sigma: Floats, k: int, rng: Generator) -> Floats:
    """Shares in proportion to p (1 - p), where p is the probability of being among the k best."""
    p = expected_shortlist(mu, sigma, k, draws=_SHORTLIST_DRAWS, rng=rng).probability
    return normalised(p * (1 - p))


def density_thompson(experiment: Experiment) -> Policy:
    """RHO's limit for a large budget: shares in proportion to s_a sqrt(d P(a is best) / d mu_a).

    By Stein's lemma that derivative is (d E max / d sigma_a) / sigma_a.
    """

    def allocate(view: View) -> Floats:
        density = expected_maximum(view.mu, view.sigma, COARSE).by_v / view.sigma
        return normalised(np.sqrt(experiment.noise_variance * density))

    return allocate


def top_two(sampler: Policy, *, beta: float) -> Policy:
    """With probability `beta` take the sampler's arm; otherwise redraw until another comes up."""
    return lambda view: top_two_shares(sampler(view), beta=beta)


def top_two_shares(best: Floats, *, beta: float) -> Floats:
    """Russo's formula, from the probability that each arm is best."""
    best = normalised(best + 1e-12)
    odds = best / (1 - best)
    return normalised(best * (beta + (1 - beta) * (odds.sum(-1, keepdims=True) - odds)))


def normalised(weights: Floats) -> Floats:
    weights = weights.clip(min=1e-300)
    return weights / weights.sum(-1, keepdims=True)
