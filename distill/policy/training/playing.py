"""Play whole tests, differentiably, for the goals `confirm` and `pick`.

After each batch the policy is shown what the advice would show it, by the advice's own code.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Generator, Tensor

from distill.abtest.decision.from_counts import CountedTests
from distill.policy.network.features.base import Standing
from distill.policy.objectives.goals.whole import Ending
from distill.policy.objectives.objective import normals
from distill.policy.stand_ins.in_torch import InTorch
from distill.policy.training.whole_tests import WholeTests
from distill.stats.posterior.priors import GivenPrior

TorchPolicy = Callable[[Tensor, Tensor, Tensor, Tensor, None, Standing], Tensor]  # as the network
_LEAST_UNITS = 1.1  # in a cell, which keeps the slopes of its mean and its spread finite
_EARLY_LOOK_PENALTY = 0.5  # about how much higher the boundary is, if some variance is unspent
_CLEAR_LOSS = 3.5  # standard deviations behind the leader


def play(policy: TorchPolicy, tests: WholeTests, rng: Generator) -> Ending:
    truth, left = tests.truth, tests.sizes.flip(-1).cumsum(-1).flip(-1)
    arms, counts, outcomes, squares = truth.means.shape[-1], [], [], []
    shown = before = _before_any_batch(tests)
    last_share = shown["last_share"]
    moved = on_losers = torch.zeros_like(truth.unit)
    for epoch, (size, budget) in enumerate(zip(tests.sizes.T, left.T, strict=True)):
        mu, sigma = shown["mu"], shown["sigma"]
        kappa = budget.unsqueeze(-1) * sigma**2 / shown["noise_variance"]
        standing = Standing(*map(shown.get, Standing._fields))
        allocation = policy(mu, sigma, kappa, size / budget, None, standing).double()
        if epoch:
            moved = moved + (allocation - last_share).abs().sum(-1) / 2
            on_losers = on_losers + size / left[:, 0] * (allocation * _has_lost(mu, sigma)).sum(-1)
        imposed = tests.imposed[:, epoch]
        last_share = torch.where(imposed.sum(-1, keepdim=True) > 0, imposed, allocation)

        count = _LEAST_UNITS + last_share * (size.unsqueeze(-1) - _LEAST_UNITS * arms)
        z, z_of_spread = normals(mu, 2, *mu.shape, rng=rng)
        expected = truth.means + tests.baseline[:, epoch, None]
        counts.append(count)
        outcomes.append(expected + z * (tests.noise_variance / count).sqrt())
        # The cube is Wilson and Hilferty's form of a chi-squared over its degrees of freedom.
        doubt = 2 / (9 * count.detach())
        variance = tests.noise_variance * (1 - doubt + z_of_spread * doubt.sqrt()).abs() ** 3
        squares.append(variance * (count - 1) + count * outcomes[-1] ** 2)
        so_far = torch.stack(counts, 1), torch.stack(outcomes, 1), torch.stack(squares, 1)
        before, shown = shown, _shown(tests, *so_far, budget - size, size)

    margin = None
    if tests.alpha is not None:
        held_back = shown["unspent"] / before["unspent"].clamp_min(1e-8)
        bar = shown["critical"].unsqueeze(-1) + _EARLY_LOOK_PENALTY * (4 * held_back).clamp_max(1)
        margin = shown["score"] - bar
    precision = torch.stack(counts, 1) / tests.noise_variance.unsqueeze(1)
    beliefs = shown["mu"], shown["sigma"]
    return Ending(truth, precision, torch.stack(outcomes, 1), *beliefs, moved, on_losers, margin)


def _shown(
    tests: WholeTests, count: Tensor, outcome: Tensor, squares: Tensor, budget: Tensor, size: Tensor
) -> dict[str, Tensor]:
    """The policy's inputs, by name. Cells are [states, batches, arms]."""
    given = {"count": count, "total": count * outcome, "total_squares": squares}
    given |= {"budget": budget.clamp_min(0), "batch_size": size}
    if tests.alpha is not None:
        given |= {"control": 0 * budget, "alpha": tests.alpha}
    arrays: dict[str, Any] = {name: InTorch(values) for name, values in given.items()}
    if tests.knows_prior:
        prior: list[Any] = [InTorch(tests.truth.prior_mean), InTorch(tests.truth.prior_std)]
        arrays |= {"prior": GivenPrior(*prior), "noise_variance": InTorch(tests.noise_variance)}
    inputs: dict[str, Any] = CountedTests(**arrays).policy_inputs()
    return {name: values.tensor for name, values in inputs.items()}


def _before_any_batch(tests: WholeTests) -> dict[str, Tensor]:
    """With no counts, the advice has no scale. The policy is shown the prior."""
    ones = torch.ones_like(tests.noise_variance)
    shown = {
        "mu": tests.truth.prior_mean,
        "sigma": tests.truth.prior_std,
        "noise_variance": tests.noise_variance,
        "last_share": ones / ones.shape[-1],
    }
    if tests.alpha is None:
        return shown
    nothing = 0 * ones.unsqueeze(1)
    return _shown(tests, nothing, nothing, nothing, tests.sizes.sum(-1), tests.sizes[:, 0]) | shown


@torch.no_grad()
def _has_lost(mu: Tensor, sigma: Tensor) -> Tensor:
    """From 0 to 1, [states, arms]."""
    top, leader = mu.max(-1, keepdim=True)
    z = (top - mu) / torch.hypot(sigma, sigma.gather(-1, leader))
    return (3 * (z - _CLEAR_LOSS)).sigmoid()
