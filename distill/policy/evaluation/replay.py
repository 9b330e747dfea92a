"""Replay one past test many times. If it was logged in batches, its baseline moves as it did then."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from distill.abtest.decision.decide import Decision
from distill.abtest.decision.options import Options
from distill.abtest.decision.problem import DecisionProblem
from distill.abtest.sizing.following import as_advised, follow
from distill.abtest.sizing.outcomes import drawn_batch
from distill.base.arrays import Array, Floats, ratio
from distill.errors import DistillError
from distill.policy.evaluation.simulation.policies import thompson
from distill.policy.evaluation.simulation.policies.exported import NEEDS_A_CONTROL
from distill.policy.evaluation.simulation.scoring import Ending, Outcome, scorer
from distill.runtime.engine import EngineName
from distill.runtime.policies import GeneralPolicy, load
from distill.stats.goal_spec import GoalSpec
from distill.stats.posterior.estimates import Estimates, estimate
from distill.stats.posterior.priors import Prior
from distill.stats.results import Results


class Contestant(NamedTuple):
    """The advice of a policy, or a simple rule that takes the place of its split."""

    policy: GeneralPolicy
    rule: Callable[[DecisionProblem, Generator], Floats] | None


def contestant_named(name: str, goal_spec: GoalSpec, engine: EngineName) -> Contestant:
    rules: dict[str, Callable[[DecisionProblem, Generator], Floats]] = {
        "uniform": lambda now, _: np.full_like(now.merit, 1 / now.merit.shape[1]),
        "thompson": lambda now, _: thompson.normalised(now.now.probability),
        "top-two-thompson": lambda now, _: thompson.top_two_shares(now.now.probability, beta=0.5),
        "shortlist-variance": lambda now, rng: thompson.shortlist_variance(
            now.merit, now.sigma, goal_spec.k or 1, rng
        ),
    }
    if name in rules:
        return Contestant(load(), rules[name])
    policy = load(name, engine=engine)
    if not isinstance(policy, GeneralPolicy):
        raise DistillError(f"{name} is for one experiment; a backtest needs a policy for any")
    if policy.goal_spec.name == "confirm":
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
            drawn = drawn_batch(
                arms, counts, means + stratified * self.baseline[batch], variance, rng
            )
            return drawn if stratified else replace(drawn, strata=())

        def split(decision: Decision) -> Floats:
            rule = contestant.rule
            return rule(decision.problem, rng) if rule else as_advised(decision)

        options = Options(
            arms=arms,
            minimize=self.minimize,
            **self.goal_spec.inputs_for(contestant.policy.goal_spec),  # type: ignore[arg-type]
        )
        *_, (_, last) = follow(
            contestant.policy,
            options,
            self.sizes,
            draw,
            runs=runs,
            rng=rng,
            stops=False,
            rule=split,
            prior=self.prior,
        )
        now, merits = last.problem, -means if self.minimize else means
        return scorer(self.goal_spec)(
            Ending(merits, now.merit, now.sigma, now.beliefs.results.units)
        )
