"""Judge a policy for any goal by simulation: its loss, as a percentage of an even split's.

The loss is what knowing every arm's true mean from the start would add, in the goal's own terms.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from distill.base.arrays import Floats
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Goal, WholeTestGoal
from distill.policy.objectives.goals.base import EVERYTHING
from distill.policy.objectives.objective import antithetic
from distill.policy.training.config import Config
from distill.policy.training.episodes import experiment_episodes, family_episodes
from distill.policy.training.goal_losses import Episodes, played_gain
from distill.policy.training.playing import play
from distill.policy.training.validation import FAMILY_ARMS, even_split
from distill.policy.training.whole_tests import WholeTests, experiment_tests, family_tests
from distill.stats import streams
from distill.stats.means import Mean, Paired

_FAMILY_BATCHES = 6
_MOST_STARTS = 5  # epochs to start from; each plays to the end, so all would take quadratic time
_DRAWS = 32
_POOR = 100.0


@dataclass(frozen=True)
class Loss:
    """None where an even split loses nothing."""

    group: str
    runs: int
    percent_of_uniform: float | None
    standard_error: float | None
    baseline: float | None = None  # the same for the policy that it is compared with
    difference: float | None = None  # from that, on the same runs
    difference_error: float | None = None

    @property
    def poor(self) -> bool:
        return (self.percent_of_uniform or 0) > _POOR + 2 * (self.standard_error or 0)


class Rollouts:
    """Fixed experiments with fixed noise, so that two measurements differ by the policy alone."""

    def __init__(self, config: Config, goal: Goal, *, final: bool) -> None:
        self._seed = [config.training.seed, streams.TEST if final else streams.VALIDATION]
        rng = np.random.default_rng(self._seed)
        runs = max(4, config.training.test_states * 4 // (1 if final else 8))
        self._groups = _groups(config, goal, rng, runs)
        limits = config.limits
        self._even = {
            name: self._losses(lambda mu, *_: even_split(mu, limits), *group)
            for name, group in self._groups.items()
        }

    def measure(
        self, network: PolicyNetwork, baseline: Callable[..., Any] | None = None
    ) -> list[Loss]:
        on_cpu = copy.deepcopy(network).cpu()

        losses = []
        for name, group in self._groups.items():
            ours, even = self._losses(on_cpu, *group), self._even[name]
            figures = _percent(ours, even)
            if baseline:
                theirs = self._losses(baseline, *group)
                figures += [_percent(theirs, even)[0], *_percent(ours - theirs, even)]
            losses.append(Loss(name, len(ours), *figures))
        return losses

    def curves(self, network: PolicyNetwork) -> dict[str, float]:
        percents = {loss.group: loss.percent_of_uniform for loss in self.measure(network)}
        return {f"percent_of_uniform/{k}": x for k, x in percents.items() if x is not None}

    @torch.no_grad()
    def _losses(
        self, policy: Callable[..., Any], goal: Goal, episodes: Episodes | WholeTests
    ) -> Floats:
        """The oracle's gain has the same draws as the policy's first, so most of its noise cancels."""
        seed = int(np.random.default_rng(self._seed).integers(2**63))
        if isinstance(episodes, WholeTests):
            assert isinstance(goal, WholeTestGoal)
            rng = torch.Generator().manual_seed(seed)
            return goal.loss(play(policy, episodes, rng), rng).numpy()
        mu, sigma, kappa, _, budget = episodes
        z = antithetic(mu, _DRAWS, torch.Generator().manual_seed(seed))
        everything = torch.full_like(kappa, EVERYTHING)
        oracle = goal.gain(mu, sigma, everything, z)
        if goal.earns:
            oracle = oracle + budget * goal.reward_gain(mu, sigma, everything, z)
        rng = torch.Generator().manual_seed(seed)
        gain = played_gain(policy, goal, episodes, draws=_DRAWS, rng=rng)
        return (oracle - gain).double().numpy()


def _percent(losses: Floats, even: Floats) -> list[float | None]:
    """Of an even split's losses, with its standard error."""
    pair = Paired()
    pair.add(losses, even)
    figures = pair.percent(Mean.of(losses), Mean.of(even))
    return [None if each is None else round(each, 2) for each in figures]


def _groups(
    config: Config, goal: Goal, rng: Generator, runs: int
) -> dict[str, tuple[Goal, Episodes | WholeTests]]:
    def affordable(arms: int) -> int:
        return max(4, min(runs, runs * 10 // arms))

    def episodes(*parts: Floats) -> Episodes:
        return Episodes(*map(torch.tensor, parts)).standardised(goal)

    groups: dict[str, tuple[Goal, Episodes | WholeTests]] = {}
    controlled = config.goal.build().needs_control
    if config.experiment is None:
        assert config.family is not None
        for arms in (each for each in FAMILY_ARMS if each <= config.family.max_arms):
            count = affordable(arms)
            if isinstance(goal, WholeTestGoal):
                tests = family_tests(rng, count, arms, _FAMILY_BATCHES, controlled=controlled)
                groups[f"{arms} arms"] = goal, tests
                continue
            drawn = family_episodes(rng, count, arms, _FAMILY_BATCHES)
            groups[f"{arms} arms"] = goal.drawn(rng, count, arms), episodes(*drawn, np.ones(count))
        return groups
    experiment = config.experiment.build()
    count = affordable(len(experiment.arms))
    if isinstance(goal, WholeTestGoal):
        tests = experiment_tests(rng, experiment, count, controlled=controlled)
        return {"from epoch 0": (goal, tests)}
    starts = np.linspace(0, experiment.epochs - 1, _MOST_STARTS).astype(int)
    for epoch in np.unique(starts).tolist():
        drawn = experiment_episodes(rng, experiment, count, epoch, usual=True)
        budget = np.full(count, float(experiment.budget(epoch)))
        groups[f"from epoch {epoch}"] = goal, episodes(*drawn, budget)
    return groups
