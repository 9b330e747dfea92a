"""Random tests, from their first batch to their last, for the goals `confirm` and `pick`."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from distill.base.arrays import Floats
from distill.policy.objectives.goals.whole import Truth
from distill.policy.training.states import chance, log_uniform
from distill.stats.experiment import Experiment
from distill.stats.maximum import COARSE, expected_maximum

_ALPHAS = np.geomspace(0.007, 0.14, 12)
_IGNORES_ADVICE = 0.1  # the part of the tests in which some batches are split otherwise
_CELL_UNITS = (200, 100_000)  # under an even split; fewer tell the noise less well
_LEAST_CELL_UNITS = 20
_DECIDED = 4.0  # a spread, in standard errors, beyond which the unit of regret shrinks no further


class WholeTests(NamedTuple):
    """Arrays are [states, arms] unless stated. The control, if there is one, is arm 0."""

    truth: Truth
    noise_variance: Tensor
    sizes: Tensor  # each batch's units, [states, batches]
    baseline: Tensor  # what each batch adds to every arm's mean, [states, batches]
    imposed: Tensor  # a split in place of the policy's, or else zeros, [states, batches, arms]
    alpha: Tensor | None  # [states], and None with no control
    knows_prior: bool  # whether the beliefs go on from the true prior and noise, or infer them

    def to(self, device: torch.device) -> "WholeTests":
        moved = WholeTests._make(x.to(device) if isinstance(x, Tensor) else x for x in self)
        return moved._replace(truth=Truth._make(x.to(device) for x in self.truth))


def family_tests(
    rng: Generator, states: int, arms: int, batches: int, *, controlled: bool
) -> WholeTests:
    """Tests of any kind. Means are in standard errors of an even split's final comparison."""
    shape = (states, arms)
    truth = (_truth_with_a_control if controlled else _truth_with_none)(rng, states, arms)
    unequal = chance(rng, 0.25, states) * rng.random((states, 1)) ** 2 * rng.normal(size=shape)
    slope = chance(rng, 0.2, states) * rng.uniform(-1.5, 2.5, (states, 1))
    ramp = slope * np.linspace(0, 1, batches)
    sizes = np.exp(ramp + 0.6 * chance(rng, 0.15, states) * rng.normal(size=(states, batches)))

    # The advice has no scale before the first batch, so it splits that one by a rule.
    imposed = _ignored_advice(rng, states, arms, batches)
    first = np.ones(shape)
    if controlled:
        power = rng.uniform(0, 0.45, (states, 1)) * chance(rng, 0.85, states)
        first[:, :1] = (arms - 1) ** power
    by_rule = chance(rng, 0.85, states) * (imposed[:, 0].sum(-1, keepdims=True) == 0)
    imposed[:, 0] += by_rule * first / first.sum(-1, keepdims=True)
    noise = np.exp(unequal) / (2 * arms)
    return _in_units(rng, truth, noise, sizes, imposed, controlled=controlled, knows_prior=False)


def experiment_tests(
    rng: Generator, experiment: Experiment, states: int, *, controlled: bool
) -> WholeTests:
    """Runs of one experiment, in units of its widest prior."""
    arms, scale = len(experiment.arms), experiment.prior_std.max()
    ones = np.ones((states, arms))
    mean = ones * (experiment.prior_mean - experiment.prior_mean.mean()) / scale
    std = ones * experiment.prior_std / scale
    noise = ones * experiment.noise_variance / scale**2 / experiment.budget(0)
    unit = ones[:, 0] if controlled else _even_regret(std.mean(-1), arms * noise.mean(-1), arms)
    return _in_units(
        rng,
        (rng.normal(mean, std), mean, std, unit),
        noise,
        np.tile(experiment.batch_sizes, (states, 1)),
        _ignored_advice(rng, states, arms, experiment.epochs),
        controlled=controlled,
        knows_prior=True,
    )


def _truth_with_a_control(rng: Generator, states: int, arms: int) -> tuple[Floats, ...]:
    """The fields of `Truth`, whose unit is a typical lift. The prior is only a rough one."""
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
    return means, np.zeros(shape), np.ones(shape) * spread, typical[:, 0]


def _truth_with_none(rng: Generator, states: int, arms: int) -> tuple[Floats, ...]:
    """The fields of `Truth`, whose unit is an even split's regret."""
    shape = (states, arms)
    usual = log_uniform(rng, 0.35, 3, states) * (7 / arms) ** 0.3
    spread = np.where(chance(rng, 0.85, states), usual, log_uniform(rng, 0.1, 40, states))
    # With a deviation for each arm, the means have Student's t with 4 degrees of freedom.
    heavy = np.sqrt(2 / rng.chisquare(4, shape))
    std = spread * np.where(chance(rng, 0.2, states), heavy, 1)
    return rng.normal(0, std), np.zeros(shape), std, _even_regret(spread[:, 0], np.array(0.5), arms)


def _even_regret(spread: Floats, variance: Floats, arms: int) -> Floats:
    """Among arms whose means have this spread, and are measured with this variance."""
    spread = np.minimum(spread, _DECIDED * np.sqrt(variance))
    largest = expected_maximum(np.zeros(max(2, arms)), np.ones(1), COARSE).gain
    return largest * spread * (1 - spread / np.sqrt(spread**2 + variance))


def _ignored_advice(rng: Generator, states: int, arms: int, batches: int) -> Floats:
    """Some batches' splits, even or at random, so that the policy can go on from any history."""
    ignored = chance(rng, _IGNORES_ADVICE, states) * (rng.random((states, batches)) < 0.4)
    evenness = rng.choice([1, 4, 1000], (states, 1, 1))
    weights = rng.gamma(evenness, size=(states, batches, arms)) + 0.02
    return ignored[..., None] * weights / weights.sum(-1, keepdims=True)


def _in_units(
    rng: Generator,
    truth: tuple[Floats, ...],
    noise: Floats,
    sizes: Floats,
    imposed: Floats,
    *,
    controlled: bool,
    knows_prior: bool,
) -> WholeTests:
    """With a budget and a moving baseline. `noise` is the variance of a mean of that whole budget."""
    states, batches, arms = imposed.shape
    parts = sizes / sizes.sum(-1, keepdims=True)
    cell = log_uniform(rng, *_CELL_UNITS, states) * batches
    budget = arms * np.maximum(cell, _LEAST_CELL_UNITS / parts.min(-1, keepdims=True))
    baseline = log_uniform(rng, 0.1, 10, states) * rng.normal(size=(states, batches))
    if knows_prior:  # a given prior is for the mean over all the traffic, so that must not move
        baseline *= 0
    alpha = _ALPHAS[rng.binomial(len(_ALPHAS) - 1, rng.beta(2, 1.4, states))]
    return WholeTests(
        Truth._make(map(torch.tensor, truth)),
        noise_variance=torch.tensor(noise * budget),
        sizes=torch.tensor(parts * budget),
        baseline=torch.tensor(baseline),
        imposed=torch.tensor(imposed),
        alpha=torch.tensor(alpha) if controlled else None,
        knows_prior=knows_prior,
    )
