"""Where an experiment stands after some steps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from distill.abtest.decision.decide import decide
from distill.abtest.decision.history import History
from distill.abtest.decision.options import Options
from distill.abtest.decision.planned_looks import SLACK
from distill.abtest.log.boundary import KeptBoundary, looks_before_the_latest
from distill.abtest.log.format import Step
from distill.abtest.log.looks import (
    Advised,
    Look,
    Places,
    all_results,
    among,
    renamed_shares,
    with_arrivals,
    with_look,
    with_names,
)
from distill.abtest.observed import Observed, Scope
from distill.abtest.reading.exports import Overlap, ShrinkingError, by_design
from distill.abtest.reading.scope import filters_of
from distill.base.messages import opt
from distill.base.text import clean_name
from distill.base.times import moment
from distill.errors import DistillError
from distill.runtime.policies import EpochPolicy, Policy, load
from distill.stats.evidence.boundary import FLAT
from distill.stats.results import Results

_OF_ONE_CALL = ("policy", "batches_left", "budget", "epoch", "add", "replace", "rename", "as_of")


@dataclass(frozen=True)
class State:
    settings: dict[str, Any] = field(default_factory=dict)  # the options that last
    policy: str | None = None
    added: tuple[str, ...] = ()
    restarted: tuple[str, ...] = ()  # arms that were put back since the last results
    aliases: dict[str, str] = field(default_factory=dict)  # new names, by the old
    looks: tuple[Look, ...] = ()
    replaced: tuple[Look, ...] = ()
    observed: Observed | None = None  # all the looks together
    columns: dict[str, str] = field(default_factory=dict)  # how the last file was read
    scope: Scope = field(default_factory=dict)  # what the looks were of
    advised: tuple[Advised, ...] = ()  # at every step
    now: datetime | None = None  # the time of the last step, if it is known
    # By guardrail and arm, the strata that there were when it failed.
    failed: dict[tuple[str, str], tuple[str, ...]] = field(default_factory=dict)
    history_unknown: bool = False  # whether the log began with results that had no dates
    end: int | None = None  # the units at which the test is over
    first_end: int | None = None  # the end as planned before any results, for confirming
    read_out: Observed | None = None  # the sums when the planned end was read out
    planned_then: int | None = None  # the units of that end
    boundary: KeptBoundary = field(default_factory=KeptBoundary)

    @property
    def seen(self) -> int:
        """The units that have spent budget, pending or not."""
        return int(self.observed.traffic.sum()) if self.observed else 0

    @property
    def slack(self) -> float:
        return SLACK * (self.settings.get("batch_size") or 0)

    @property
    def arms(self) -> list[str]:
        listed = map(clean_name, self.settings.get("arms") or ())
        seen = self.observed.results.arms if self.observed else ()
        is_crossed = self.settings.get("factor") and self.advised
        cells = self.advised[-1].split or () if is_crossed else ()  # some may not have run
        return _each_once(listed, seen, self.added, cells)

    @property
    def date_order(self) -> str | None:
        return self.settings.get("date_order")

    @cached_property
    def places(self) -> Places:
        strata = self.observed.results.strata if self.observed else ()
        return Places(strata, self.looks, self.date_order)

    @property
    def planned(self) -> int | None:
        return self.planned_then or self._reached(self.first_end)

    def _reached(self, end: int | None) -> int | None:
        """Traffic never meets its plan exactly. The first look that is near it, or past it, is the end."""
        if self.observed is None or not end or self.seen < end - self.slack:
            return end
        traffic, units = self.observed.traffic.sum(1), 0
        for look in self.looks:
            units += int(traffic[self.places(look.arrived)].sum()) if look.arrived else 0
            # The readout must not wait for the rest of its last day too, and a cluster's later rows count
            # on its first.
            if look.observed.pending or look.observed.is_clustered:
                units = look.seen
            if units >= end - self.slack:
                break
        return units

    def with_options(self, changes: dict[str, Any]) -> Self:
        renames = (changes.get("rename") or {}).items()
        state = self._renamed({clean_name(old): clean_name(new) for old, new in renames})
        old, added = state.settings, [*map(clean_name, changes.get("add") or ())]
        settings = old | {k: v for k, v in changes.items() if k not in _OF_ONE_CALL}
        if old.get("exclude") and changes.get("exclude"):
            settings["exclude"] = _each_once(old["exclude"], changes["exclude"])
        if old.get("retire") or changes.get("retire"):
            still = [arm for arm in old.get("retire") or () if clean_name(arm) not in added]
            settings["retire"] = _each_once(still, changes.get("retire") or ())
            freed = set(settings["retire"]) - set(changes.get("fix") or ())
            held = settings.get("fix") or {}
            settings["fix"] = {arm: share for arm, share in held.items() if arm not in freed}
        new = [arm for arm in added if arm not in state.arms]
        given = changes.get("as_of")
        return replace(
            state,
            now=moment(given, "as_of").replace(tzinfo=None) if given else state.now,
            settings=settings,
            added=tuple(_each_once(state.added, new)),
            restarted=tuple(_each_once(state.restarted, filter(state._is_idle, added))),
            policy=changes.get("policy", self.policy),
        )

    def _is_idle(self, arm: str) -> bool:
        retired = arm in map(clean_name, self.settings.get("retire") or ())
        last = self.advised[-1].split if self.advised else None
        return retired or bool(last and last.get(arm) == 0)

    def _renamed(self, names: Mapping[str, str]) -> Self:
        """An arm that takes the name of another joins it."""
        if not names:
            return self

        def new(name: str) -> str:
            return names.get(clean_name(name), name)

        settings = dict(self.settings)
        for key, value in self.settings.items():
            if value and key in ("arms", "retire"):
                settings[key] = list(dict.fromkeys(map(new, value)))
            elif value and key == "fix":
                settings[key] = renamed_shares(value, names)
            elif value and (key == "control" or self.columns.get(key) == value):
                settings[key] = new(value)
        looks = tuple(look.renamed(names) for look in self.looks)
        return replace(
            self,
            settings=settings,
            added=tuple(dict.fromkeys(map(new, self.added))),
            restarted=tuple(map(new, self.restarted)),
            aliases={old: new(name) for old, name in self.aliases.items()} | dict(names),
            looks=looks,
            replaced=tuple(look.renamed(names) for look in self.replaced),
            observed=all_results(looks, self.date_order),
            columns={role: new(title) for role, title in self.columns.items()},
            advised=tuple(each.renamed(names) for each in self.advised),
            boundary=self.boundary.renamed(new),
            read_out=self.read_out and self.read_out.mapped(lambda x: with_names(x, names)),
            failed={(column, new(arm)): strata for (column, arm), strata in self.failed.items()},
        )

    def with_results(self, new: Observed, changes: dict[str, Any]) -> Self:
        """A file with no dates is the next batch. One with dates has the last word on each of its own."""
        assert new.reading is not None
        dated, replacing = bool(new.results.strata), bool(changes.get("replace"))
        now = new.clock.as_of.replace(tzinfo=None) if new.clock and new.clock.is_exact else None
        scope = self.scope | new.scope | filters_of(self.settings.get("where"))
        state = replace(self, columns=new.reading.columns, scope=scope, now=now)
        replacing |= bool(self.observed and window_of(new) != window_of(self.observed))
        if replacing:  # a correction is no new try
            state = replace(state, read_out=None, planned_then=None)
        if replacing and not dated and (index := self.to_replace(new)) is not None:
            return state._with_look_replaced(index, new)
        if not dated:
            label = f"batch {len(self.observed.results.strata) + 1 if self.observed else 1}"
            new = new.mapped(lambda results: replace(results, strata=(label,)))
        adding = changes.get("as_is") and not (new.running or self.settings.get("cumulative"))
        overlap: Overlap = "replace" if replacing else "add" if adding else "grow"
        look = Look(new, dated, overlap)
        observed = with_look(self.observed, look, self.date_order)
        known = self.observed.results.strata if self.observed else ()
        look = with_arrivals(look, observed, set(observed.results.strata).difference(known))
        looks = (*self.looks, replace(look, seen=int(observed.traffic.sum())))
        state = replace(state, observed=observed, looks=looks)
        state = replace(state, restarted=()) if look.arrived and look.arrived.units.any() else state
        return state._without_failures_in(new.results.strata) if replacing else state

    def to_replace(self, new: Observed) -> int | None:
        """The undated look that a correction is for: the one with its counts, or else the last."""
        undated = [index for index, look in enumerate(self.looks) if not look.dated]
        twins = [index for index in undated if same_counts(self.looks[index].observed, new)]
        if twins and not by_design(new.results.units):
            return twins[-1]
        return undated[-1] if undated else None

    def _with_look_replaced(self, index: int, new: Observed) -> Self:
        old, looks = self.looks[index], list(self.looks)
        strata = old.observed.results.strata
        labelled = new.mapped(lambda results: replace(results, strata=strata))
        looks[index] = replace(old, observed=labelled, arrived=None)
        observed = all_results(looks, self.date_order)
        assert observed is not None
        looks[index] = with_arrivals(looks[index], observed, strata)
        state = replace(self, looks=tuple(looks), replaced=(*self.replaced, old), observed=observed)
        return state._without_failures_in(strata)

    def _without_failures_in(self, strata: tuple[str, ...]) -> Self:
        stale = {k for k, then in self.failed.items() if among(then, strata, self.date_order).any()}
        return replace(self, failed={k: then for k, then in self.failed.items() if k not in stale})

    def with_horizon(self, changes: dict[str, Any], *, had_results: bool) -> Self:
        left, size = changes.get("budget"), self.settings.get("batch_size")
        if self.settings.get("ongoing") and changes.keys() & {"budget", "batches_left"}:
            raise DistillError(
                f"{opt.ongoing} has no end; leave out {opt.batches_left} and {opt.budget}"
            )
        if (batches := changes.get("batches_left")) is not None:
            if left is not None:
                raise DistillError(f"give {opt.batches_left} or {opt.budget}, not both")
            if batches and size is None:
                raise DistillError(f"{opt.batches_left} needs {opt.batch_size}")
            left = batches * (size or 0)
        if left is None:
            return self
        end = self.seen + int(left)
        keeps_its_plan = self.first_end and had_results and abs(end - self.first_end) > self.slack
        return replace(self, end=end, first_end=self.first_end if keeps_its_plan else end)

    def with_advice(self, advice: dict[str, Any], *, looked: bool) -> Self:
        """A readout advises no split."""
        strata = self.observed.results.strata if self.observed else ()
        failures = advice["failed"] if "failed" in advice else self._failures_in_format_1()
        looks = self.looks
        if looked and not looks[-1].estimates:
            figures = zip(advice["arms"], advice["mu"], advice["count"], strict=True)
            estimates = {arm: mu for arm, mu, count in figures if count}
            looks = (*looks[:-1], replace(looks[-1], estimates=estimates))

        def of(splits: dict[str, Any], earlier: Advised | None) -> Advised:
            split = dict(zip(advice["arms"], splits["allocation"], strict=True))
            found = Advised(split if advice.get("budget") else None, len(looks), self.now)
            if "test_allocation" not in splits:
                return found
            return found.after(earlier, dict(zip(split, splits["test_allocation"], strict=True)))

        last = self.advised[-1] if self.advised else None
        by_segment = {
            x: of(own, last and last.to(x)) for x, own in advice.get("segments", {}).items()
        }
        advised = replace(of(advice, last), by_segment=by_segment)
        failed = {(column, arm): strata for column, arms in failures.items() for arm in arms}
        state = replace(
            self, looks=looks, advised=(*self.advised, advised), failed=failed | self.failed
        )
        known = {
            "has_control": self.settings.get("control") is not None,
            "has_units": bool(self.seen),
        }
        state = replace(state, boundary=self.boundary.after(advice, len(looks), **known))
        is_readout = advice.get("budget") == 0 and advice["verdict"] == "stop" and not self.read_out
        if is_readout and self.observed and self.seen >= (self.first_end or np.inf) - self.slack:
            return replace(state, read_out=self.observed, planned_then=self.planned)
        return state

    def _failures_in_format_1(self) -> dict[str, list[str]]:
        """As they were judged then: with every outcome taken for immediate."""
        if not (self.observed and self.settings.get("guardrail")):
            return {}
        budget = max(0, (self.end or 0) - self.seen)
        options = replace(
            self._with_added_arms(),
            outcomes="immediate",
            noise_variance=[1.0],
            top=None,
            units_after=None,
            budget=budget,
            batch_size=budget or None,
            planned_units=self.settings.get("planned_units") or self.planned or None,
        )
        return decide(
            self.comparable_results(), load(), options, history=History(spending=FLAT)
        ).failures

    def comparable_results(self) -> Observed | None:
        """Totals from before the log may span several splits, so alone they are no single batch."""
        if self.observed and self.history_unknown and len(self.observed.results.strata) == 1:
            return self.observed.mapped(lambda results: results.pooled())
        return self.observed

    def history(self, *, has_failed_check: bool) -> History:
        failed: dict[str, list[str]] = {}
        for column, arm in self.failed:
            failed.setdefault(column, []).append(arm)
        advised = next(
            (each for each in reversed(self.advised) if each.split), Advised({}, 0, None)
        )
        before = looks_before_the_latest(self.looks)
        return History(
            failed,
            self.restarted,
            advised.split or {},
            {segment: each.split or {} for segment, each in advised.by_segment.items()},
            self._reached(self.end),
            self._as_read_out(),
            self.history_unknown,
            has_failed_check,
            self.boundary.spending,
            self.boundary.planned_looks,
            seen_before=self.looks[before - 1].seen if before else 0,
            settled=self.boundary.settled.get(before, ()),
        )

    def _as_read_out(self) -> Observed | None:
        """The outcome's sums with the strata of the readout as they were then, if any have changed.

        The planned end has one try at confirming. Later exports of its units must not be further ones.
        """
        if self.read_out is None or self.observed is None:
            return None
        then, now = self.read_out.results, self.observed.results
        if np.array_equal(then.total, now.total) and np.array_equal(then.count, now.count):
            return None
        if now.rows.sum() - then.rows.sum() <= self.slack:
            is_one_total = self.history_unknown and len(then.strata) == 1
            return self.read_out.mapped(Results.pooled) if is_one_total else self.read_out
        places, arms = self.places(then)[:, None], np.arange(len(now.arms))
        is_new = ~np.isin(range(len(now.strata)), places[then.holds_anything])[:, None]

        def joined(then: Results, now: Results) -> Observed:
            then = then.over(now.arms).regrouped(places, arms, now.strata, now.arms)
            strata = np.tile(np.arange(len(now.strata)), 2)[:, None]
            both = then.followed_by(now.only(is_new))
            return Observed(both.regrouped(strata, arms, now.strata, now.arms))

        earlier, parts = self.read_out.segments, self.observed.segments
        if earlier and parts:
            sums = joined(earlier.over(parts.names).sums.results, parts.sums.results)
            parts = replace(parts, sums=sums)
        return replace(joined(then, now), segments=parts)

    def reading_options(self) -> Options:
        options = Options(**{k: v for k, v in self.settings.items() if k in Options.kinds})
        if options.arms:
            return replace(options, arms=_each_once(options.arms, self.added))
        return options

    def _with_added_arms(self) -> Options:
        options = self.reading_options()
        known = options.arms or (self.observed.results.arms if self.observed else ())
        return replace(options, add=[arm for arm in self.added if arm not in known] or None)

    def advice_options(self, policy: Policy, epoch: int | None = None) -> Options:
        options = self._with_added_arms()
        if isinstance(policy, EpochPolicy):
            return _at_an_epoch(options, policy, self.seen, epoch)
        if options.ongoing:
            return options
        if self.end is None:
            raise DistillError(f"the first call needs {opt.batch_size} with {opt.batches_left}")
        left = self.end - self.seen
        budget = left if left > self.slack or not self.seen else 0
        size = min(options.batch_size or 0, budget) or options.batch_size
        planned = options.planned_units or self.planned or None
        return replace(options, budget=budget, batch_size=size, planned_units=planned)


def window_of(observed: Observed | None) -> timedelta | None:
    return observed.clock.window if observed and observed.clock else None


def _each_once(*lists: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(chain(*lists)))


def same_counts(first: Observed, second: Observed) -> bool:
    arms = sorted({*first.results.arms, *second.results.arms})
    return np.array_equal(first.results.over(arms).units, second.results.over(arms).units)


def _at_an_epoch(options: Options, policy: EpochPolicy, seen: int, epoch: int | None) -> Options:
    """The next epoch is the first whose batch is less than half done."""
    experiment = policy.experiment
    total, sizes = experiment.budget(0), experiment.batch_sizes
    to_come = [e for e, size in enumerate(sizes) if total - experiment.budget(e) + size / 2 > seen]
    if epoch is None and not to_come:
        return replace(options, budget=0)
    return replace(options, epoch=to_come[0] if epoch is None else epoch)


def before_advice(state: State, step: Step) -> State:
    later = state.with_options(step.options)
    if step.observed:
        if not (state.settings or state.observed or step.observed.results.strata):
            later = replace(later, history_unknown=True)
        later = later.with_results(step.observed, step.options)
    return later.with_horizon(step.options, had_results=state.seen > 0)


def state_of(steps: list[Step]) -> State:
    state = State()
    for step in steps:
        try:
            state = before_advice(state, step)
        except ShrinkingError:
            # Earlier releases took the same day with another offset for a new one.
            state = before_advice(state, replace(step, options=step.options | {"replace": True}))
        state = state.with_advice(step.advice, looked=bool(step.observed))
    return state
