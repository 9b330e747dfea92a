"""The advice, and its machine-readable forms."""

import csv
import io
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from distill.abtest import flags
from distill.abtest.decision.flagging import flag_change, within_a_flags_cap
from distill.abtest.observed import Reading
from distill.base.frames import HasRows
from distill.base.text import quoted
from distill.errors import DistillError
from distill.stats.checks import Check
from distill.stats.constraints import Constraints
from distill.stats.evidence.control import GuardrailState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_PART_OF_THE_WAY = "The split goes part of the way, so that --max-move holds for your flag's users."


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


@dataclass(frozen=True)
class Advice(HasRows):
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
    _constraints: Constraints = field(repr=False, compare=False)
    _last_split: list[float] | None = field(repr=False, compare=False)
    checks: list[Check] = field(default_factory=list)
    outcomes: Literal["late", "immediate"] = "immediate"
    _max_move: float | None = field(default=None, repr=False, compare=False)

    def arm(self, name: str) -> ArmAdvice:
        """The arm of that name."""
        for arm in self.arms:
            if arm.arm == str(name):
                return arm
        raise DistillError(f"the arm {quoted(name)} is unknown")

    def to_dict(self) -> dict[str, Any]:
        """What `distill allocate --format json` prints."""
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        reading = asdict(self.reading) if self.reading else None
        arms, checks = [*map(asdict, self.arms)], [*map(asdict, self.checks)]
        return plain | {"arms": arms, "checks": checks, "reading": reading}

    def to_csv(self) -> str:
        """A row per arm. Text that a spreadsheet would run as a formula gets a leading '."""
        text, rows = io.StringIO(), self._rows()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        csv.writer(text, lineterminator="\n").writerow(map(_as_cell, rows[0]))
        for row in rows:
            writer.writerow(_as_cell(x) if isinstance(x, str) else x for x in row.values())
        return text.getvalue()

    def _rows(self) -> list[dict[str, Any]]:
        """Each arm's figures, flat. Those of another metric follow its name, as in `refunds.lift`."""
        rows = []
        for arm in self.arms:
            row = asdict(arm)
            states = [f"{column}: {state}" for column, state in arm.guardrails.items()]
            row["guardrails"] = "; ".join(states)
            for column, figures in row.pop("metrics").items():
                row |= {f"{column}.{name}": value for name, value in figures.items()}
            rows.append(row)
        return rows

    def weights(self, system: flags.FlagSystem, current: Any = None) -> dict[str, Any]:
        """The split as that flag system takes it, with an exact sum and the floors kept.

        It is a fragment, unless `current` is the flag's present JSON. That comes back whole, with
        only its weights changed, and `max_move` then holds for the users who really move.
        """
        return self.flag_change(system, current).document

    def returning_users_moved(self, system: flags.FlagSystem, current: Any = None) -> float | None:
        """The part of returning users whom `weights` sends to another arm, or None if unknown."""
        return self.flag_change(system, current).users_moved

    def plot(self) -> "Figure":
        """A matplotlib figure: each arm's interval, beside its share of the next batch."""
        from distill.abtest.answer.plot import figure_of

        return figure_of(self)

    def _repr_html_(self) -> str:
        from distill.abtest.answer import display, markup
        from distill.abtest.answer.keywords import in_keywords

        remarks = display.checks_lines(self) + self.notes
        return markup.advice_in_a_notebook(self, [*map(in_keywords, remarks)])

    def flag_change(self, system: flags.FlagSystem, current: Any) -> flags.Change:
        held = self.held_to({system: current}).arms
        names, allocation = [arm.arm for arm in held], np.array([arm.allocation for arm in held])
        return flag_change(system, current, names, allocation, self._constraints, self._last_split)

    def held_to(self, current: Mapping[flags.FlagSystem, Any]) -> Self:
        """This advice with a split that moves no more than `max_move` of these flags' users."""
        names, limits, most = [arm.arm for arm in self.arms], self._constraints, self._max_move
        if most is None or self._last_split is None:
            return self
        allocation = wished = np.array([arm.allocation for arm in self.arms])
        notes = []
        for system, flag in current.items():
            if flag is None:
                continue
            allocation = within_a_flags_cap(system, flag, names, allocation, limits, most)
            if (flag_change(system, flag, names, allocation, limits).users_moved or 0) > most:
                cause = "Retired arms, guardrails or fixed shares"
                notes.append(f"{cause} move more than --max-move in {system}.")
        if allocation is wished:
            return self
        units, _ = limits.whole(allocation, self.batch_size)
        arms = [
            replace(arm, allocation=float(share), units=int(whole))
            for arm, share, whole in zip(self.arms, allocation, units, strict=True)
        ]
        moved = float(1 - np.minimum(allocation, np.array(self._last_split)).sum())
        notes = [*self.notes, *(notes or [_PART_OF_THE_WAY])]
        return replace(self, arms=arms, moved=moved, notes=notes, _max_move=None)


def _as_cell(text: str) -> str:
    risky = text.lstrip().startswith(_FORMULA_STARTS) or not text[:1].isprintable()
    return ("'" if risky else "") + text.replace("\x1b", "\\x1b")
