"""The advice as plain figures, which its tables, words and plot are made from."""

from dataclasses import dataclass, field
from typing import Literal, TypeVar

from distill.abtest.decision.rollout import SplitKind
from distill.abtest.observed import Reading
from distill.base.text import quoted
from distill.errors import DistillError
from distill.stats.checks import Check
from distill.stats.evidence.control import GuardrailState

Record = TypeVar("Record")


@dataclass(frozen=True)
class MetricFigures:
    """One arm in a guardrail or a further metric. The figures are those of `ArmAdvice`."""

    mean: float | None
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None
    relative_lift: float | None
    relative_lower: float | None
    relative_upper: float | None
    is_rate: bool = False


@dataclass(frozen=True)
class ArmAdvice:
    arm: str
    count: int  # as observed
    mean: float | None  # as observed; None with no units
    mu: float
    sigma: float
    lower: float  # of the 90% posterior interval
    upper: float
    probability_best: float
    allocation: float
    units: int
    noise_variance: float
    retired: bool
    lift: float | None  # the mean less the control's; None without evidence
    lift_lower: float | None  # of an interval that holds for all arms and looks; None if unbounded
    lift_upper: float | None
    control_mean: float | None  # over the batches behind `lift`, to make it a percentage
    confirmed: bool
    guardrails: dict[str, GuardrailState]
    probability_top: float | None  # of belonging on the shortlist, if that is the goal
    relative_lift: float | None = None  # `lift` over the size of the control's mean
    relative_lower: float | None = None  # of an interval that allows for that mean's own error
    relative_upper: float | None = None
    p_value: float | None = None  # the least alpha at which the arm is confirmed
    metrics: dict[str, MetricFigures] = field(default_factory=dict)  # by column
    probability_beats_control: float | None = None  # from the posterior
    # `relative_lift`, shrunk for having been picked: plan on this.
    expected_lift: float | None = None
    expected_difference: float | None = None  # the same for `lift`


@dataclass(frozen=True)
class SegmentAdvice:
    """Its intervals against the control hold for all segments together."""

    segment: str
    count: int
    picks: list[str]  # the test's, unless each segment has its own
    arms: list[ArmAdvice]
    traffic: float  # its part of all so far

    def arm(self, name: str) -> ArmAdvice:
        """The arm of that name."""
        return _named(self.arms, "arm", name)


@dataclass(frozen=True)
class LevelFigures:
    level: str
    effect: float  # its average cell's mean, less that of all cells
    lower: float  # of the 90% posterior interval
    upper: float
    probability_best: float  # among its factor's levels


@dataclass(frozen=True)
class FactorFigures:
    factor: str
    levels: list[LevelFigures]


@dataclass(frozen=True)
class AdviceFigures:
    """The next batch's split, what is believed so far, and the verdict."""

    arms: list[ArmAdvice]
    best_arm: str  # the highest estimate; with no results yet, it is no pick
    expected_loss: float  # of the pick, against the truly best, in the outcome's units
    expected_gain: float  # from holding this split for the units left; adapting gains more
    batch_size: int
    budget: int
    policy: str
    minimize: bool
    seed: int
    notes: list[str]
    verdict: Literal["continue", "stop"]
    reason: str
    picks: list[str]  # the arm or the shortlist to choose today; empty with no results
    goal: str
    control: str | None
    alpha: float
    is_rate: bool
    # The least part of the traffic that changes arm; None before the first batch.
    moved: float | None
    reading: Reading | None
    checks: list[Check] = field(default_factory=list)
    outcomes: Literal["late", "immediate"] = "immediate"
    # Units whose window is open. They have spent budget, and are in no arm's count.
    pending_units: int = 0
    window: str | None = None
    as_of: str | None = None  # in ISO 8601, as is the next
    readout_due: str | None = None  # while units are awaited; with traffic left, at its pace so far
    split: SplitKind = "test"  # what the arms' `allocation` and `units` are
    variance_removed: float | None = None  # the part of the outcome's that a covariate took out
    policy_hash: str | None = None  # SHA-256 of its ONNX files, end to end
    cost: str | None = None  # the column of spend, if counts, units and the budget are of that
    segments: list[SegmentAdvice] = field(default_factory=list)
    per_segment: bool = False  # if so, `arms` has the mixture of the segments' splits
    heterogeneity_p_value: float | None = None  # of the effects' being the same in all segments
    factors: list[FactorFigures] = field(default_factory=list)

    @property
    def is_rollout(self) -> bool:
        """Whether the shares are those to ship."""
        return self.split == "rollout"

    def arm(self, name: str) -> ArmAdvice:
        """The arm of that name."""
        return _named(self.arms, "arm", name)

    def segment(self, name: str) -> SegmentAdvice:
        """The segment of that name."""
        return _named(self.segments, "segment", name)


def _named(records: list[Record], kind: str, name: str) -> Record:
    for record in records:
        if getattr(record, kind) == str(name):
            return record
    raise DistillError(f"the {kind} {quoted(name)} is unknown")
