"""What the results show against the control: each arm's lift, and the state of its guardrails."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from distill.base.arrays import Array, Floats
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError
from distill.stats.evidence.boundary import AlphaSpendingBoundary, Spending
from distill.stats.evidence.metric import Design, Metric, Timing
from distill.stats.evidence.segments import AcrossSegments
from distill.stats.evidence.sequential import Evidence
from distill.stats.options import ControlOptions
from distill.stats.posterior.beliefs import Beliefs
from distill.stats.results import Results

GuardrailState = Literal["passed", "failed", "open"]
# Units in an arm. Fewer are too far from normal, at the small level that each of many segments gets.
_LEAST_IN_A_SEGMENT = 30


@dataclass(frozen=True)
class Guardrail:
    """A non-inferiority test. Masks are [..., arms], and `excess` is the lift beyond the margin."""

    excess: Evidence
    passed: Array
    failed: Array

    @property
    def states(self) -> Array:
        """Each arm's `GuardrailState`."""
        return np.where(self.failed, "failed", np.where(self.passed, "passed", "open"))


@dataclass(frozen=True)
class AgainstControl:
    control: Array  # its position, [...]
    outcome: Metric
    sign: float  # of a lift that is good
    comparisons: int  # that share alpha
    metrics: dict[str, Metric] = field(default_factory=dict)  # guardrails too, by column
    guardrails: dict[str, Guardrail] = field(default_factory=dict)

    @property
    def evidence(self) -> Evidence:
        return self.outcome.evidence

    @cached_property
    def confirmed(self) -> Array:
        """[..., arms]"""
        return self._is_wholly(self.sign)

    @property
    def worse(self) -> Array:
        """The arms that are shown to be, [..., arms]."""
        return self._is_wholly(-self.sign)

    def _is_wholly(self, sign: float) -> Array:
        return self.evidence.lift.lower > 0 if sign > 0 else self.evidence.lift.upper < 0

    @property
    def p_value(self) -> Floats:
        """The least alpha at which each arm is confirmed, with Bonferroni's correction."""
        levels = self.evidence.least_level(self.sign)
        known = ~np.isnan(self.evidence.lift.estimate)
        return np.where(known, np.minimum(1, levels * self.comparisons), np.nan)

    @property
    def broken(self) -> Array:
        """The arms that have failed a guardrail, [..., arms]."""
        none = np.zeros_like(self.evidence.ended)
        return np.any([none, *(each.failed for each in self.guardrails.values())], axis=0)


def against_control(
    beliefs: Beliefs,
    metrics: Mapping[str, Results],
    options: ControlOptions,
    control: Array,
    still_planned: Array,
    failed: Mapping[str, Collection[str]],
    *,
    spending: Spending,
    shift: Floats,
    split_unknown: Array,
    metrics_may_be_late: bool,
    segments: int = 0,
    within: tuple[AgainstControl, Floats] | None = None,
) -> AgainstControl:
    """The evidence on the outcome and on every other metric.

    Args:
        metrics: the other metrics, by column.
        control: its position among the arms, [...].
        still_planned: the units from those that are counted to the planned end, [...].
        failed: by guardrail, the arms that failed it at an earlier look.
        shift: of the outcome's boundary at this look, [..., arms]. Other metrics have no planned looks.
        split_unknown: whether the first stratum may span several splits, [...].
        metrics_may_be_late: whether one may stand on its own date, though the outcome does not.
        segments: their number, if the experiments are the segments of one test. They then share alpha.
        within: the evidence in each segment and their shares of the traffic, to compare within them alone.
    """
    arms, seen = beliefs.observed.arms, beliefs.observed.units.sum(-1)
    if beliefs.observed.strata and not beliefs.late:  # the evidence then begins after the first
        seen = seen - split_unknown * beliefs.observed.count[..., 0, :].sum(-1)
    comparisons = (len(arms) - 1) * max(1, segments)
    boundary = AlphaSpendingBoundary(options.alpha / comparisons, spending)
    design = Design(
        control,
        boundary,
        seen,
        still_planned,
        beliefs.batch_size,
        split_unknown,
        bool(beliefs.clusters),
        least_units=_LEAST_IN_A_SEGMENT * beliefs.scale * bool(segments),
    )
    timing: Timing = "late" if beliefs.late else "immediate"
    at_this_look = replace(design, boundary=replace(boundary, shift=shift[..., None, :]))
    outcome = Metric(_with_spread(beliefs.observed, beliefs.noise_variance), timing, at_this_look)

    timing = "unknown" if metrics_may_be_late and not beliefs.late else timing
    margins = options.margins()
    others = {
        column: Metric(_sums(metrics, column, arms, options), timing, design)
        for column in options.other_metrics()
    }
    if within:
        parts, shares = within
        outcome = AcrossSegments(**vars(outcome), by_segment=parts.outcome, shares=shares)
        others = {
            column: AcrossSegments(**vars(each), by_segment=parts.metrics[column], shares=shares)
            for column, each in others.items()
        }
    guardrails = {}
    for column, margin in margins.items():
        excess, harm = others[column].beyond(margin), math.copysign(1, margin)
        passed = excess.lift.upper < 0 if harm > 0 else excess.lift.lower > 0
        passed |= np.arange(len(arms)) == control[..., None]
        # An arm fails for good, since it then gets no traffic with which to recover.
        ever = excess.beyond(harm).any(-2) | np.isin(arms, list(failed.get(column, ())))
        guardrails[column] = Guardrail(excess, passed, ever)
    return AgainstControl(
        control,
        outcome,
        sign=-1 if options.minimize else 1,
        comparisons=comparisons,
        metrics=others,
        guardrails=guardrails,
    )


def _sums(
    metrics: Mapping[str, Results], column: str, arms: tuple[str, ...], options: ControlOptions
) -> Results:
    sums = metrics.get(column, Results.empty()).over(arms)
    if np.isnan(sums.squares).any():
        option = opt.guardrail if column in options.margins() else opt.metric
        raise DistillError(
            f"{option} {quoted(column)} has no spread, and too few rows to tell it from; add a "
            f"column named {quoted(column + '_squared')} for a sum, "
            f"or {quoted(column + '_std')} for a mean"
        )
    return sums


def _with_spread(results: Results, noise_variance: Floats) -> Results:
    """Where the table had none, that which the user gave."""
    unknown = np.isnan(results.squares).any((-2, -1), keepdims=True)
    squares = noise_variance[..., None, :] * (results.count - 1).clip(0)
    return replace(results, products=np.where(unknown, squares, results.products))
