"""Policies that optimise at every step: online RHO, and policy iteration on Thompson sampling."""

import torch
from torch import Generator, Tensor

from distill.base.arrays import Floats
from distill.policy.evaluation.simulation.policies.thompson import thompson
from distill.policy.evaluation.simulation.simulator import Policy, View
from distill.policy.objectives import online
from distill.policy.objectives.objective import pathwise_gain
from distill.stats.belief import narrowed, spread
from distill.stats.experiment import Experiment

_STEPS, _RATE, _PATHS = 10, 0.4, 32
_BASE_DRAWS, _TEMPERATURE = 8, 0.5  # of the softmax that stands in for Thompson's argmax, in sigmas
_BLOCK_ARMS = 600


def online_rho(experiment: Experiment) -> Policy:
    def allocate(view: View) -> Floats:
        kappa = experiment.budget(view.epoch) * view.sigma**2 / experiment.noise_variance
        seed = int(view.rng.integers(2**31))
        z = online.sobol_normals(len(experiment.arms), seed)
        state = (torch.tensor(part) for part in (view.mu, view.sigma, kappa))
        return online.online_rho(*state, z=z, rng=Generator().manual_seed(seed)).numpy()

    return allocate


def thompson_plus(experiment: Experiment) -> Policy:
    """The paper's TS+: the best next split, given that Thompson sampling makes all later ones."""
    unit = experiment.prior_std.max()
    sizes = torch.tensor(experiment.batch_sizes).unsqueeze(-1)
    precisions = (sizes * torch.tensor(unit**2 / experiment.noise_variance)).float()

    def allocate(view: View) -> Floats:
        rng = Generator().manual_seed(int(view.rng.integers(2**31)))
        mu = (view.mu - view.mu.max(1, keepdims=True)) / unit
        size = max(1, _BLOCK_ARMS // mu.shape[1])
        states = thompson(view), mu, view.sigma / unit
        blocks = zip(*(torch.tensor(x).float().split(size) for x in states), strict=True)
        left = precisions[view.epoch :]
        return torch.cat([_improve(*b, precisions=left, rng=rng) for b in blocks]).numpy()

    return allocate


def _improve(
    start: Tensor, mu: Tensor, sigma: Tensor, *, precisions: Tensor, rng: Generator
) -> Tensor:
    logits = start.clamp_min(1e-6).log().requires_grad_()
    adam = torch.optim.Adam([logits], lr=_RATE, maximize=True)
    for _ in range(_STEPS):
        adam.zero_grad()
        _q_value(logits.softmax(-1), mu, sigma, precisions, rng).sum().backward()
        adam.step()
    return logits.detach().softmax(-1)


def _q_value(
    allocation: Tensor, mu: Tensor, sigma: Tensor, precisions: Tensor, rng: Generator
) -> Tensor:
    """The sum of each batch's expected gain, along paths of shape [paths, states, arms]."""
    mu = mu.expand(_PATHS, -1, -1)
    value = torch.zeros(mu.shape[:2])
    for step, precision in enumerate(precisions):
        if step:
            z = torch.randn(_BASE_DRAWS, _PATHS, 1, mu.shape[-1], generator=rng)
            heat = _TEMPERATURE * sigma.mean(-1, keepdim=True)
            allocation = (mu / heat + sigma / heat * z).softmax(-1).mean(0)
        information = (allocation + 1e-9) * precision * sigma**2
        v = spread(sigma, information).expand_as(mu)
        z = torch.randn(*mu.shape[:2], 2, mu.shape[-1], generator=rng)
        value = value + pathwise_gain(mu, v, z)
        mu = mu + v * torch.randn(mu.shape, generator=rng)
        sigma = narrowed(sigma, information)
    return value.mean(0)
