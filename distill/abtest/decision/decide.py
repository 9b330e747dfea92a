"""From sums to a decision, for many experiments at once: posterior, evidence, split and verdict.

`advise` is the case of one experiment. Each experiment's decision is the same alone as in any
company, and it is final: what follows only presents it.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distill.abtest.decision.calendar import Calendar
from distill.abtest.decision.decision import Decision
from distill.abtest.decision.group import Group, alike
from distill.abtest.decision.history import History
from distill.abtest.decision.horizon import BATCHES_AHEAD, for_arms, horizon_of
from distill.abtest.decision.limits import limits_and_live, without_broken
from distill.abtest.decision.options import Options
from distill.abtest.decision.planned_looks import planned_looks
from distill.abtest.decision.spending import history_in_parts, options_in_parts
from distill.abtest.flags import FlagSystem
from distill.abtest.observed import Observed
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.errors import DistillError
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.clusters import by_row
from distill.stats.constraints import Constraints
from distill.stats.designed_splits import fits_a_designed_split
from distill.stats.evidence.boundary import shift_of_the_line
from distill.stats.evidence.control import against_control
from distill.stats.maximum import FINE, Quadrature
from distill.stats.posterior.arms import known_arms
from distill.stats.posterior.beliefs import Beliefs, posterior
from distill.stats.posterior.priors import Prior
from distill.stats.spend import MOST_SPEND, PARTS, in_parts
from distill.stats.splitting.problem import DecisionProblem


def decide(
    observed: Observed | None,
    policy: Policy,
    options: Options,
    *,
    budget: ArrayLike | None = None,
    batch_size: ArrayLike | None = None,
    control: ArrayLike | None = None,
    planned_units: ArrayLike | None = None,
    units_after: ArrayLike | None = None,
    prior: Prior | None = None,
    history: History | None = None,
    flags: Mapping[FlagSystem, Any] | None = None,
    quadrature: Quadrature = FINE,
) -> Decision:
    """The split and the verdict at one look.

    Args:
        observed: the sums so far, [..., strata, arms]. Shorter experiments are padded with zeros.
        budget, batch_size, control, planned_units, units_after: each experiment's own, [...], in place
            of the options' value. The control is a position among the arms.
        prior: in place of the options' own.
        flags: a flag's present JSON, by its system. `max_move` then holds for the users who move in it.
        quadrature: how finely to integrate. Simulations need fewer digits than an answer shows.
    """
    horizon, history = horizon_of(policy, options), history or History()
    if batch_size is None:
        batch_size = options.batch_size or horizon.batch_size
    budget = horizon.budget if budget is None else budget
    if planned_units is None:
        planned_units = options.planned_units
    if planned_units is None and options.ongoing:  # evidence needs a plan that does not move
        planned_units = np.multiply(batch_size, BATCHES_AHEAD)
    scale = PARTS if options.cost else 1
    if options.cost:
        if isinstance(policy, EpochPolicy):
            raise DistillError(
                f"a per-epoch export counts units, so it cannot be used with {opt.cost}"
            )
        if np.max(budget) > MOST_SPEND:
            raise DistillError(f"with {opt.cost}, the budget may be at most {MOST_SPEND:,}")
        observed = observed and observed.mapped(in_parts)
        options, history = options_in_parts(options), history_in_parts(history)
        budget, batch_size = np.multiply(budget, PARTS), np.multiply(batch_size, PARTS)
        planned_units = None if planned_units is None else np.multiply(planned_units, float(PARTS))
        units_after = options.units_after if units_after is None else units_after
        units_after = None if units_after is None else np.multiply(units_after, float(PARTS))
    export = policy if isinstance(policy, EpochPolicy) else None
    running = observed.running or observed.dated_by_outcome if observed else options.cumulative
    late = running if options.outcomes is None else options.outcomes == "late"
    clusters = observed.results if observed and observed.is_clustered else None
    if observed and clusters:
        if late:
            raise DistillError(
                f"{opt.cluster} counts each cluster's outcomes with it, so none is late; "
                f"leave out {opt.outcomes}"
            )
        observed = observed.mapped(by_row)
    beliefs = posterior(
        observed.results if observed else None,
        options,
        prior=prior,
        trained=export.experiment if export else None,
        late=late,
        batch_size=batch_size,
        scale=scale,
    )
    arms, shape = beliefs.results.arms, beliefs.mu.shape[:-1]
    if observed and observed.pending:
        beliefs = replace(beliefs, pending=observed.pending.over(arms).count)
    if observed and clusters:
        beliefs = replace(
            beliefs, clusters=clusters.over(arms), has_clustered_rate=observed.has_clustered_rate
        )
    policy = for_arms(policy, len(arms))
    goal = horizon_of(policy, options).goal_spec
    if not goal.fits(len(arms)):
        raise DistillError(f"{opt.top(goal.k)} needs more arms than the {len(arms)} that there are")
    budget = np.full(shape, budget, np.int64)
    next_batch = np.minimum(batch_size, budget).astype(np.int64)

    # The readout waits for the test's own units, and not for those that kept coming after its end.
    end, counted = history.end or options.planned_units, beliefs.observed.units.sum(-1)
    is_complete = (budget == 0) & (counted >= (end or np.inf))
    awaited = beliefs.pending_units * ~is_complete[..., None]

    seen = counted + beliefs.pending_units.sum(-1)
    planned = np.full(shape, seen + budget if planned_units is None else planned_units, float)
    looks = planned_looks(planned, seen, budget, np.full(shape, batch_size, float), history)

    against = None
    broken, worse = np.zeros((2, *beliefs.mu.shape), bool)
    if control is None and options.control is not None:
        control = arms.index(known_arms([options.control], arms, opt.control)[0])
    controls = np.full(shape, -1 if control is None else control)
    limits, in_the_test = limits_and_live(arms, options, export.limits if export else None)
    is_split_unknown = cache(
        partial(_is_split_unknown, beliefs, controls, limits, options, history)
    )
    if control is not None:
        metrics = observed.metrics if observed else {}
        judged = (
            replace(beliefs, observed=by_row(history.read_out).over(arms))
            if history.read_out
            else beliefs
        )
        to_come = budget + awaited.sum(-1)
        if planned_units is not None:
            to_come = planned - judged.observed.units.sum(-1)
        # An arm that has crossed the lower boundary has spent its chance of an error, so it keeps that one.
        is_planned = looks.is_now[..., None] | np.isin(arms, list(history.settled))
        against = against_control(
            judged,
            metrics,
            options,
            controls,
            to_come,
            history.failed,
            spending=history.spending,
            shift=shift_of_the_line(looks.number[..., None], is_planned),
            split_unknown=is_split_unknown(),
            metrics_may_be_late=bool(observed and not observed.is_by_unit),
        )
        broken = against.broken
        worse = against.worse & in_the_test & ~broken & ~np.isin(arms, list(history.restarted))
        # A shortlist may have to hold some of them.
        worse &= (in_the_test & ~broken & ~worse).sum(-1, keepdims=True) >= (goal.k or 1)
    if against and (retired := controls[~in_the_test[controls]]).size:
        raise DistillError(f'the control "{arms[retired[0]]}" cannot be retired')

    groups = []
    after = None if units_after is None else np.full(shape, units_after)
    for rows in alike(broken, beliefs.has_run.any(-1), budget > 0, awaited.any(-1)):
        live = in_the_test & ~broken[rows][0]
        problem = DecisionProblem(
            merit=(-beliefs.mu if options.minimize else beliefs.mu)[rows][:, live],
            sigma=beliefs.sigma[rows][:, live],
            noise_variance=beliefs.noise_variance[rows][:, live],
            has_run=beliefs.has_run[rows][:, live],
            last_split=beliefs.last_split[rows][:, live],
            is_control=np.flatnonzero(live) == controls[rows][:, None],
            restarted=np.array([arm in history.restarted for arm in arms])[live],
            advised=np.array([history.advised.get(arm, 0.0) for arm in arms])[live],
            pending=awaited[rows][:, live],
            budget=budget[rows],
            batch_size=next_batch[rows],
            stratified=beliefs.stratified,
            quadrature=quadrature,
        )
        allowed = without_broken(limits, live) if broken[rows].any() else limits
        own = worse[rows], goal, None if after is None else after[rows]
        groups.append(Group(rows, live, problem, allowed, *own, beliefs, against))
    timing = observed.clock if observed else None, end
    return Decision(
        policy,
        options,
        goal,
        beliefs,
        against,
        budget // scale,
        next_batch // scale,
        groups,
        flags or {},
        *timing,
        is_split_unknown,
        looks.number,
        planned,
        Calendar.of(observed, options.date_order),
        np.full(shape, history.has_failed_check)
        | any(x.state == "failed" for x in (observed.checks if observed else ())),
        observed.names if observed else None,
    )


def _is_split_unknown(
    beliefs: Beliefs, controls: Array, limits: Constraints, options: Options, history: History
) -> Array:
    """Whether the first stratum may span several splits, as totals with no dates can, [...]."""
    observed = beliefs.observed
    if options.fixed_split or (observed.strata and not history.began_with_totals):
        return np.zeros(controls.shape, bool)
    counts = beliefs.assigned[..., 0, :] if observed.strata else beliefs.assigned.sum(-2)
    is_control = np.arange(len(observed.arms)) == controls[..., None]
    return np.asarray(~fits_a_designed_split(counts, is_control, limits))
