"""Thompson sampling and its relatives.

Each gives the exact probability with which it would choose an arm. Multinomial counts from those
shares are distributed just as if every unit had its own posterior draw.
"""

import numpy as np
import torch

from distill.experiment.belief import Floats
from distill.experiment.description import Experiment
from distill.planning.objective import expected_maximum
from distill.simulation.simulator import Policy, View
from distill.simulation.worlds import BernoulliWorld

_BLOCK_ARMS = 1000  # runs x arms in one quadrature, to stay in cache
_BETA_GRID = 128


def thompson(view: View) -> Floats:
    return probability_best(view.mu, view.sigma)


def probability_best(mu: Floats, sigma: Floats) -> Floats:
    """The probability that each of [runs, arms] is best, under a Gaussian belief."""
    return _normalised(_derivatives(mu, sigma)[0])


def density_thompson(experiment: Experiment) -> Policy:
    """RHO's limit for a large budget: shares in proportion to s_a sqrt(d P(a is best) / d mu_a).

    By Stein's lemma that derivative is (d E max / d sigma_a) / sigma_a.
    """

    def allocate(view: View) -> Floats:
        density = _derivatives(view.mu, view.sigma)[1].clip(min=0) / view.sigma
        return _normalised(np.sqrt(experiment.noise_variance * density))

    return allocate


def oracle_thompson(world: BernoulliWorld) -> Policy:
    """The probability that each arm is best, under the exact Beta posterior."""
    alpha, beta = world.beta_prior()

    def allocate(view: View) -> Floats:
        blocks = _blocks(alpha + view.total, beta + view.count - view.total)
        return _normalised(torch.cat([_largest_beta(*block) for block in blocks]).numpy())

    return allocate


def top_two(sampler: Policy, *, beta: float) -> Policy:
    """With probability `beta` take the sampler's arm; otherwise redraw until another comes up."""
    return lambda view: top_two_shares(sampler(view), beta=beta)


def top_two_shares(best: Floats, *, beta: float) -> Floats:
    """Russo's formula, from the probability that each arm is best."""
    best = _normalised(best + 1e-12)
    odds = best / (1 - best)
    return _normalised(best * (beta + (1 - beta) * (odds.sum(-1, keepdims=True) - odds)))


def _derivatives(mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    parts = [expected_maximum(*block, nodes=20)[1:] for block in _blocks(mu, sigma)]
    by_mu, by_sigma = (torch.cat(column).numpy() for column in zip(*parts, strict=True))
    return by_mu, by_sigma


def _largest_beta(alpha: torch.Tensor, beta: torch.Tensor) -> torch.Tensor:
    """Put each Beta's mass on a grid that spans the contenders; an arm wins half of each tie."""
    mean = alpha / (alpha + beta)
    reach = 6 * (mean * (1 - mean) / (alpha + beta + 1)).sqrt()
    low, high = ((mean + sign * reach).amax(-1, keepdim=True).clamp(0, 1) for sign in (-1, 1))
    step = (high - low) / _BETA_GRID
    x = (low + step * (torch.arange(_BETA_GRID) + 0.5)).unsqueeze(1)
    density = torch.distributions.Beta(alpha.unsqueeze(-1), beta.unsqueeze(-1), validate_args=False)
    mass = density.log_prob(x).exp() * step.unsqueeze(-1)
    below = (1 - mass.flip(-1).cumsum(-1).flip(-1) + mass / 2).clamp_min(1e-12)
    return (mass / below * below.prod(1, keepdim=True)).sum(-1)


def _blocks(*arrays: Floats) -> list[tuple[torch.Tensor, ...]]:
    size = max(1, _BLOCK_ARMS // arrays[0].shape[1])
    return list(zip(*(torch.tensor(array).split(size) for array in arrays), strict=True))


def _normalised(weights: Floats) -> Floats:
    weights = weights.clip(min=1e-300)
    return weights / weights.sum(-1, keepdims=True)
