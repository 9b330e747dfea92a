"""The options of the last two stages, and those of all stages together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from distill.abtest.reading.options import ReadOptions
from distill.base.options import StageOptions, is_number, option
from distill.errors import DistillError
from distill.stats.goals import goal_asked_for
from distill.stats.options import BeliefOptions, ControlOptions

_traffic = partial(option, "Traffic")
_limit = partial(option, "Limits on the split")


@dataclass(frozen=True, kw_only=True)
class HorizonOptions(StageOptions):
    batch_size: int | None = _traffic("Units in the next batch.", "N")
    batches_left: int | None = _traffic(
        "Batches still to run, the next included; 0 for a readout.", "N"
    )
    budget: int | None = _traffic(
        "Units still to run, the next batch included, if batches differ.", "N"
    )
    epoch: int | None = _traffic("With a per-epoch export: the next batch's number, from 0.", "N")
    units_after: int | None = option(
        "Goal", "Earn the most, in the test and from this many units after it.", "N"
    )
    top: int | None = option("Goal", "Find this many best arms, not just one.", "K")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("batches_left", "budget", "units_after"):
            self._require_whole(name, 0)
        self._require_whole("batch_size", 1)
        self._require_whole("top", 1)
        goal_asked_for(self.top, self.units_after)


@dataclass(frozen=True, kw_only=True)
class SplitOptions(StageOptions):
    retire: Sequence[str] | None = option(
        "Arms", "An arm that gets no traffic and cannot win. Repeatable.", "ARM"
    )
    min_share: float = _limit("Every live arm gets at least this share.", "F", 0.0)
    fix: Mapping[str, float] | None = _limit("Hold an arm at this share. Repeatable.", "ARM=F")
    max_move: float | None = _limit("At most this part of the traffic changes arm.", "F")
    seed: int = _limit("Shuffles arms that are exactly tied.", "N", 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_whole("seed", 0)
        self._require_names("retire")
        shares = {"--min-share": self.min_share}
        shares |= {} if self.max_move is None else {"--max-move": self.max_move}
        shares |= {f"--fix {arm}": share for arm, share in (self.fix or {}).items()}
        for name, share in shares.items():
            if not (is_number(share) and 0 <= share <= 1):
                raise DistillError(f"{name} must be a share from 0 to 1, not {share!r}")


@dataclass(frozen=True, kw_only=True)
class VerdictOptions(StageOptions):
    tolerance: float | None = option(
        "Control and verdict",
        "Stop once the traffic left would add less than this to the pick's mean. By default, "
        "0.3% of how much the arms differ.",
        "F",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_between("tolerance", 0, 1e100)


@dataclass(frozen=True, kw_only=True)
class Options(
    ReadOptions, BeliefOptions, SplitOptions, VerdictOptions, ControlOptions, HorizonOptions
):
    """All of them, as Python, the command line and HTTP take them. A stage is typed by its own."""
