"""Goals that depend on how a test ran, and not on its final beliefs alone."""

from abc import abstractmethod
from typing import NamedTuple

from torch import Generator, Tensor

from distill.policy.objectives.goals.base import Goal


class Truth(NamedTuple):
    """What a simulated test's policy is never told. Arrays are [states, arms]."""

    means: Tensor
    prior_mean: Tensor  # with `prior_std`, the normal that each was drawn from
    prior_std: Tensor
    unit: Tensor  # of the test's loss, [states]


class Ending(NamedTuple):
    """A test that has been played to its end. The control, if there is one, is arm 0."""

    truth: Truth
    precision: Tensor  # of each cell's mean outcome, [states, batches, arms]
    outcome: Tensor  # that mean
    mu: Tensor  # the advice's final beliefs, [states, arms]
    sigma: Tensor
    moved: Tensor  # the part of the traffic that changed arm, summed over the batches, [states]
    on_losers: Tensor  # the part of the budget for arms that had clearly lost by then, [states]
    margin: Tensor | None  # by which each arm's score passes the boundary, [states, arms]


class WholeTestGoal(Goal):
    """`training.playing` plays whole tests for it. `value` is the part that the beliefs decide."""

    unit_free = True
    emphasis = (0.5, 0.35, 0.15)  # in a family's training: on few arms, on some, and on many

    def value(self, mu: Tensor, sigma: Tensor) -> Tensor:
        return mu.amax(-1)

    @abstractmethod
    def loss(self, end: Ending, rng: Generator) -> Tensor:
        """What each test falls short of one that knew the truth, [states]. It must be smooth."""


def soft_pick(end: Ending, width: float) -> Tensor:
    """A softmax that stands in for picking. `width` is in the best known arm's sigmas."""
    return (end.mu / (width * end.sigma.amin(-1, keepdim=True).detach())).softmax(-1)
