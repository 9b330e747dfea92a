"""The stages after reading, for many experiments at once: posterior, evidence, split and verdict.

`advise` is the case of one experiment. Simulations put an axis of runs before the strata, so they
run the very code that advises.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distill.abtest.decision.dropping import dropping_split
from distill.abtest.decision.horizon import for_arms, horizon_of
from distill.abtest.decision.limits import limits_and_live
from distill.abtest.decision.options import Options
from distill.abtest.decision.problem import DecisionProblem
from distill.abtest.decision.proposal import propose
from distill.abtest.decision.split import first_split, safe_split
from distill.abtest.decision.ties import with_ties_dealt
from distill.abtest.decision.verdict import Verdict, stopping_decision
from distill.abtest.observed import Observed
from distill.base.arrays import Floats
from distill.errors import DistillError
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.constraints import Constraints
from distill.stats.evidence.control import AgainstControl, against_control
from distill.stats.posterior.beliefs import posterior
from distill.stats.posterior.priors import Prior


@dataclass(frozen=True)
class History:
    """What a log knows of earlier looks, and the results alone cannot show."""

    failed: Mapping[str, Collection[str]] = field(default_factory=dict)  # arms, by guardrail
    restarted: Collection[str] = ()  # arms that the user has put back since the last results


@dataclass(frozen=True)
class Decision:
    """One look at each experiment. Shares are [..., live arms], and are worked out when asked for."""

    policy: Policy
    options: Options
    problem: DecisionProblem
    against: AgainstControl | None
    limits: Constraints  # over all arms

    @cached_property
    def proposal(self) -> Floats:
        """The split before the limits on it: the policy's, unless a rule takes its place."""
        problem, limits = self.problem, self.limits.of(self.problem.live)
        if problem.beliefs.late and problem.horizon.budget:
            return dropping_split(problem, limits, self.options.max_move)
        if not self._can_ask_the_policy:
            return first_split(problem, limits)
        return propose(self.policy, problem, self.against)

    @property
    def shares(self) -> Floats:
        """The split to run in the next batch."""
        return self._split[0]

    @property
    def ties_were_dealt(self) -> bool:
        return self._split[1]

    @cached_property
    def verdict(self) -> Verdict:
        return stopping_decision(
            self.problem, self.proposal, self.shares, self.against, self.options.tolerance
        )

    @property
    def failures(self) -> dict[str, list[str]]:
        """By guardrail, the arms that have failed it."""
        arms = self.problem.beliefs.results.arms
        guardrails = self.against.guardrails if self.against else {}
        return {
            column: [arms[arm] for arm in np.flatnonzero(each.failed)]
            for column, each in guardrails.items()
            if each.failed.any()
        }

    @property
    def _can_ask_the_policy(self) -> bool:
        """Before any results, only a per-epoch export knows the outcome's scale."""
        knows_a_scale = self.problem.beliefs.has_data or isinstance(self.policy, EpochPolicy)
        return bool(self.problem.horizon.budget and knows_a_scale)

    @cached_property
    def _split(self) -> tuple[Floats, bool]:
        problem, limits = self.problem, self.limits.of(self.problem.live)
        if problem.beliefs.late or not self._can_ask_the_policy:
            return self.proposal, False
        shares = safe_split(self.proposal, problem, limits, self.options.max_move)
        if problem.horizon.goal_spec.name == "own":  # such a policy may know arms apart
            return shares, False
        return with_ties_dealt(shares, problem, limits, int(self.options.seed))


def decide(
    observed: Observed | None,
    policy: Policy,
    options: Options,
    *,
    prior: Prior | None = None,
    history: History | None = None,
) -> Decision:
    """The split and the verdict at one look.

    Args:
        observed: the sums so far, [..., strata, arms]. Other metrics need a single experiment.
        prior: one that was fitted to past tests.
    """
    horizon, history = horizon_of(policy, options), history or History()
    export = policy if isinstance(policy, EpochPolicy) else None
    running = observed.running if observed else options.cumulative
    beliefs = posterior(
        observed.results if observed else None,
        options,
        prior=prior,
        trained=export.experiment if export else None,
        late=running if options.outcomes is None else options.outcomes == "late",
        batch_size=options.batch_size or horizon.batch_size,
    )
    arms = beliefs.results.arms
    policy = for_arms(policy, len(arms))
    horizon = horizon_of(policy, options)
    if (horizon.goal_spec.k or 0) >= len(arms):
        raise DistillError(
            f"--top {horizon.goal_spec.k} needs more arms than the {len(arms)} that there are"
        )
    metrics = observed.metrics if observed else {}
    against = against_control(
        beliefs, metrics, options, budget=horizon.budget, failed=history.failed
    )
    limits, live = limits_and_live(arms, options, export.limits if export else None, against)
    problem = DecisionProblem(
        beliefs,
        horizon,
        live,
        minimize=bool(options.minimize),
        control=against.control if against else None,
        restarted=np.array([arm in history.restarted for arm in arms])[live],
    )
    return Decision(policy, options, problem, against, limits)
