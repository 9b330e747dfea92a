"""A second way to read a table, and whether it matters. It is found out by reading it that way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from distill.abtest.reading.profile import Column
from distill.abtest.reading.read.sources import Metric
from distill.base.arrays import Floats, ratio
from distill.base.messages import mention
from distill.base.text import listed, quoted
from distill.errors import AmbiguousError
from distill.stats.checks import READING, Check
from distill.stats.results import Results

_GOOD_PART = 1.0  # standard errors by which a lift may move

# What becomes of a doubt at worst. Where the two readings pick different arms, it is a "refusal"
# or a check that has "failed". Where they differ only in the lift, either of those is a failed check.
# Else it is a "warning". One that is "certain" is refused even if they agree.
Severity = Literal["certain", "refusal", "failed", "warning"]


class Case:
    """What a check is given: one metric at each stage of its reading, and its first table."""

    def __init__(self, metric: Metric, results: Results, *, suggested: bool = False) -> None:
        """`suggested` says that the options are on trial for an error's command, and not the user's."""
        self.parts, self.sums, self.ledger = metric.parts, metric.sums, metric.ledger
        self.results, self.options, self.suggested = results, metric.ledger.options, suggested
        self.sign = -1 if self.options.minimize else 1
        self.frame, layout = self.parts[0].frame, self.parts[0].layout
        self.profile, self.roles, self.row_is = layout.profile, dict(layout.columns), layout.row_is
        self.name = self.profile.table.name

    def warning(self, message: str) -> Check:
        return Check(READING, "warning", f"{self.name}: {message}")

    def refusal_over(self, column: Column) -> Severity:
        """Once the user has named the outcome, just any column of numbers is no reason to refuse."""
        stands_out = column.is_label or column in self.profile.counts
        named = self.options.value is not None and not self.suggested
        return "refusal" if stands_out or not named else "failed"


class Meaning(NamedTuple):
    text: str  # completes "If …"
    options: dict[str, Any]  # those that say so


ONE_UNIT = Meaning("each row is one unit", {"as_is": True})


@dataclass(frozen=True)
class Doubt:
    message: str
    kept: Meaning
    other: Meaning | None  # None if no option reads it that way. Such a doubt is "certain".
    at_worst: Severity = "refusal"
    name: str = READING
    other_is_likelier: bool = True
    already_said: bool = False  # whether reading has warned of it, so that once is enough


def weighed(
    findings: Sequence[Check | Doubt],
    results: Results,
    sign: int,
    reread: Callable[[Mapping[str, Any]], Results | None],
) -> list[Check]:
    """The findings as checks. If a doubt needs the user's word, an error is raised for it."""
    checks = [each for each in findings if isinstance(each, Check)]
    doubts = [each for each in findings if isinstance(each, Doubt)]
    # They are sorted so that the same one is refused whatever the checks' order.
    for doubt in sorted(doubts, key=lambda each: (each.at_worst != "certain", each.message)):
        if doubt.other is None:
            raise AmbiguousError(doubt.message)
        kept, other, by_stratum = doubt.kept, doubt.other, "batch" in doubt.other.options
        likeliest = (other, kept) if doubt.other_is_likelier else (kept, other)
        suggestions = [meaning.options for meaning in likeliest]
        if doubt.at_worst == "certain":
            raise AmbiguousError(doubt.message, *suggestions)
        second = reread(other.options)
        if second is None or len(second.arms) < min(2, len(results.arms)):
            continue
        ours, theirs = _leaders(results, sign, by_stratum), _leaders(second, sign, by_stratum)
        if ours != theirs and doubt.at_worst == "refusal":
            message = f"{doubt.message}. {_if_so(kept, ours)} {_if_so(other, theirs)}"
            raise AmbiguousError(message, *suggestions)
        differ = ours != theirs or _lift_moves(results, second, sign, by_stratum)
        failed = differ and doubt.at_worst != "warning"
        message = (
            f"{doubt.message}. It was read as if {kept.text}, which {mention(kept.options)} "
            f"confirms. If {other.text}, pass {mention(other.options)}."
        )
        if failed or not doubt.already_said:
            checks.append(Check(doubt.name, "failed" if failed else "warning", message))
    return checks


def _if_so(meaning: Meaning, leaders: list[str]) -> str:
    arms = listed([*map(quoted, leaders)], 3) or "no arm"
    return f"If {meaning.text}, {arms} leads: pass {mention(meaning.options)}."


def _merits(results: Results, sign: int, by_stratum: bool) -> Floats:
    """Each arm's mean, perhaps less the level of the strata that it ran in. An arm with no units is last."""
    level = np.zeros(len(results.arms))
    if by_stratum and results.strata:
        baseline = ratio(results.total.sum(1), results.count.sum(1))
        level = ratio(baseline @ results.count, results.units)
    return np.where(results.units > 0, sign * (results.mean - level), -np.inf)


def _leaders(results: Results, sign: int, by_stratum: bool) -> list[str]:
    merits = _merits(results, sign, by_stratum)
    tied = merits >= merits.max(initial=-np.inf) - 1e-12 * np.abs(results.mean).max(initial=0)
    return sorted(arm for arm, leads in zip(results.arms, tied, strict=True) if leads)


def _lift_moves(first: Results, second: Results, sign: int, by_stratum: bool) -> bool:
    """Whether the leader's lead over the next arm moves by a good part of its interval."""
    pair = [first.arms[arm] for arm in np.argsort(-_merits(first, sign, by_stratum))[:2]]

    def z(results: Results) -> float:
        results = results.over(pair)
        error = np.sqrt(ratio(results.pooled().squares[0].clip(0), results.units**2).sum())
        lead, runner_up = _merits(results, sign, by_stratum)
        return float((lead - runner_up) / error) if error > 0 and results.units.all() else np.nan

    return len(pair) == 2 and abs(z(first) - z(second)) > _GOOD_PART
