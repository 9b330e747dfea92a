"""The checks that the sums allow. The reader and the log add their own.

Each finding marks the experiments that it holds for, so that a fleet pays only for its doubtful ones.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from distill.abtest.answer.over_time import findings_on_steady_lift
from distill.abtest.answer.timing_checks import finding_on_a_changing_split, findings_on_lateness
from distill.abtest.decision.decision import Decision
from distill.base.arrays import Array, Index
from distill.base.text import counted, quoted
from distill.stats import periods
from distill.stats.checks import OUTLIERS, PARTIAL_BATCHES, ROWS_LEFT_OUT, Check, Finding
from distill.stats.posterior import diagnostics
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.baseline import all_have_met
from distill.stats.results import COVARIATE, Results

_CLEAR_SIGN = 3.0  # standard errors


def checks_of(decision: Decision) -> list[Check]:
    """For one experiment."""
    return [check for finding in findings_on(decision) if (check := finding.of(()))]


def findings_on(decision: Decision) -> list[Finding]:
    """What the sums show of the assumptions behind a decision. All experiments have units, or none has."""
    beliefs = decision.beliefs
    if not beliefs.has_run.any():
        return [*findings_on_lateness(decision)] if beliefs.late else []
    return [
        *_on_the_outcome(decision),
        finding_on_a_changing_split(decision),
        *findings_on_lateness(decision),
        *_on_guardrails(decision),
        *findings_on_steady_lift(decision),
        *_on_the_baseline(decision),
        *_on_partial_batches(decision),
    ]


def _one_by_one(
    decision: Decision,
    check: Callable[[Results], Check | None],
    results: Results,
    where: Array | None = None,
) -> Finding:
    where = np.ones(decision.budget.shape, bool) if where is None else where
    return Finding(where, lambda test: check(decision.named(results, test)))


def _on_the_outcome(decision: Decision) -> Iterator[Finding]:
    beliefs, everywhere = decision.beliefs, np.ones(decision.budget.shape, bool)
    observed = beliefs.observed
    yield Finding(everywhere, Check(ROWS_LEFT_OUT, "ok", "No row was left out unasked."))
    if beliefs.is_rate:
        yield Finding(everywhere, Check(OUTLIERS, "ok", "Each outcome is yes or no."))
    if beliefs.clusters:
        yield _one_by_one(decision, diagnostics.check_clusters, beliefs.clusters)
    if COVARIATE in observed.variables:
        sums = observed.pooled() if beliefs.late else observed
        yield _one_by_one(decision, diagnostics.check_covariate_balance, sums)
    if beliefs.noise_is_given:
        yield Finding(
            everywhere,
            lambda test: diagnostics.check_noise(
                decision.named(beliefs.results, test), beliefs.noise_variance[test]
            ),
        )


def _on_the_baseline(decision: Decision) -> Iterator[Finding]:
    beliefs, fitted = decision.beliefs, decision.beliefs.results
    if beliefs.stratified:
        moves, running = decision.options.batch is not None, (fitted.count > 0).sum(-1)
        links = partial(diagnostics.check_links, baseline_moves=moves)
        yield _one_by_one(decision, links, fitted, ~all_have_met(fitted.count))
        # A rollout is not meant to compare.
        is_rollout = periods.trailing(running < 2) & decision.verdict.stop[..., None]
        has_lone_arms = ((running == 1) & ~is_rollout).any(-1)
        if has_lone_arms.any():
            lone = partial(diagnostics.check_lone_arms, baseline_moves=moves, scale=beliefs.scale)
            yield _one_by_one(decision, lone, fitted.only(~is_rollout[..., None]), has_lone_arms)
    elif not decision.options.steady:
        units = per_unit(beliefs.observed)

        def pooling(test: Index) -> Check | None:
            noise = beliefs.noise_variance[test] if beliefs.noise_is_given else None
            return diagnostics.check_pooling(decision.named(units, test), noise)

        yield Finding(units.holds_anything.sum(-1) > 1, pooling)


def _on_partial_batches(decision: Decision) -> Iterator[Finding]:
    """The last strata may have so few units that they are left to wait.

    That is no cause for doubt if the rest of their units are pending, or if they join an earlier one.
    """
    beliefs, observed = decision.beliefs, decision.beliefs.observed
    if not observed.strata:
        return
    waiting = periods.trailing(periods.slivers(observed.count, beliefs.batch_size))
    units = (observed.count.sum(-1) * waiting).sum(-1)
    is_whole = (units == 0) & (observed.holds_anything.sum(-1) > 1)
    message = "The last batch is not far smaller than the others."
    yield Finding(is_whole, Check(PARTIAL_BATCHES, "ok", message))

    def of_a_small_one(test: Index) -> Check:
        if beliefs.late or beliefs.pending_units[test].any():
            done = (
                "counts with the one before it" if beliefs.late else "waits for its pending units"
            )
            return Check(PARTIAL_BATCHES, "ok", f"The last batch is small, and {done}.")
        batch = decision.named(observed, test).strata[waiting[test].argmax()]
        only = counted(units[test] / beliefs.scale, "unit")
        message = (
            f"the batch {quoted(batch)} is partial, with only {only}, so it is "
            "left out of the lifts and the last split"
        )
        return Check(PARTIAL_BATCHES, "warning", message)

    yield Finding(units > 0, of_a_small_one)


def _on_guardrails(decision: Decision) -> Iterator[Finding]:
    """A margin is a part of the control's mean, which must therefore have a size and a sign."""
    against = decision.against
    if against is None:
        return
    for column in against.guardrails:
        sums, is_control = against.metrics[column].results, against.evidence.is_control
        total, squares = (
            (x * is_control[..., None, :]).sum(-1) for x in (sums.total, sums.squares)
        )
        clear = np.where(total**2 > _CLEAR_SIGN**2 * squares.clip(0), total, 0)
        message = f"{quoted(column)} has no events in any arm, so its guardrail cannot be settled"
        yield Finding(~sums.total.any((-2, -1)), Check("guardrails", "warning", message))
        message = (
            f"the control's mean {quoted(column)} changes sign from batch to batch, so the "
            "guardrail's margin is a part of its absolute size in each"
        )
        changes_sign = (clear > 0).any(-1) & (clear < 0).any(-1) & (not decision.beliefs.late)
        yield Finding(changes_sign, Check("guardrails", "warning", message))
