"""The advice, and its machine-readable forms."""

import csv
import io
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

import numpy as np

from distill import flags
from distill.beliefs.control import GuardrailState
from distill.errors import DistillError
from distill.experiment.constraints import Constraints
from distill.experiment.observed import Reading

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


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
    lift_lower: float | None  # of an interval that holds for all arms and looks at once
    lift_upper: float | None
    control_mean: float | None  # over the batches behind `lift`, to make it a percentage
    confirmed: bool
    guardrails: dict[str, GuardrailState]
    probability_top: float | None  # of belonging on the shortlist, if that is the goal


@dataclass(frozen=True)
class Advice:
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
    moved: float | None  # the part of the traffic that changes arm; None before the first batch
    reading: Reading | None
    _constraints: Constraints = field(repr=False, compare=False)
    _last_split: list[float] | None = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What `distill allocate --format json` prints."""
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        reading = asdict(self.reading) if self.reading else None
        return plain | {"arms": [asdict(arm) for arm in self.arms], "reading": reading}

    def to_csv(self) -> str:
        """A row per arm. Text that a spreadsheet would run as a formula gets a leading '."""
        text = io.StringIO()
        names = [each.name for each in fields(ArmAdvice)]
        text.write(",".join(names) + "\n")
        writer = csv.DictWriter(text, names, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for arm in self.arms:
            states = "; ".join(f"{column}: {state}" for column, state in arm.guardrails.items())
            writer.writerow(
                asdict(arm) | {"arm": _as_cell(arm.arm), "guardrails": _as_cell(states)}
            )
        return text.getvalue()

    def weights(self, system: flags.FlagSystem, current: Any = None) -> dict[str, Any]:
        """The split as that flag system takes it, with an exact sum and the floors kept.

        It is a fragment, unless `current` is the flag's present JSON. That comes back whole, with
        only its weights changed.
        """
        return self._change(system, current).document

    def returning_users_moved(self, system: flags.FlagSystem, current: Any = None) -> float | None:
        """The part of returning users whom `weights` sends to another arm, or None if unknown."""
        return self._change(system, current).users_moved

    def _change(self, name: flags.FlagSystem, current: Any) -> flags.Change:
        system = flags.system_named(name)
        allocation = np.array([arm.allocation for arm in self.arms])
        units, kept = self._constraints.whole(allocation, system.total)
        if not kept:
            raise DistillError(
                f"{name} has only {system.total:,} steps, too few to keep --min-share for every arm"
            )
        weights = dict(zip((arm.arm for arm in self.arms), units.tolist(), strict=True))
        if current is None:
            return system.as_fragment(weights, self._last_split)
        return system.applied(current, weights)


def _as_cell(text: str) -> str:
    risky = text.lstrip().startswith(_FORMULA_STARTS) or not text[:1].isprintable()
    return ("'" if risky else "") + text.replace("\x1b", "\\x1b")
