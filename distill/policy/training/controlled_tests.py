"""Random tests against a control, for the goal `confirm` to play through."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from distill.base.arrays import Floats
from distill.policy.training.states import chance, log_uniform
from distill.stats.evidence.boundary import AlphaSpendingBoundary
from distill.stats.experiment import Experiment

_ALPHAS = (0.007, 0.14)
_IGNORES_ADVICE = 0.1  # the part of the tests in which some batches are split otherwise


class ControlledTests(NamedTuple):
    """Arrays are [states, arms] unless stated. The control is arm 0, and the budget is 1."""

    means: Tensor  # the truth
    prior_mean: Tensor  # with `prior_std`, what the policy is told before the first batch
    prior_std: Tensor
    noise_variance: Tensor
    sizes: Tensor  # each batch's part of the budget, [states, batches]
    imposed: Tensor  # a split in place of the policy's, or else zeros, [states, batches, arms]
    critical: Tensor  # the score that confirms an arm at the planned end, [states]
    typical_lift: Tensor  # the unit of each test's worth, [states]
    knows_prior: bool  # whether the beliefs go on from that prior, or infer one

    def to(self, device: torch.device) -> "ControlledTests":
        moved = (each.to(device) if isinstance(each, Tensor) else each for each in self)
        return ControlledTests._make(moved)


def family_tests(rng: Generator, states: int, arms: int, batches: int) -> ControlledTests:
    """Tests of any kind. Means are in standard errors of an even split's final comparison."""
    shape = (states, arms)
    is_usual, usual = chance(rng, 0.85, states), log_uniform(rng, 0.5, 3.5, states)
    spread = np.where(is_usual, usual, log_uniform(rng, 0.1, 40, states))
    is_normal = chance(rng, 0.75, states)
    scattered = np.where(is_normal, rng.normal(size=shape), rng.standard_t(4, shape))
    scattered[:, :1] += chance(rng, 0.2, states) * rng.uniform(0, 1.5, (states, 1))
    # Or one arm is better, and the others are alike. Adapting finds a smaller lift among many.
    lift = log_uniform(rng, 1.2, 4.2, states) * min(1, (10 / arms) ** 0.1)
    one_winner = chance(rng, 0.45, states)
    is_winner = np.arange(arms) == rng.integers(1, arms, (states, 1))
    means = np.where(one_winner, lift * is_winner, spread * scattered)
    typical = np.where(one_winner, lift, spread * np.sqrt(np.log(arms))).clip(min=1.5)

    unequal = chance(rng, 0.25, states) * rng.random((states, 1)) ** 2 * rng.normal(size=shape)
    slope = chance(rng, 0.2, states) * rng.uniform(-1.5, 2.5, (states, 1))
    ramp = slope * np.linspace(0, 1, batches)
    sizes = np.exp(ramp + 0.6 * chance(rng, 0.15, states) * rng.normal(size=(states, batches)))

    # The advice has no scale before the first batch, so it splits that one by a rule.
    imposed = _ignored_advice(rng, states, arms, batches)
    first = np.ones(shape)
    first[:, :1] = (arms - 1) ** (rng.uniform(0, 0.45, (states, 1)) * chance(rng, 0.85, states))
    by_rule = chance(rng, 0.85, states) * (imposed[:, 0].sum(-1, keepdims=True) == 0)
    imposed[:, 0] += by_rule * first / first.sum(-1, keepdims=True)
    return _as_tensors(
        means,
        np.zeros(shape),
        np.ones(shape) * spread,
        np.exp(unequal) / (2 * arms),
        sizes / sizes.sum(-1, keepdims=True),
        imposed,
        _critical_values(rng, states, arms),
        typical[:, 0],
        knows_prior=False,
    )


def experiment_tests(rng: Generator, experiment: Experiment, states: int) -> ControlledTests:
    """Runs of one experiment, in units of its widest prior. Its first arm is the control."""
    arms, scale = len(experiment.arms), experiment.prior_std.max()
    ones = np.ones((states, arms))
    mean = ones * (experiment.prior_mean - experiment.prior_mean.mean()) / scale
    std = ones * experiment.prior_std / scale
    return _as_tensors(
        rng.normal(mean, std),
        mean,
        std,
        ones * experiment.noise_variance / scale**2 / experiment.budget(0),
        np.tile(np.array(experiment.batch_sizes) / experiment.budget(0), (states, 1)),
        _ignored_advice(rng, states, arms, experiment.epochs),
        _critical_values(rng, states, arms),
        ones[:, 0],
        knows_prior=True,
    )


def _ignored_advice(rng: Generator, states: int, arms: int, batches: int) -> Floats:
    """Some batches' splits, even or at random, so that the policy can go on from any history."""
    ignored = chance(rng, _IGNORES_ADVICE, states) * (rng.random((states, batches)) < 0.4)
    evenness = rng.choice([1, 4, 1000], (states, 1, 1))
    weights = rng.gamma(evenness, size=(states, batches, arms)) + 0.02
    return ignored[..., None] * weights / weights.sum(-1, keepdims=True)


def _critical_values(rng: Generator, states: int, arms: int) -> Floats:
    levels = np.geomspace(*_ALPHAS, 12) / (arms - 1)
    values = [AlphaSpendingBoundary(level).at_the_end for level in levels]
    return np.array(values)[rng.binomial(11, rng.beta(2, 1.4, states))]


def _as_tensors(*arrays: Floats, knows_prior: bool) -> ControlledTests:
    tensors = [torch.tensor(each, dtype=torch.float32) for each in arrays]
    return ControlledTests._make([*tensors, knows_prior])
