"""The options of the last two stages, and those of all stages together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from distill.abtest.reading.options import CROSSING, ReadOptions
from distill.base.arrays import MAX_UNITS
from distill.base.messages import opt
from distill.base.options import StageOptions, option
from distill.errors import DistillError
from distill.stats.goals import EarningsGoal, GoalSpec, TopGoal
from distill.stats.goals.rotation import RotationGoal
from distill.stats.options import BeliefOptions, ControlOptions

_traffic = partial(option, "Traffic", within=(0, MAX_UNITS))
_limit = partial(option, "Limits on the split", within=(0, 1))


@dataclass(frozen=True, kw_only=True)
class GoalOptions(StageOptions):
    units_after: int | None = option(
        "Goal",
        "Earn the most, in the test and from this many units after it.",
        within=(0, MAX_UNITS),
    )
    top: int | None = option("Goal", "Find this many best arms.", "K", within=(1, MAX_UNITS))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.top is not None and self.units_after is not None:
            raise DistillError(f"{opt.top} and {opt.units_after} are different goals; give one")

    def goal(self) -> GoalSpec | None:
        """The goal that these options ask for, if they do."""
        if self.top is not None:
            return TopGoal(k=self.top)
        return None if self.units_after is None else EarningsGoal(self.units_after)


@dataclass(frozen=True, kw_only=True)
class HorizonOptions(GoalOptions):
    batch_size: int | None = _traffic("Units in the next batch.", within=(1, MAX_UNITS))
    batches_left: int | None = _traffic("Batches still to run, the next included; 0 for a readout.")
    budget: int | None = _traffic("Units still to run, the next batch included, if batches differ.")
    epoch: int | None = _traffic("With a per-epoch export: the next batch, from 0.", within=None)
    ongoing: bool = option(
        "Goal",
        f"A rotation with no end, which earns as it goes and never stops. It needs no {opt.batches_left}.",
        default=False,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.top is not None and self.ongoing:
            raise DistillError(f"{opt.top} and {opt.ongoing} are different goals; give one")

    def goal(self) -> GoalSpec | None:
        return RotationGoal(self.units_after or 0) if self.ongoing else super().goal()


@dataclass(frozen=True, kw_only=True)
class SplitOptions(StageOptions):
    retire: Sequence[str] | None = option(
        "Arms", "An arm that gets no traffic and cannot win. Repeatable.", "ARM", names=True
    )
    min_share: float = _limit("Every live arm gets at least this share.", default=0.0)
    fix: Mapping[str, float] | None = _limit(
        "Hold an arm at this share. Repeatable.", "ARM=F", names=True
    )
    max_move: float | None = _limit("At most this part of the traffic changes arm.")
    per_segment: bool = option(
        CROSSING, f"With {opt.segment}: give each segment its own split and pick.", default=False
    )
    seed: int = _limit("Shuffles arms that are exactly tied.", default=0, within=(0, MAX_UNITS))


@dataclass(frozen=True, kw_only=True)
class VerdictOptions(StageOptions):
    tolerance: float | None = option(
        "Control and verdict",
        "Stop once the traffic left would add less than this to the pick's mean. By default, "
        "0.3% of how much the arms differ.",
        within=(0, 1e100),
    )
    min_days: int = option(
        "Control and verdict",
        "With dates, do not stop on a winner sooner. From 7 on, it must also hold over whole weeks.",
        default=7,
        within=(0, 3660),
    )
    keep_testing: bool = option(
        "Control and verdict",
        "Give a test's split even after the verdict is to stop, and not the rollout.",
        default=False,
        reversible=True,
    )


@dataclass(frozen=True, kw_only=True)
class Options(
    ReadOptions, BeliefOptions, SplitOptions, VerdictOptions, ControlOptions, HorizonOptions
):
    """All of them, as Python, the command line and HTTP take them. A stage is typed by its own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per_segment and not self.segment:
            raise DistillError(f"{opt.per_segment} needs {opt.segment}, the column that names them")
        if self.per_segment and self.factor:
            raise DistillError(f"{opt.per_segment} cannot be used with {opt.factor}; give one")
        for name in ("mu", "prior_mean") if self.segment or self.factor else ():
            if getattr(self, name) is not None:
                self.require_no_crossing(opt[name])
