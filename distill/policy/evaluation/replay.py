"""Replay one past test many times. If it was logged in batches, its baseline moves as it did then."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from distill.abtest.decision.decision import Decision
from distill.abtest.decision.options import Options
from distill.abtest.sizing.following import as_advised, follow
from distill.abtest.sizing.outcomes import drawn_batch
from distill.base.arrays import Array, Floats, ratio
from distill.errors import DistillError
from distill.policy.evaluation.simulation.policies import thompson
from distill.policy.evaluation.simulation.policies.exported import NEEDS_A_CONTROL
from distill.policy.evaluation.simulation.scoring import Ending, Outcome, scorer
from distill.runtime.engine import EngineName
from distill.runtime.policies import GeneralPolicy, load
from distill.stats.goals import GoalSpec
from distill.stats.posterior.estimates import Estimates, estimate
from distill.stats.posterior.priors import Prior
from distill.stats.results import Results
from distill.stats.splitting.problem import DecisionProblem


class Contestant(NamedTuple):
    """The advice of a policy, or a simple rule that takes the place of its split."""

    policy: GeneralPolicy
    rule: Callable[[DecisionProblem, Generator], Floats] | None


def contestant_named(name: str, goal_spec: GoalSpec, engine: EngineName) -> Contestant:
    rules: dict[str, Callable[[DecisionProblem, Generator], Floats]] = {
        "uniform": lambda problem, _: np.full_like(problem.merit, 1 / problem.merit.shape[1]),
        "thompson": lambda problem, _: thompson.normalised(problem.probability_best),
        "top-two-thompson": lambda problem, _: thompson.top_two_shares(
            problem.probability_best, beta=0.5
        ),
        "shortlist-variance": lambda problem, rng: thompson.shortlist_variance(
            problem.merit, problem.sigma, goal_spec.k or 1, rng
        ),
    }
    if name in rules:
        return Contestant(load(), rules[name])
    policy = load(name, engine=engine)
    if not isinstance(policy, GeneralPolicy):
        raise DistillError(f"{name} is for one experiment; a backtest needs a policy for any")
    if policy.goal_spec.needs_control:
        raise DistillError(NEEDS_A_CONTROL.format(name))
    return Contestant(policy, None)


@dataclass(frozen=True)
class Replay:
    test: Results
    prior: Prior
    sizes: list[int]
    goal_spec: GoalSpec
    minimize: bool

    @cached_property
    def truth(self) -> Estimates:
        return estimate(self.test)

    @cached_property
    def baseline(self) -> Floats:
        """Each replayed batch's shift: that of the logged batches over the same part of the traffic."""
        units = self.test.count.sum(1)
        excess = (self.test.total - self.test.count * self.truth.mean).sum(1)
        logged = np.append(0, units.cumsum()) / units.sum()
        edges = np.linspace(0, 1, len(self.sizes) + 1)
        summed = np.interp(edges, logged, np.append(0, excess.cumsum()))
        return ratio(np.diff(summed), np.diff(edges) * units.sum())

    def play(self, contestant: Contestant, runs: int, rng: Generator) -> Outcome:
        """Arms are shuffled, since archives often list the winner first."""
        arms, stratified = self.test.arms, bool(self.test.strata)
        order = rng.permuted(np.tile(np.arange(len(arms)), (runs, 1)), axis=1)
        means = self.truth.mean[order]
        variance = None if self.test.binary else self.truth.noise_variance[order]

        def draw(batch: int, _: Array, counts: Array) -> Results:
            shifted = means + stratified * self.baseline[batch]
            drawn = drawn_batch(arms, counts, shifted, variance, rng)
            return drawn if stratified else replace(drawn, strata=())

        def split(decision: Decision) -> Floats:
            rule = contestant.rule
            return decision.by_arm(lambda each: rule(each, rng)) if rule else as_advised(decision)

        policy = contestant.policy
        goal: dict[str, Any] = self.goal_spec.inputs_for(policy.goal_spec)
        options = Options(arms=arms, minimize=self.minimize, **goal)
        how: dict[str, Any] = {"stops": False, "rule": split, "prior": self.prior}
        *_, (_, last) = follow(policy, options, self.sizes, draw, runs=runs, rng=rng, **how)
        sign, beliefs = -1 if self.minimize else 1, last.beliefs
        ending = Ending(sign * means, sign * beliefs.mu, beliefs.sigma, beliefs.results.units)
        return scorer(self.goal_spec)(ending)
