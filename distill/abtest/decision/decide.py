"""From sums to a decision, for many experiments at once: posterior, evidence, split and verdict.

`advise` is the case of one experiment. Each experiment's decision is the same alone as in any
company, and it is final: what follows only presents it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distill.abtest.decision.calendar import Calendar
from distill.abtest.decision.decision import Decision
from distill.abtest.decision.history import History
from distill.abtest.decision.horizon import BATCHES_AHEAD, for_arms, horizon_of
from distill.abtest.decision.limits import limits_and_live
from distill.abtest.decision.options import Options
from distill.abtest.decision.segments import with_segments
from distill.abtest.decision.situation import Situation
from distill.abtest.decision.spending import history_in_parts, options_in_parts
from distill.abtest.decision.thin_strata import may_be_joined, with_thin_strata_joined
from distill.abtest.decision.traffic import Traffic
from distill.abtest.flags import FlagSystem
from distill.abtest.observed import Observed
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.errors import DistillError
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.checks import ROWS_LEFT_OUT
from distill.stats.clusters import by_row
from distill.stats.constraints import Constraints
from distill.stats.designed_splits import fits_a_designed_split
from distill.stats.evidence.control import AgainstControl
from distill.stats.maximum import FINE, Quadrature
from distill.stats.posterior.arms import MissingArmError, known_arms
from distill.stats.posterior.beliefs import Beliefs, posterior
from distill.stats.posterior.priors import Prior
from distill.stats.spend import MOST_SPEND, PARTS, in_parts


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
    if options.per_segment:
        units_after = options.units_after  # each segment has its part of them
        if flags and options.max_move is not None:
            raise DistillError(
                f"with {opt.per_segment}, {opt.max_move} cannot be held for a flag's own users; leave out "
                f"{opt.current}, and it holds for each segment's shares"
            )
    if observed and may_be_joined(observed, options):
        observed = with_thin_strata_joined(observed)
        if history.read_out:
            history = replace(history, read_out=with_thin_strata_joined(history.read_out))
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
    with _blaming_rows_left_out(observed):
        beliefs = posterior(
            observed.results if observed else None,
            options,
            prior=prior,
            trained=export.experiment if export else None,
            late=late,
            batch_size=batch_size,
            scale=scale,
            factors=options.factors,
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
    with _blaming_rows_left_out(observed):
        if control is None and options.control is not None:
            control = arms.index(known_arms([options.control], arms, opt.control)[0])
        controls = np.full(shape, -1 if control is None else control)
        limits, in_the_test = limits_and_live(arms, options, export.limits if export else None)
    if control is not None and (retired := controls[~in_the_test[controls]]).size:
        raise DistillError(f'the control "{arms[retired[0]]}" cannot be retired')

    end = history.end or options.planned_units
    traffic = Traffic.of(
        beliefs,
        history,
        budget=budget,
        planned_units=planned_units,
        units_after=units_after,
        end=end,
    )
    situation = Situation(
        policy,
        options,
        goal,
        history,
        quadrature,
        limits,
        in_the_test,
        beliefs,
        metrics=observed.metrics if observed else {},
        metrics_may_be_late=bool(observed and not observed.is_by_unit),
        read_out=history.read_out.results if history.read_out else None,
        traffic=traffic,
        has_a_plan=planned_units is not None,
        control=None if control is None else controls,
        advised=np.array([history.advised.get(arm, 0.0) for arm in arms]),
        is_split_unknown=cache(
            partial(_is_split_unknown, beliefs, controls, limits, options, history)
        ),
        calendar=Calendar.of(observed, options.date_order),
        has_failed_check=np.full(shape, history.has_failed_check)
        | any(x.state == "failed" for x in (observed.checks if observed else ())),
    )

    def decided(situation: Situation, against: AgainstControl | None) -> Decision:
        return Decision(
            policy,
            options,
            goal,
            situation.beliefs,
            against,
            situation.traffic.budget // scale,
            situation.traffic.next_batch // scale,
            situation.groups(against),
            flags or {},
            observed.clock if observed else None,
            end,
            situation.is_split_unknown,
            situation.traffic.looks.number,
            situation.traffic.planned,
            situation.calendar,
            situation.has_failed_check,
            observed.names if observed else None,
            segments=None,
            recorded=np.array([history.recorded.get(arm, 0.0) for arm in arms]),
        )

    if observed and observed.segments and observed.traffic.any():
        return with_segments(situation, observed.segments, decided)
    return decided(situation, situation.evidence())


@contextmanager
def _blaming_rows_left_out(observed: Observed | None) -> Iterator[None]:
    """An arm may be missing because all its rows were left out. No answer will follow to say so."""
    try:
        yield
    except MissingArmError as error:
        checks = observed.checks if observed else ()
        said = [x.message for x in checks if x.name == ROWS_LEFT_OUT and x.state != "ok"]
        error.say(". ".join([error.message, *said]))
        raise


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
