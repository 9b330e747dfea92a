"""A check's result: one reason to trust an answer, or to doubt it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from distill.base.arrays import Array, Index
from distill.base.messages import opt

CheckState = Literal["ok", "warning", "failed"]

SAMPLE_RATIO, LATE_OUTCOMES, RETURNING_USERS = "sample ratio", "late outcomes", "returning users"
PARTIAL_BATCHES, OUTLIERS, ROWS_LEFT_OUT = "partial batches", "outliers", "rows left out"
READING, MOVING_BASELINE, CHANGING_SPLIT = "reading", "moving baseline", "changing split"
CLUSTERS, STEADY_LIFT, SEGMENTS, FACTORS = "clusters", "lift over time", "segments", "factors"
NEEDS_A_WINDOW = (
    f"an arm that is only quicker can be confirmed; pass {opt.window('7d')}, or whichever length suits "
    "your metric"
)

# The checks that every answer lists, with what they say when there was nothing to check with.
_ALWAYS = {
    SAMPLE_RATIO: "That needs a log, which advised a split before these results came.",
    LATE_OUTCOMES: "That needs dates, or batches whose split has changed.",
    RETURNING_USERS: "That needs users' ids.",
    PARTIAL_BATCHES: "That needs several finished batches.",
    OUTLIERS: "That needs each unit's own outcome.",
    ROWS_LEFT_OUT: "No rows were read.",
}
_WITH_A_CONTROL = {STEADY_LIFT: "That needs several batches or dates."}
_SEVERITY: tuple[CheckState, ...] = ("ok", "warning", "failed")


@dataclass(frozen=True)
class Check:
    """A `warning` deserves a look. A check that has `failed` puts the verdict itself in doubt.

    One that had nothing to check with has the state `ok` too, but is not `checked`.
    """

    name: str
    state: CheckState
    message: str
    checked: bool = True


class Finding(NamedTuple):
    """What a check has to say of some among many experiments.

    Where that differs between them, it is a function of one experiment's index, which may find nothing.
    """

    where: Array | np.bool_  # a mask, [...]
    check: Check | Callable[[Index], Check | None]

    def of(self, test: Index) -> Check | None:
        if not np.asarray(self.where)[test]:
            return None
        return self.check if isinstance(self.check, Check) else self.check(test)


def gathered(findings: Iterable[Check], *, has_control: bool) -> list[Check]:
    """One check for each name, in its worst state. It is `checked` only where something says so."""
    listed = _ALWAYS | (_WITH_A_CONTROL if has_control else {})
    by_name: dict[str, list[Check]] = {name: [] for name in listed}
    for finding in dict.fromkeys(findings):
        by_name.setdefault(finding.name, []).append(finding)
    checks = []
    for name, found in by_name.items():
        found = found or [Check(name, "ok", listed[name], checked=False)]
        doubts, unchecked = (
            [x for x in found if x.state != "ok"],
            [x for x in found if not x.checked],
        )
        state = _SEVERITY[max(_SEVERITY.index(each.state) for each in found)]
        message = " ".join(each.message.rstrip(".") + "." for each in doubts or unchecked or found)
        checks.append(Check(name, state, message, checked=bool(doubts) or not unchecked))
    return checks
