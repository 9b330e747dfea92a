"""Online RHO as its authors run it: Adam at rate 1 for 20 steps, on 1,000 Sobol normals.

This is the baseline for regret and for speed. `solver.py` is slower and more exact.
"""

import torch
from torch import Generator, Tensor

from distill.policy.objectives.objective import final_spread

DRAWS, STEPS, RATE = 1000, 20, 1.0
_BLOCK = 100_000  # states x arms x draws at once, to stay in cache


def sobol_normals(arms: int, seed: int) -> Tensor:
    """Scrambled quasi-random normals, of shape [arms, draws]."""
    uniform = torch.quasirandom.SobolEngine(arms, scramble=True, seed=seed).draw(DRAWS)
    return torch.special.ndtri(uniform.clamp(1e-7, 1 - 1e-7)).T.contiguous()


def online_rho(mu: Tensor, sigma: Tensor, kappa: Tensor, *, z: Tensor, rng: Generator) -> Tensor:
    """Ascend the sample average of V from random logits, for each of [states, arms]."""
    scale = sigma.amax(-1, keepdim=True)
    mu = ((mu - mu.amax(-1, keepdim=True)) / scale).float()
    sigma, kappa = (sigma / scale).float(), kappa.float()
    logits = torch.randn(mu.shape, generator=rng).requires_grad_()
    adam = torch.optim.Adam([logits], lr=RATE, maximize=True)
    for _ in range(STEPS):
        adam.zero_grad()
        v = final_spread(logits.softmax(-1), sigma, kappa)
        v.backward(_winning_draws(mu, v.detach(), z))
        adam.step()
    return logits.detach().softmax(-1)


def _winning_draws(mu: Tensor, v: Tensor, z: Tensor) -> Tensor:
    """The mean of z_a over the draws that arm a wins: what autograd gives for dV/dv, but sooner."""
    size = max(1, _BLOCK // z.numel())
    means = []
    for some_mu, some_v in zip(mu.split(size), v.split(size), strict=True):
        draws = (some_v.unsqueeze(-1) * z).add_(some_mu.unsqueeze(-1))
        means.append(draws.eq_(draws.amax(-2, keepdim=True)).mul_(z).mean(-1))
    return torch.cat(means)
