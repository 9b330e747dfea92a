"""One test's segments, decided as a fleet's tests are, but with beliefs that they share.

Without `per_segment` they are only reported on, and each gets the test's split. With it, each gets its
own, and the test's is their mixture. Either way they stop together.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from distill.abtest.decision.calendar import Calendar
from distill.abtest.decision.decision import BySegment, Decision
from distill.abtest.decision.situation import Situation
from distill.abtest.decision.split import Split
from distill.abtest.decision.verdict import STILL_LIKELY, Verdict
from distill.abtest.observed import Segments
from distill.base.arrays import Array, Floats
from distill.base.messages import opt
from distill.errors import DistillError
from distill.stats.constraints import Constraints
from distill.stats.evidence.control import AgainstControl, Guardrail
from distill.stats.maximum import COARSE
from distill.stats.posterior.segments import segment_beliefs, splits_differ

MAX_ARMS, MAX_CELLS = 200, 100_000  # cells are segments x arms
_MANY = 100  # segments, beyond which their chances have three digits, to save time


def with_segments(
    situation: Situation,
    segments: Segments,
    decided: Callable[[Situation, AgainstControl | None], Decision],
) -> Decision:
    """The decision on a test whose results are by segment. `decided` makes one from its evidence."""
    arms, per_segment = situation.beliefs.results.arms, situation.options.per_segment
    traffic = segments.sums.traffic.sum((1, 2))
    segments = segments.over([x for x, units in zip(segments.names, traffic, strict=True) if units])
    if len(arms) > MAX_ARMS or len(arms) * len(segments.names) > MAX_CELLS:
        raise DistillError(
            f"{opt.segment} takes up to {MAX_ARMS} arms, and {MAX_CELLS:,} for segments times arms; there "
            f"are {len(arms):,} arms and {len(segments.names):,} segments"
        )
    sums = segments.sums.mapped(lambda results: results.over(arms))
    shares = traffic[traffic > 0] / traffic.sum()
    believed = segment_beliefs(sums.results, situation.beliefs, shares)
    beliefs = replace(believed.by_segment, pending=sums.pending.count if sums.pending else None)
    each = _of_each(situation, replace(segments, sums=sums), shares, beliefs=beliefs)
    against = each.evidence(segments=len(shares))

    count = sums.traffic if sums.results.strata else sums.traffic.sum(1, keepdims=True)
    are_kept_apart = per_segment or splits_differ(count / beliefs.scale)
    if are_kept_apart and situation.beliefs.joint:
        raise DistillError(
            f"the segments had different splits, which {opt.factor} cannot allow for; look at one segment "
            f"with {opt.where}"
        )
    if are_kept_apart:
        situation = replace(situation, beliefs=believed.overall)
    within = (against, shares) if against and are_kept_apart else None
    whole = decided(situation, situation.evidence(within=within))
    if against and whole.against:
        against = _with_shared_guardrails(against, whole.against)

    kind = _WithOwnSplits if per_segment else _WithTheTestsSplit
    sizes, _ = Constraints.none().whole(shares, whole.batch_size)
    budgets = np.ceil(shares * whole.budget).astype(np.int64)
    own = _fields_of(replace(decided(each, against), budget=budgets, batch_size=sizes, flags={}))
    found = BySegment(
        segments.names, shares, kind(**own, whole=whole), believed.p_value, are_kept_apart
    )
    return (_Mixture if per_segment else Decision)(**_fields_of(replace(whole, segments=found)))


def _of_each(situation: Situation, segments: Segments, shares: Floats, **changes: Any) -> Situation:
    history, arms = situation.history, situation.beliefs.results.arms

    def each(values: Array) -> Array:
        return np.broadcast_to(values, (len(shares), *values.shape))

    advised = np.array(each(situation.advised))
    for at, name in enumerate(segments.names):
        if split := history.advised_by_segment.get(name):
            advised[at] = [split.get(arm, 0) for arm in arms]
    read_out = history.read_out and history.read_out.segments
    return replace(
        situation,
        history=replace(history, settled=()),
        metrics=segments.sums.metrics,
        read_out=read_out.over(segments.names).sums.results if read_out else None,
        traffic=situation.traffic.among(shares),
        quadrature=COARSE if len(shares) > _MANY else situation.quadrature,
        control=None if situation.control is None else each(situation.control),
        advised=advised,
        is_split_unknown=lambda: each(situation.is_split_unknown()),
        calendar=situation.calendar and Calendar(*map(each, vars(situation.calendar).values())),
        has_failed_check=each(situation.has_failed_check),
        **changes,
    )


def _with_shared_guardrails(against: AgainstControl, whole: AgainstControl) -> AgainstControl:
    """Few segments could settle one alone. So each takes the whole test's state, unless it shows harm."""
    guardrails = {}
    for column, own in against.guardrails.items():
        shared = whole.guardrails[column]
        failed = own.failed | shared.failed
        guardrails[column] = Guardrail(own.excess, (own.passed | shared.passed) & ~failed, failed)
    return replace(against, guardrails=guardrails)


def _fields_of(decision: Decision) -> dict[str, Any]:
    return {each.name: getattr(decision, each.name) for each in fields(decision)}


@dataclass(frozen=True)
class _WithTheTestsSplit(Decision):
    whole: Decision

    @cached_property
    def verdict(self) -> Verdict:
        """A segment's chances are its own, and all that is decided is the test's."""
        each = [np.broadcast_to(x, (*self.budget.shape, *x.shape)) for x in self.whole.verdict]
        chances = self.by_arm(lambda problem: self.goal.loss_and_chances(problem)[1])
        return Verdict._make(each)._replace(probability_listed=chances)

    @cached_property
    def split(self) -> Split:
        whole = self.whole.split
        split = Split._make(np.broadcast_to(x, (*self.budget.shape, *x.shape)) for x in whole)
        units, kept = Constraints(split.floor, split.fixed).whole(split.shares, self.batch_size)
        return split._replace(units=units, floors_kept=kept)


@dataclass(frozen=True)
class _WithOwnSplits(Decision):
    whole: Decision

    @cached_property
    def verdict(self) -> Verdict:
        """They stop once each one would, and no guardrail is still likely to be settled."""
        own, overall = self._verdict_on_each(), self.whole.verdict
        is_settled = overall.stop or overall.chance_to_clear < STILL_LIKELY
        stop = np.full(own.stop.shape, own.stop.all() and is_settled)
        is_too_soon = own.is_too_soon.any() and (own.stop | own.is_too_soon).all() and is_settled
        return own._replace(stop=stop, is_too_soon=np.full(stop.shape, is_too_soon))


@dataclass(frozen=True)
class _Mixture(Decision):
    """The test as a whole, where each segment has its own split. Its pick is the best arm for everyone."""

    @property
    def _parts(self) -> BySegment:
        assert self.segments is not None
        return self.segments

    def _mixed(self, values: Floats) -> Floats:
        return np.asarray(self._parts.shares @ values)

    @cached_property
    def verdict(self) -> Verdict:
        parts = self._parts.decision.verdict
        return self._verdict_on_each()._replace(
            stop=parts.stop[0],
            expected_loss=self._mixed(parts.expected_loss),
            chance_to_confirm=np.zeros(()),
            is_futile=np.asarray(False),
            is_too_soon=parts.is_too_soon[0],
        )

    @cached_property
    def split(self) -> Split:
        parts, no = self._parts.decision.split, np.asarray(False)
        limits = parts.floor.min(0), parts.fixed.all(0) & (np.ptp(parts.shares, axis=0) == 0)
        whole = self._mixed(parts.shares), parts.units.sum(0), np.asarray(True)
        return Split(*whole, self._mixed(parts.moved), *limits, no, no)

    @property
    def test_split(self) -> Floats:
        return self._mixed(self._parts.decision.test_split)

    @property
    def expected_gain(self) -> Floats:
        return self._mixed(self._parts.decision.expected_gain)

    @property
    def attainable_gain(self) -> Floats:
        return self._mixed(self._parts.decision.attainable_gain)
