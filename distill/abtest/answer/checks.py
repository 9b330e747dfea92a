"""The checks that one experiment's sums allow. The reader and the log add their own."""

from collections.abc import Iterator

import numpy as np

from distill.abtest.decision.decision import Decision
from distill.abtest.reading.cells.batches import starts_of
from distill.base.messages import opt
from distill.base.text import quoted, some_names
from distill.stats.checks import LATE_OUTCOMES, Check
from distill.stats.posterior import diagnostics
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.maturity import check_recent_days

_CLEAR_SIGN = 3.0  # standard errors


def checks_of(decision: Decision) -> list[Check]:
    """What the sums of one experiment show of the assumptions behind its decision."""
    beliefs, options = decision.beliefs, decision.options
    observed, fitted = beliefs.observed, beliefs.results
    if not observed.units.any():
        return [_late_outcomes(decision)] if beliefs.late else []
    noise = beliefs.noise_variance if beliefs.noise_is_given else None
    found = [
        diagnostics.check_covariate_balance(observed.pooled() if beliefs.late else observed),
        None if noise is None else diagnostics.check_noise(fitted, noise),
        _late_outcomes(decision) if beliefs.late else None,
        *_guardrails(decision),
    ]
    if beliefs.stratified:
        moves = options.batch is not None
        found.append(diagnostics.check_links(fitted, baseline_moves=moves))
        found.append(diagnostics.check_lone_arms(fitted, baseline_moves=moves))
    elif not options.steady:
        found.append(diagnostics.check_pooling(per_unit(observed), noise))
    if observed.strata and not (beliefs.late or beliefs.pending_units.any()):
        found.append(diagnostics.check_partial_batches(observed, beliefs.batch_size))
    if observed.strata and not (beliefs.late or (decision.clock and decision.clock.window)):
        units = per_unit(observed)
        found.append(diagnostics.check_immediate_outcomes(units))
        if starts := None if options.outcomes else starts_of(observed.strata, options.date_order):
            first = min(starts)
            found.append(check_recent_days(units, np.array([(x - first).days for x in starts])))
    return [each for each in found if each]


def _late_outcomes(decision: Decision) -> Check:
    against, arms = decision.against, decision.beliefs.results.arms
    bounded = [arms[arm] for arm in np.flatnonzero(against.evidence.bounded)] if against else []
    if not bounded:
        message = "Outcomes may come late, so the arms that run keep their ratio."
        return Check(LATE_OUTCOMES, "ok", message)
    message = (
        f"the ratio of {some_names(bounded)} to the control has changed, and late outcomes may belong "
        "to earlier batches, so only what holds for every delay is confirmed; rows by the date first "
        f"seen would avoid that, as would {opt.outcomes('immediate')} if no outcome comes late"
    )
    return Check(LATE_OUTCOMES, "warning", message)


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
