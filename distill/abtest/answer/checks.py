"""The checks that one experiment's sums allow. The reader and the log add their own."""

from collections.abc import Iterator

import numpy as np

from distill.abtest.answer.over_time import check_steady_lift
from distill.abtest.answer.timing_checks import check_changing_split, checks_on_lateness
from distill.abtest.decision.decision import Decision
from distill.base.text import quoted
from distill.stats import periods
from distill.stats.checks import OUTLIERS, PARTIAL_BATCHES, ROWS_LEFT_OUT, Check
from distill.stats.posterior import diagnostics
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.beliefs import Beliefs

_CLEAR_SIGN = 3.0  # standard errors


def checks_of(decision: Decision) -> list[Check]:
    """What the sums of one experiment show of the assumptions behind its decision."""
    beliefs, options = decision.beliefs, decision.options
    observed, fitted = beliefs.observed, beliefs.results
    if not observed.units.any():
        return [each for each in checks_on_lateness(decision) if each and beliefs.late]
    noise = beliefs.noise_variance if beliefs.noise_is_given else None
    found = [
        Check(ROWS_LEFT_OUT, "ok", "No row was left out unasked."),
        Check(OUTLIERS, "ok", "Each outcome is yes or no.") if beliefs.is_rate else None,
        beliefs.clusters and diagnostics.check_clusters(beliefs.clusters),
        diagnostics.check_covariate_balance(observed.pooled() if beliefs.late else observed),
        None if noise is None else diagnostics.check_noise(fitted, noise),
        check_changing_split(decision),
        *checks_on_lateness(decision),
        *_guardrails(decision),
        check_steady_lift(decision),
    ]
    if beliefs.stratified:
        moves = options.batch is not None
        found.append(diagnostics.check_links(fitted, baseline_moves=moves))
        # A rollout is not meant to compare.
        is_rollout = periods.trailing((fitted.count > 0).sum(-1) < 2) & decision.verdict.stop
        tested = fitted.only(~is_rollout[:, None])
        found.append(diagnostics.check_lone_arms(tested, baseline_moves=moves))
    elif not options.steady:
        found.append(diagnostics.check_pooling(per_unit(observed), noise))
    found.append(_partial_batches(beliefs))
    return [each for each in found if each]


def _partial_batches(beliefs: Beliefs) -> Check | None:
    """A small last batch is no cause for doubt if the rest of it is pending, or if it joins another."""
    observed = beliefs.observed
    found = (
        diagnostics.check_partial_batches(observed, beliefs.batch_size) if observed.strata else None
    )
    if found is None or found.state == "ok" or not (beliefs.late or beliefs.pending_units.any()):
        return found
    done = "counts with the one before it" if beliefs.late else "waits for its pending units"
    return Check(PARTIAL_BATCHES, "ok", f"The last batch is small, and {done}.")


def _guardrails(decision: Decision) -> Iterator[Check]:
    """A margin is a part of the control's mean, which must therefore have a size and a sign."""
    against = decision.against
    for column in against.guardrails if against else ():
        assert against is not None
        sums = against.metrics[column].results
        total, squares = sums.total[:, against.control], sums.squares[:, against.control]
        signs = set(np.sign(total[total**2 > _CLEAR_SIGN**2 * squares.clip(0)]))
        if not sums.total.any():
            message = (
                f"{quoted(column)} has no events in any arm, so its guardrail cannot be settled"
            )
            yield Check("guardrails", "warning", message)
        elif len(signs) > 1 and not decision.beliefs.late:
            message = (
                f"the control's mean {quoted(column)} changes sign from batch to batch, so the "
                "guardrail's margin is a part of its absolute size in each"
            )
            yield Check("guardrails", "warning", message)
