"""The steps from beliefs to a decision, which a test and its segments both take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distill.abtest.decision.calendar import Calendar
from distill.abtest.decision.group import Group, alike
from distill.abtest.decision.history import History
from distill.abtest.decision.limits import without_broken
from distill.abtest.decision.options import Options
from distill.abtest.decision.traffic import Traffic
from distill.base.arrays import Array, Floats
from distill.runtime.policies import Policy
from distill.stats.clusters import by_row
from distill.stats.constraints import Constraints
from distill.stats.evidence.boundary import shift_of_the_line
from distill.stats.evidence.control import AgainstControl, against_control
from distill.stats.goals import GoalSpec
from distill.stats.maximum import Quadrature
from distill.stats.posterior.beliefs import Beliefs
from distill.stats.results import Results
from distill.stats.splitting.correlated import CorrelatedProblem
from distill.stats.splitting.problem import DecisionProblem


@dataclass(frozen=True)
class Situation:
    """All that is known at one look, before any evidence is weighed. Arrays are [...], or [..., arms]."""

    policy: Policy
    options: Options
    goal: GoalSpec
    history: History
    quadrature: Quadrature
    limits: Constraints
    in_the_test: Array  # [arms]: those that are not retired

    beliefs: Beliefs
    metrics: Mapping[str, Results]
    metrics_may_be_late: bool
    read_out: Results | None  # the outcome's sums for the evidence, if not the beliefs' own
    traffic: Traffic
    has_a_plan: bool  # whether the planned units were given, and are not just those seen and left
    control: Array | None  # its position
    advised: Floats  # the last split that a log advised, or zeros
    is_split_unknown: Callable[[], Array]
    calendar: Calendar | None
    has_failed_check: Array

    @cached_property
    def _awaited(self) -> Floats:
        return self.traffic.awaited(self.beliefs)

    def evidence(self, **of_segments: Any) -> AgainstControl | None:
        """The keywords are those that `against_control` has for segments."""
        if self.control is None:
            return None
        beliefs, traffic, arms = self.beliefs, self.traffic, self.beliefs.results.arms
        if self.read_out:
            beliefs = replace(beliefs, observed=by_row(self.read_out).over(arms))
        to_come = traffic.budget + self._awaited.sum(-1)
        if self.has_a_plan:
            to_come = traffic.planned - beliefs.observed.units.sum(-1)
        # An arm that has crossed the lower boundary has spent its chance of an error, so it keeps that one.
        is_planned = traffic.looks.is_now[..., None] | np.isin(arms, list(self.history.settled))
        return against_control(
            beliefs,
            self.metrics,
            self.options,
            self.control,
            to_come,
            self.history.failed,
            spending=self.history.spending,
            shift=shift_of_the_line(traffic.looks.number[..., None], is_planned),
            split_unknown=self.is_split_unknown(),
            metrics_may_be_late=self.metrics_may_be_late,
            **of_segments,
        )

    def groups(self, against: AgainstControl | None) -> list[Group]:
        beliefs, budget, after = self.beliefs, self.traffic.budget, self.traffic.units_after
        broken, worse = np.zeros((2, *beliefs.mu.shape), bool)
        if against:
            broken, alive = against.broken, self.in_the_test & ~against.broken
            worse = against.worse & alive & ~self._restarted
            # A shortlist may have to hold some of them.
            worse &= (alive & ~worse).sum(-1, keepdims=True) >= (self.goal.k or 1)
        groups = []
        for rows in alike(broken, beliefs.is_known.any(-1), budget > 0, self._awaited.any(-1)):
            live = self.in_the_test & ~broken[rows][0]
            limits = without_broken(self.limits, live) if broken[rows].any() else self.limits
            own = worse[rows], self.goal, None if after is None else after[rows]
            groups.append(
                Group(rows, live, self._problem(rows, live), limits, *own, beliefs, against)
            )
        return groups

    @cached_property
    def _restarted(self) -> Array:
        return np.isin(self.beliefs.results.arms, list(self.history.restarted))

    def _problem(self, rows: Array, live: Array) -> DecisionProblem:
        beliefs, traffic = self.beliefs, self.traffic
        control = np.full(rows.shape, -1) if self.control is None else self.control
        problem = DecisionProblem(
            merit=(-beliefs.mu if self.options.minimize else beliefs.mu)[rows][:, live],
            sigma=beliefs.sigma[rows][:, live],
            noise_variance=beliefs.noise_variance[rows][:, live],
            has_run=beliefs.is_known[rows][:, live],
            last_split=beliefs.last_split[rows][:, live],
            is_control=np.flatnonzero(live) == control[rows][:, None],
            restarted=self._restarted[live],
            advised=np.broadcast_to(self.advised, beliefs.mu.shape)[rows][:, live],
            pending=self._awaited[rows][:, live],
            budget=traffic.budget[rows],
            batch_size=traffic.next_batch[rows],
            stratified=beliefs.stratified,
            quadrature=self.quadrature,
        )
        if beliefs.covariance is None:
            return problem
        return CorrelatedProblem(**vars(problem), covariance=beliefs.covariance[np.ix_(live, live)])
