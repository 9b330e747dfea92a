"""Thompson sampling on the exact Beta posterior, which the paper calls the oracle."""

import torch

from distill.base.arrays import Floats
from distill.policy.evaluation.simulation.policies.thompson import normalised
from distill.policy.evaluation.simulation.simulator import Policy, View
from distill.policy.evaluation.simulation.worlds import BernoulliWorld

_BLOCK_ARMS = 1000  # runs x arms on the grid at once, to stay in cache
_BETA_GRID = 128


def oracle_thompson(world: BernoulliWorld) -> Policy:
    """The probability that each arm is best, under the exact Beta posterior."""
    alpha, beta = world.beta_prior()

    def allocate(view: View) -> Floats:
        size = max(1, _BLOCK_ARMS // len(alpha))
        alphas = torch.tensor(alpha + view.total).split(size)
        betas = torch.tensor(beta + view.count - view.total).split(size)
        blocks = zip(alphas, betas, strict=True)
        return normalised(torch.cat([_largest_beta(*block) for block in blocks]).numpy())

    return allocate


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
