"""Follow the advice in many experiments at once: the stages of `advise` after reading, as arrays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from distill.advice.horizon import Horizon
from distill.advice.proposal import propose
from distill.advice.situation import Situation
from distill.advice.split import first_split, safe_split
from distill.advice.verdict import Verdict, judge
from distill.beliefs.control import AgainstControl, against_control
from distill.beliefs.estimates import estimate
from distill.beliefs.options import ControlOptions
from distill.beliefs.posterior import Beliefs
from distill.beliefs.priors import WeakPrior
from distill.experiment.aim import BEST
from distill.experiment.belief import Array, Floats
from distill.experiment.constraints import Constraints
from distill.experiment.results import Results
from distill.runtime.policies import Policy

Draw = Callable[
    [int, Array, Array], Results
]  # a batch, from its number, the runs, and their counts


@dataclass(frozen=True)
class Look:
    """The advice after one batch, for the `runs` that are still going."""

    runs: Array
    situation: Situation
    against: AgainstControl | None
    verdict: Verdict
    shares: Floats


def follow(
    policy: Policy,
    arms: tuple[str, ...],
    sizes: list[int],
    draw: Draw,
    options: ControlOptions,
    *,
    runs: int,
    rng: Generator,
    stops: bool = True,
) -> Iterator[Look]:
    """With `stops`, a run ends when its verdict says so."""
    limits, live = Constraints.create(arms, 0.0, {}), np.full(len(arms), True)
    control = None if options.control is None else arms.index(options.control)

    def situation_of(beliefs: Beliefs, left: list[int]) -> Situation:
        horizon = Horizon(batch_size=sum(left[:1]), budget=sum(left), aim=BEST)
        return Situation(beliefs, horizon, live, options.minimize, control)

    ones = np.ones(len(arms))
    nothing = Beliefs(Results.empty().over(arms), mu=ones, sigma=ones, noise_variance=ones)
    shares = np.tile(first_split(situation_of(nothing, sizes), limits), (runs, 1))
    going, seen = np.arange(runs), None
    for number, size in enumerate(sizes):
        batch = draw(number, going, rng.multinomial(size, shares / shares.sum(1, keepdims=True)))
        seen = seen.followed_by(batch) if seen else batch
        estimates = estimate(seen)
        mu, sigma = WeakPrior().beliefs(estimates)
        beliefs = Beliefs(seen, mu, sigma, estimates.noise_variance, by_batch=True)
        situation = situation_of(beliefs, sizes[number + 1 :])
        against = against_control(beliefs, {}, options, budget=situation.horizon.budget)
        proposal = shares
        if situation.horizon.budget:
            proposal = propose(policy, situation)
            shares = safe_split(proposal, situation, limits)
        verdict = judge(situation, proposal, shares, against, tolerance=None)
        yield Look(going, situation, against, verdict, shares)

        keep = ~(verdict.stop & stops)
        if not keep.any():
            return
        going, shares = going[keep], shares[keep]
        seen = replace(
            seen, count=seen.count[keep], total=seen.total[keep], squares=seen.squares[keep]
        )
