"""A decision on each experiment. Its parts are worked out when they are first asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distill.abtest.decision.calendar import Calendar
from distill.abtest.decision.dropping import dropping_split
from distill.abtest.decision.forecast import true_lifts
from distill.abtest.decision.group import Group, gathered
from distill.abtest.decision.options import Options
from distill.abtest.decision.proposal import epoch_proposal, general_proposal
from distill.abtest.decision.prospects import Prospects
from distill.abtest.decision.rollout import held, rollout
from distill.abtest.decision.split import Split, safe_split, served
from distill.abtest.decision.verdict import Context, Verdict, verdict_on
from distill.abtest.flags import FlagSystem
from distill.abtest.observed import Clock, Names
from distill.base.arrays import Array, Floats, Index
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.constraints import Constraints
from distill.stats.evidence.control import AgainstControl
from distill.stats.goals import GoalSpec
from distill.stats.posterior.beliefs import Beliefs
from distill.stats.posterior.sceptical import FOR_CHANCES, Mixture, ScepticalPrior
from distill.stats.results import Results
from distill.stats.splitting.problem import DecisionProblem
from distill.stats.splitting.steps import first_split, kept_split
from distill.stats.splitting.ties import with_ties_dealt


@dataclass(frozen=True)
class Decision:
    """Arrays are [..., all arms], or [...]."""

    policy: Policy
    options: Options
    goal: GoalSpec
    beliefs: Beliefs
    against: AgainstControl | None
    budget: Array  # the units left, the next batch included
    batch_size: Array  # both are 0 in a final readout
    groups: list[Group]
    flags: Mapping[FlagSystem, Any]
    clock: Clock | None
    end: int | None  # the units that the readout waits for, if not all that are pending
    # Whether the first stratum may span several splits. That is slow to tell, and a split does not need it.
    is_split_unknown: Callable[[], Array]
    looks: Array  # the number of planned ones
    planned_units: Floats
    calendar: Calendar | None
    has_failed_check: Array
    names: Names | None
    segments: "BySegment | None"
    recorded: Floats  # as `History` has it, [all arms]; zeros if there is none

    @cached_property
    def split(self) -> Split:
        """What to serve next."""
        beliefs, cap = self.beliefs, self.options.max_move
        shares, floor, fixed = np.zeros((3, *beliefs.mu.shape))
        for group in self.groups:
            shares[group.rows], floor[group.rows], fixed[group.rows] = self._to_serve(group)
        is_capped = (self.budget > 0) & (self.split_kind == "test")
        caps = np.where(is_capped, np.inf if cap is None else cap, np.inf)
        limits, arms = Constraints(floor, fixed > 0), beliefs.results.arms
        last, flags = beliefs.last_split, self.flags
        return served(shares, limits, arms, self.batch_size, last, caps, flags, self.recorded)

    @cached_property
    def split_kind(self) -> Array:
        """Each experiment's `SplitKind`. With no budget left, there is no test to keep."""
        keeps_testing = self.options.keep_testing & (self.budget > 0)
        has_ended = self.verdict.stop & self.verdict.place.any(-1) & ~keeps_testing
        return np.where(has_ended, np.where(self.has_failed_check, "held", "rollout"), "test")

    def _to_serve(self, group: Group) -> tuple[Floats, Floats, Array]:
        """Its shares, and the floors and fixed arms that they keep, [experiments, all arms]."""
        beliefs, rows, limits = self.beliefs, group.rows, group.limits
        shares, is_test = self.test_split[rows], self.split_kind[rows][:, None] == "test"
        if is_test.all():
            return shares, limits.floor, group.test_limits.fixed
        advised = np.zeros(shares.shape)
        advised[:, group.live] = group.problem.advised
        was_advised = advised.any(-1, keepdims=True)
        last = held(np.where(was_advised, advised, beliefs.last_split[rows]), limits)
        merit = -beliefs.mu[rows] if self.options.minimize else beliefs.mu[rows]
        may_serve = group.contenders & (beliefs.is_known[rows] | beliefs.given)
        final, kept = rollout(self.verdict.place[rows] > 0, merit, may_serve, limits)
        cases = [is_test, self.has_failed_check[rows][:, None]]
        fixed = np.select(cases, [group.test_limits.fixed, limits.fixed], kept.fixed)
        return np.select(cases, [shares, last], final), limits.floor, fixed

    @cached_property
    def verdict(self) -> Verdict:
        return self._verdict_on_each()

    def _verdict_on_each(self) -> Verdict:
        context = Context(self.options, self.looks, self.true_lifts(FOR_CHANCES), self.calendar)
        verdicts = [
            verdict_on(*each, context) for each in zip(self.groups, self._prospects, strict=True)
        ]
        return Verdict(*(gathered(self.groups, parts) for parts in zip(*verdicts, strict=True)))

    @property
    def expected_gain(self) -> Floats:
        """From holding the test's split to the end."""
        return gathered(self.groups, [each.gains[0] for each in self._prospects])

    @property
    def attainable_gain(self) -> Floats:
        """From the better of that split and the policy's own."""
        return gathered(self.groups, [each.gains.max(0) for each in self._prospects])

    @cached_property
    def _prospects(self) -> list[Prospects]:
        proposals, shares, _ = self._test
        return [Prospects(group, group.own(proposals), group.own(shares)) for group in self.groups]

    def true_lifts(self, sceptic: ScepticalPrior) -> Mixture | None:
        """A sceptic's belief in each arm's mean less the control's."""
        if self.against is None:
            return None
        return true_lifts(sceptic, self.beliefs, self.against, self.planned_units)

    @property
    def test_split(self) -> Floats:
        """The split for a test that goes on, whatever the verdict."""
        return self._test[1]

    @property
    def ties_were_dealt(self) -> Array:
        return self._test[2]

    @property
    def failures(self) -> dict[str, list[str]]:
        """By guardrail, the arms that have failed it, for one experiment."""
        arms = self.beliefs.results.arms
        guardrails = self.against.guardrails if self.against else {}
        failed = {column: np.flatnonzero(each.failed) for column, each in guardrails.items()}
        return {
            column: [arms[arm] for arm in found] for column, found in failed.items() if found.size
        }

    def named(self, results: Results, test: Index) -> Results:
        """One experiment's part of some results, with its own names for arms and strata."""
        return self.names.applied(results, test) if self.names else results.of_experiment(test)

    def arms_of(self, test: Index) -> Sequence[str]:
        return self.names.arms[test].tolist() if self.names else self.beliefs.results.arms

    def by_arm(self, figure: Callable[[DecisionProblem], Array]) -> Array:
        """A figure of the live arms, with 0 for the others."""
        return gathered(self.groups, [figure(group.problem) for group in self.groups])

    @cached_property
    def _test(self) -> list[Array]:
        steps = zip(*map(self._steps, self.groups), strict=True)
        return [gathered(self.groups, parts) for parts in steps]

    def _steps(self, group: Group) -> tuple[Floats, Floats, Array]:
        """The policy's proposal, the test's split, and whether ties were dealt in it."""
        problem, options, policy = group.problem, self.options, self.policy
        none_dealt = np.zeros(len(problem.merit), bool)
        if group.must_wait:
            shares = kept_split(problem, group.live_limits, group.own(self.beliefs.last_units))
            return shares, shares, none_dealt
        if self.beliefs.late and not group.is_over:
            shares = dropping_split(group, options.max_move)
            return shares, shares, none_dealt
        # Before any results, only a per-epoch export knows the outcome's scale.
        knows_a_scale = group.has_begun or self.beliefs.given or isinstance(policy, EpochPolicy)
        if group.is_over or not knows_a_scale:
            shares = first_split(problem, group.live_limits)
            return shares, shares, none_dealt

        if group.live.sum() <= (self.goal.k or 1):  # every arm that is left will be picked
            proposal = np.full_like(problem.merit, 1 / group.live.sum())
        elif isinstance(policy, EpochPolicy):
            proposal = epoch_proposal(policy, group, options)
        else:
            proposal = general_proposal(policy, group)
        shares = safe_split(group, proposal, options.max_move)
        if self.goal.tells_arms_apart:
            return proposal, shares, none_dealt
        return proposal, *with_ties_dealt(shares, problem, group.live_limits, options.seed)


@dataclass(frozen=True)
class BySegment:
    """One test's segments, as the experiments of a decision of their own."""

    names: tuple[str, ...]
    shares: Floats  # of the traffic
    decision: Decision
    p_value: float | None  # of the effects' being the same in all
    # Whether their splits differ, so that the whole test compares arms within segments alone.
    are_kept_apart: bool
