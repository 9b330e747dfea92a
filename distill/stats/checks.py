"""A check's result: one reason to trust an answer, or to doubt it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from distill.base.messages import opt

CheckState = Literal["ok", "warning", "failed"]

SAMPLE_RATIO, LATE_OUTCOMES, RETURNING_USERS = "sample ratio", "late outcomes", "returning users"
PARTIAL_BATCHES, OUTLIERS, ROWS_LEFT_OUT = "partial batches", "outliers", "rows left out"
READING, MOVING_BASELINE = "reading", "moving baseline"
NEEDS_A_WINDOW = (
    f"an arm that is only quicker can be confirmed; pass {opt.window('7d')}, or whichever length suits "
    "your metric"
)

# The checks that every answer lists, with what they say when they have found nothing.
_ALWAYS = {
    SAMPLE_RATIO: "There is no advised split to compare the traffic with.",
    LATE_OUTCOMES: "The results show no sign of late outcomes.",
    RETURNING_USERS: "No user is known to have seen two arms. Totals cannot show it.",
    PARTIAL_BATCHES: "No batch is much smaller than the others.",
    OUTLIERS: "No one unit is known to decide the result.",
    ROWS_LEFT_OUT: "No row was left out unasked.",
}
_SEVERITY: tuple[CheckState, ...] = ("ok", "warning", "failed")


@dataclass(frozen=True)
class Check:
    """A `warning` deserves a look. A check that has `failed` puts the verdict itself in doubt."""

    name: str
    state: CheckState
    message: str


def gathered(findings: Iterable[Check]) -> list[Check]:
    """One check for each name, in its worst state and with the messages of all its doubts."""
    by_name: dict[str, list[Check]] = {name: [] for name in _ALWAYS}
    for finding in dict.fromkeys(findings):
        by_name.setdefault(finding.name, []).append(finding)
    checks = []
    for name, found in by_name.items():
        shown = [each for each in found if each.state != "ok"] or found
        state = _SEVERITY[max((_SEVERITY.index(each.state) for each in found), default=0)]
        message = " ".join(each.message.rstrip(".") + "." for each in shown)
        checks.append(Check(name, state, message or _ALWAYS[name]))
    return checks
