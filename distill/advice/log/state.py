"""Where an experiment stands after some steps."""

from dataclasses import dataclass, field, replace
from typing import Any

from distill.advice.log.format import Step
from distill.advice.log.merging import merged
from distill.advice.options import Options
from distill.errors import DistillError
from distill.experiment.observed import Observed
from distill.experiment.options import flag
from distill.experiment.results import Results
from distill.runtime.policies import EpochPolicy, Policy

SLACK = 0.1  # of a batch: traffic that is this close to the plan has met it
_OF_ONE_CALL = ("policy", "batches_left", "budget", "epoch", "add")
# Choosing these after seeing results would let a test be tried again and again.
_FIXED_BY_RESULTS = ("control", "alpha", "minimize", "planned_units", "guardrail", "cumulative")


@dataclass(frozen=True)
class State:
    settings: dict[str, Any] = field(default_factory=dict)  # the options that last
    policy: str = "lookahead"
    added: tuple[str, ...] = ()
    results: Results | None = None
    guardrails: dict[str, Results] = field(default_factory=dict)
    history_unknown: bool = False  # whether the log began with results that had no dates
    end: int | None = None  # the units at which the test is over
    planned: int | None = None  # the end as it stood before any results, which confirming relies on

    @property
    def seen(self) -> int:
        return int(self.results.units.sum()) if self.results else 0

    def with_options(self, changes: dict[str, Any]) -> "State":
        defaults = Options()
        for name in _FIXED_BY_RESULTS:
            old = self.settings.get(name, getattr(defaults, name))
            may_set = name == "control" and old is None
            if self.seen and changes.get(name, old) != old and not may_set:
                raise DistillError(
                    f"{flag(name)} cannot change once there are results; start a new log with all of them"
                )
        settings = self.settings | {k: v for k, v in changes.items() if k not in _OF_ONE_CALL}
        if retired := [*(self.settings.get("retire") or ()), *(changes.get("retire") or ())]:
            settings["retire"] = list(dict.fromkeys(retired))
            settings["fix"] = {
                k: v
                for k, v in (settings.get("fix") or {}).items()
                if k not in retired or k in (changes.get("fix") or ())
            }
        added = tuple(dict.fromkeys([*self.added, *(changes.get("add") or ())]))
        return replace(
            self, settings=settings, added=added, policy=changes.get("policy", self.policy)
        )

    def reading_options(self) -> Options:
        options = Options(**self.settings)
        if not options.arms:
            return options
        return replace(options, arms=list(dict.fromkeys([*options.arms, *self.added])))

    def with_results(
        self, results: Results, guardrails: dict[str, Results], *, add: bool
    ) -> "State":
        options = Options(**self.settings)
        watched = {
            name: merged(self.guardrails.get(name), sums, options, add=add)
            for name, sums in guardrails.items()
        }
        later = replace(
            self, results=merged(self.results, results, options, add=add), guardrails=watched
        )
        # Traffic never meets its plan exactly. The first look that is near it, or past it, is the end.
        slack = SLACK * (options.batch_size or 0)
        if self.planned and self.seen < self.planned - slack <= later.seen:
            end = later.seen if self.end == self.planned else self.end
            return replace(later, planned=later.seen, end=end)
        return later

    def with_horizon(self, changes: dict[str, Any], *, had_results: bool) -> "State":
        left, size = changes.get("budget"), self.settings.get("batch_size")
        if (batches := changes.get("batches_left")) is not None:
            if left is not None:
                raise DistillError("give --batches-left or --budget, not both")
            if batches and size is None:
                raise DistillError("--batches-left needs --batch-size")
            left = batches * (size or 0)
        if left is None:
            return self
        end = self.seen + int(left)
        if self.planned and had_results:
            same_plan = abs(end - self.planned) <= SLACK * (size or 0)
            return replace(self, end=end, planned=end if same_plan else self.planned)
        return replace(self, end=end, planned=end)

    def observed(self) -> Observed | None:
        """Totals from before the log may span several splits, so alone they are no single batch."""
        if self.results is None:
            return None
        alone = self.history_unknown and len(self.results.batches) == 1
        return Observed(self.results.pooled() if alone else self.results, self.guardrails)

    def advice_options(self, policy: Policy, epoch: int | None = None) -> Options:
        options = self.reading_options()
        known = options.arms or (self.results.arms if self.results else ())
        options = replace(options, add=[arm for arm in self.added if arm not in known] or None)
        if isinstance(policy, EpochPolicy):
            return _at_an_epoch(options, policy, self.seen, epoch)
        if self.end is None:
            raise DistillError(
                "the first call needs --batch-size with --batches-left (or with --budget)"
            )
        size, left = options.batch_size or 0, self.end - self.seen
        budget = left if left > SLACK * size or not self.seen else 0
        planned = options.planned_units or self.planned or None
        return replace(
            options, budget=budget, batch_size=min(size, budget) or None, planned_units=planned
        )


def _at_an_epoch(options: Options, policy: EpochPolicy, seen: int, epoch: int | None) -> Options:
    """The next epoch is the first whose batch is less than half done."""
    experiment = policy.experiment
    total, sizes = experiment.budget(0), experiment.batch_sizes
    to_come = [e for e, size in enumerate(sizes) if total - experiment.budget(e) + size / 2 > seen]
    if epoch is None and not to_come:
        return replace(options, budget=0)
    return replace(options, epoch=to_come[0] if epoch is None else epoch)


def after(state: State, step: Step) -> State:
    later = state.with_options(step.options)
    if step.results:
        if not (state.settings or state.results) and not step.results.batches:
            later = replace(later, history_unknown=True)
        later = later.with_results(
            step.results, step.guardrails, add=bool(step.options.get("as_is"))
        )
    return later.with_horizon(step.options, had_results=state.seen > 0)


def state_of(steps: list[Step]) -> State:
    state = State()
    for step in steps:
        state = after(state, step)
    return state
