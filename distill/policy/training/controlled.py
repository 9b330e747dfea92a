"""Play whole tests against a control, differentiably, for the goal `confirm`.

The policy sees what the advice would show it: beliefs from two-way fixed effects under the weak
prior, and the evidence scores of `stats.evidence`. They are written again here in torch, for a
known noise variance, and a test holds the two together. The baseline may move freely from batch to
batch. It cancels exactly in both, so none is drawn.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from distill.policy.network.features.base import Standing
from distill.policy.objectives.goals.confirm import Confirm
from distill.policy.objectives.objective import normals
from distill.policy.training.controlled_tests import ControlledTests
from distill.stats.evidence.weights import MAY_RETURN, TOO_THIN
from distill.stats.posterior.priors import FEW_ARMS, WEAK_RANGE

TorchPolicy = Callable[[Tensor, Tensor, Tensor, Tensor, None, Standing], Tensor]  # as the network
_LEAST_SHARE = 1e-5  # keeps the slope of a standard error finite
_PRIOR_GRID = 9
# The widths of the sigmoid and the softmax that stand in for confirming and for picking: in the
# evidence's standard deviations, and in those of the best known arm.
_CONFIRM_WIDTH, _PICK_WIDTH = 0.15, 0.25
_EARLY_LOOK_PENALTY = 0.5  # about how much higher the boundary is, if some variance is unspent


class Evidence(NamedTuple):
    """Each arm's standing against the control after some batches, [states, arms]."""

    total: Tensor  # the weighted sum of the batches' differences
    unspent: Tensor
    size: Tensor  # the pair's effective units so far
    variance: Tensor  # of `total`
    held_back: Tensor  # the part of the variance that the last batch left unspent

    @property
    def score(self) -> Tensor:
        """`total`, scaled so that its variance is the part that has been spent."""
        spent = (1 - self.unspent).clamp_min(1e-12)
        return self.total * (spent / self.variance.clamp_min(1e-30)).sqrt()


def play(policy: TorchPolicy, goal: Confirm, tests: ControlledTests, rng: Generator) -> Tensor:
    """What each test is worth at its end, [states]. The control is arm 0, and the budget is 1."""
    zeros = torch.zeros_like(tests.means)
    evidence = Evidence(zeros, zeros + 1, zeros, zeros, zeros)
    mu, sigma = tests.prior_mean, tests.prior_std
    last_share, moved = zeros + 1 / zeros.shape[-1], zeros[:, 0]
    left = tests.sizes.flip(-1).cumsum(-1).flip(-1)
    precisions, means = [], []
    for epoch, size in enumerate(tests.sizes.unbind(-1)):
        budget = left[:, epoch]
        kappa = budget.unsqueeze(-1) * sigma**2 / tests.noise_variance
        standing = Standing(0 * size, evidence.score, evidence.unspent, last_share, tests.critical)
        allocation = policy(mu, sigma, kappa, size / budget, None, standing).to(mu.dtype)
        if epoch:
            moved = moved + (allocation - last_share).abs().sum(-1) / 2
        imposed = tests.imposed[:, epoch]
        last_share = torch.where(imposed.sum(-1, keepdim=True) > 0, imposed, allocation)

        units = (last_share + _LEAST_SHARE) * size.unsqueeze(-1)
        precisions.append(units / tests.noise_variance)
        means.append(tests.means + normals(mu, *mu.shape, rng=rng) * precisions[-1].rsqrt())
        evidence = updated(evidence, units, means[-1], tests.noise_variance, 1 - budget)
        so_far = torch.stack(precisions, 1), torch.stack(means, 1), tests.sizes[:, : epoch + 1]
        estimate = fit_two_way_fixed_effects(*so_far)
        mu, sigma = _given_prior(*estimate, tests) if tests.knows_prior else weak_prior(*estimate)

    picked = (mu / (_PICK_WIDTH * sigma.amin(-1, keepdim=True).detach())).softmax(-1)
    bar = tests.critical.unsqueeze(-1) + _EARLY_LOOK_PENALTY * (4 * evidence.held_back).clamp_max(1)
    confirmed = ((evidence.score - bar) / _CONFIRM_WIDTH).sigmoid()
    lift = (tests.means - tests.means[:, :1]) / tests.typical_lift.unsqueeze(-1)
    return goal.worth(lift, picked, confirmed, moved)


def updated(
    before: Evidence, units: Tensor, means: Tensor, noise_variance: Tensor, seen: Tensor
) -> Evidence:
    """The evidence after one more batch. `seen`, [states], is the part of the budget before it."""
    batch, seen = units.sum(-1, keepdim=True), seen.unsqueeze(-1)
    later = (1 - seen - batch).clamp_min(0)
    size = units * units[:, :1] / (units + units[:, :1])
    earlier_rate = before.size / seen.clamp_min(1e-6)
    rate = torch.maximum(size / batch, MAY_RETURN * earlier_rate)
    least = TOO_THIN * (batch + later) * earlier_rate
    to_come = torch.maximum(size + later * rate, least)
    weight = size * (before.unspent.clamp_min(1e-8) / to_come).sqrt()
    held_back = (1 - size / to_come).clamp_min(0)
    sampling = noise_variance / units
    return Evidence(
        total=before.total + weight * (means - means[:, :1]),
        unspent=before.unspent * held_back,
        size=before.size + size,
        variance=before.variance + weight**2 * (sampling + sampling[:, :1]),
        held_back=held_back,
    )


def fit_two_way_fixed_effects(
    weight: Tensor, means: Tensor, sizes: Tensor
) -> tuple[Tensor, Tensor]:
    """Each arm's mean over all the traffic and its variance, from cells of [states, batches, arms].

    The arms' effects are solved for first, which leaves a small system in the batches' effects.
    """
    by_arm = weight.sum(1, keepdim=True)
    mixing = weight / by_arm
    plain = (mixing * means).sum(1, keepdim=True)
    if weight.shape[1] == 1:
        return plain[:, 0], 1 / by_arm[:, 0]
    by_batch = weight.sum(-1)
    # A constant fixes the effects' level, which no contrast depends on.
    level = by_batch.mean(-1)[:, None, None].detach()
    normal = torch.diag_embed(by_batch) - weight @ mixing.transpose(1, 2) + level
    imbalance = mixing - (sizes / sizes.sum(-1, keepdim=True)).unsqueeze(-1)
    leverage = torch.linalg.inv(normal) @ imbalance
    pull = (weight * (means - plain)).sum(-1, keepdim=True)
    return plain[:, 0] - (leverage * pull).sum(1), 1 / by_arm[:, 0] + (leverage * imbalance).sum(1)


def weak_prior(mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """mu and sigma as `WeakPrior` has them, on a coarser grid of tau."""
    with torch.no_grad():
        middle = variance.median(-1, keepdim=True).values
        centre = (mean / variance).sum(-1, keepdim=True) / (1 / variance).sum(-1, keepdim=True)
        weight = 1 / variance.maximum(middle)
        scatter = (weight * (mean - centre) ** 2).sum(-1, keepdim=True) / weight.sum(-1, True)
        scale = scatter.maximum(middle).sqrt()
        cut = middle.sqrt() * min(1, (FEW_ARMS / mean.shape[-1]) ** 0.25)
        low, high = cut.maximum(WEAK_RANGE[0] * scale), WEAK_RANGE[1] * scale
        tau = low * (high / low) ** torch.linspace(0.04, 0.96, _PRIOR_GRID).to(mean)
        log_prior = (tau / scale).log() - ((tau / scale) ** 2).log1p()
    mean, variance = mean.unsqueeze(1), variance.unsqueeze(1)
    weight = 1 / (variance + tau.unsqueeze(-1) ** 2)  # [states, taus, arms]
    total = weight.sum(-1, keepdim=True)
    residual = mean - (weight * mean).sum(-1, keepdim=True) / total
    misfit = (weight * residual**2 - weight.log()).sum(-1) + total[..., 0].log()
    odds = (log_prior - misfit / 2).softmax(-1).unsqueeze(-1)
    shrinkage = variance * weight
    given_tau = mean - shrinkage * residual
    mu = (odds * given_tau).sum(1, keepdim=True)
    doubt = shrinkage * (tau.unsqueeze(-1) ** 2 + shrinkage / total) + (given_tau - mu) ** 2
    return mu[:, 0], (odds * doubt).sum(1).sqrt()


def _given_prior(mean: Tensor, variance: Tensor, tests: ControlledTests) -> tuple[Tensor, Tensor]:
    gain = tests.prior_std**2 / (tests.prior_std**2 + variance)
    return tests.prior_mean + gain * (mean - tests.prior_mean), (gain * variance).sqrt()
