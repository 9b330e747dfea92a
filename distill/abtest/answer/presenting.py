"""One experiment's decision as `Advice`: its figures, its checks and its words."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from distill.abtest.answer import wording
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.arm_figures import arm_figures, factor_figures
from distill.abtest.answer.checks import checks_of
from distill.abtest.answer.notes import notes_on
from distill.abtest.answer.segments import (
    check_on_segments,
    check_on_unused_columns,
    checks_within_segments,
    segment_figures,
)
from distill.abtest.answer.waiting import timing_figures
from distill.abtest.decision.decision import BySegment, Decision
from distill.abtest.observed import Loss, Observed
from distill.base.arrays import Floats
from distill.errors import warn
from distill.stats.checks import Check, gathered
from distill.stats.constraints import Constraints
from distill.stats.posterior.adjustment import variance_removed


def advice_from(
    decision: Decision,
    observed: Observed | None,
    more_checks: Iterable[Check] = (),
    more_losses: Sequence[Loss] = (),
) -> Advice:
    """Each doubt is also a warning."""
    parts = decision.segments
    findings = [
        *more_checks,
        *(observed.checks if observed else ()),
        *(checks_within_segments(parts) if parts and parts.are_kept_apart else checks_of(decision)),
        *check_on_segments(decision),
        *check_on_unused_columns(decision, [*more_losses, *(observed.losses if observed else ())]),
    ]
    for finding in dict.fromkeys(findings):
        if finding.state != "ok":
            warn(finding.message)
    # A risk that the sums can neither show nor rule out is a note too.
    unknown = [each for each in findings if not each.checked]

    beliefs, verdict, split = decision.beliefs, decision.verdict, decision.split
    arms, options, has_begun = beliefs.results.arms, decision.options, beliefs.last_units.any()
    kind = decision.split_kind.item()
    is_capped = decision.budget and kind == "test" and not split.held_back
    advice = Advice(
        arms=arm_figures(decision),
        best_arm=arms[verdict.best_arm],
        expected_loss=float(verdict.expected_loss) * beliefs.scale,
        expected_gain=float(decision.expected_gain) * beliefs.scale,
        batch_size=int(decision.batch_size),
        budget=int(decision.budget),
        policy=decision.policy.name,
        minimize=bool(options.minimize),
        seed=options.seed,
        notes=[each.message for each in unknown] + notes_on(decision),
        verdict="stop" if verdict.stop else "continue",
        reason="",
        picks=[arms[arm] for arm in np.argsort(verdict.place) if verdict.place[arm]],
        goal=decision.goal.aim,
        control=arms[decision.against.control] if decision.against else None,
        alpha=float(options.alpha),
        is_rate=beliefs.is_rate and bool(beliefs.has_run.any()),
        moved=float(split.moved) if has_begun else None,
        reading=observed.reading if observed else None,
        checks=gathered(findings, has_control=decision.against is not None),
        outcomes="late" if beliefs.late else "immediate",
        **timing_figures(decision),
        split=kind,
        variance_removed=variance_removed(beliefs.observed, late=beliefs.late),
        policy_hash=decision.policy.hash,
        cost=options.cost,
        segments=segment_figures(parts) if parts else [],
        per_segment=options.per_segment,
        heterogeneity_p_value=parts.p_value if parts else None,
        factors=factor_figures(decision),
        _by_segment=_segments_limits(parts) if parts else None,
        _constraints=Constraints(split.floor, split.fixed),
        _last_split=beliefs.last_split.tolist() if has_begun else None,
        _max_move=options.max_move if is_capped else None,
    )
    return replace(advice, reason=wording.reason(advice, decision))


def _segments_limits(parts: BySegment) -> tuple[Constraints, Floats]:
    split = parts.decision.split
    return Constraints(split.floor, split.fixed), parts.decision.beliefs.last_split
