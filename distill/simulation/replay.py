"""Replay one past test many times. If it was logged in batches, its baseline moves as it did then."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from distill.advice.horizon import Horizon
from distill.advice.proposal import propose
from distill.advice.situation import Situation
from distill.advice.split import safe_split
from distill.beliefs.estimates import Estimates, estimate
from distill.beliefs.posterior import Beliefs
from distill.beliefs.priors import Prior
from distill.errors import DistillError
from distill.experiment.aim import Aim
from distill.experiment.belief import Floats
from distill.experiment.constraints import Constraints
from distill.experiment.results import Results, ratio
from distill.runtime.engine import EngineName
from distill.runtime.policies import GeneralPolicy, load
from distill.simulation.outcomes import drawn_batch
from distill.simulation.policies import thompson
from distill.simulation.scoring import Ending, Outcome, scorer

Rule = Callable[[Situation, Generator], Floats]


def rule_named(name: str, aim: Aim, engine: EngineName) -> Rule:
    rules: dict[str, Rule] = {
        "uniform": lambda now, _: np.full_like(now.merit, 1 / now.merit.shape[1]),
        "thompson": lambda now, _: thompson.normalised(now.now.probability),
        "top-two-thompson": lambda now, _: thompson.top_two_shares(now.now.probability, beta=0.5),
        "shortlist-variance": lambda now, rng: thompson.shortlist_variance(
            now.merit, now.sigma, aim.k or 1, rng
        ),
    }
    if name in rules:
        return rules[name]
    policy = load(name, engine=engine)
    if not isinstance(policy, GeneralPolicy):
        raise DistillError(f"{name} is for one experiment; a backtest needs a policy for any")
    own_aim = aim if aim.name == policy.aim.name else policy.aim

    def advised(now: Situation, _: Generator) -> Floats:
        now = replace(now, horizon=replace(now.horizon, aim=own_aim))
        proposal = propose(policy, now)
        if not now.beliefs.by_batch:
            return proposal
        return safe_split(proposal, now, Constraints.create(now.beliefs.results.arms, 0.0, {}))

    return advised


@dataclass(frozen=True)
class Replay:
    test: Results
    prior: Prior
    sizes: list[int]
    aim: Aim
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

    def play(self, rule: Rule, runs: int, rng: Generator) -> Outcome:
        """Arms are shuffled, since archives often list the winner first."""
        arms, by_batch = self.test.arms, bool(self.test.batches)
        order = rng.permuted(np.tile(np.arange(len(arms)), (runs, 1)), axis=1)
        means = self.truth.mean[order]
        variance = None if self.test.binary else self.truth.noise_variance[order]
        allocation, seen = np.full_like(means, 1 / len(arms)), None
        for epoch, size in enumerate(self.sizes):
            count = rng.multinomial(size, allocation / allocation.sum(1, keepdims=True))
            batch = drawn_batch(arms, count, means + by_batch * self.baseline[epoch], variance, rng)
            seen = seen.followed_by(batch) if seen else batch
            seen = seen if by_batch else seen.pooled()
            estimates = estimate(seen)
            beliefs = Beliefs(
                seen, *self.prior.beliefs(estimates), estimates.noise_variance, by_batch
            )
            left = self.sizes[epoch + 1 :]
            horizon = Horizon(sum(left[:1]), sum(left), self.aim)
            now = Situation(beliefs, horizon, np.full(len(arms), True), self.minimize)
            if left:
                allocation = rule(now, rng)
        merits = -means if self.minimize else means
        return scorer(self.aim)(Ending(merits, now.merit, now.sigma, now.beliefs.results.units))
