"""A second way to read a table, and whether it matters. It is found out by reading it that way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from distill.errors import AmbiguousError
from distill.experiment.belief import Floats
from distill.experiment.checks import READING, Check
from distill.experiment.options import as_flags
from distill.experiment.results import Results, ratio
from distill.tables.options import ReadOptions
from distill.text import listed, quoted

_GOOD_PART = 1.0  # standard errors by which a lift may move

Severity = Literal["refusal", "warning"]


class Meaning(NamedTuple):
    text: str  # completes "If …"
    options: dict[str, Any]  # those that say so


@dataclass(frozen=True)
class Doubt:
    """`at_worst` is what becomes of it if the two readings pick different arms.

    If they differ only in the lift it is a failed check, and if in neither, a warning.
    """

    message: str
    kept: Meaning
    other: Meaning
    at_worst: Severity = "refusal"
    always: bool = False  # whether to refuse even if they agree, as `kept` makes no sense
    already_said: bool = False  # whether reading has warned of it, so that once is enough
    other_is_likelier: bool = False
    name: str = READING


def weighed(
    findings: Sequence[Check | Doubt],
    results: Results,
    reread: Callable[[Mapping[str, Any]], Results | None],
    options: ReadOptions,
) -> list[Check]:
    """The findings as checks. Those that need the user's word raise one error together."""
    checks = [each for each in findings if isinstance(each, Check)]
    refusals: list[tuple[Doubt, str]] = []
    sign = -1 if options.minimize else 1
    for doubt in (each for each in findings if isinstance(each, Doubt)):
        readings, by_stratum = (doubt.kept, doubt.other), "batch" in doubt.other.options
        if doubt.always:
            refusals.append((doubt, doubt.message))
            continue
        other = reread(doubt.other.options)
        if other is None or len(other.arms) < min(2, len(results.arms)):
            continue
        picks = [_leaders(each, sign, by_stratum) for each in (results, other)]
        if picks[0] != picks[1] and doubt.at_worst == "refusal":
            cases = (
                f"If {each.text}, {listed([*map(quoted, arms)], 3) or 'no arm'} leads: "
                f"pass {as_flags(each.options)}."
                for each, arms in zip(readings, picks, strict=True)
            )
            refusals.append((doubt, f"{doubt.message}. {' '.join(cases)}"))
        else:
            matters = doubt.at_worst == "refusal" and _lift_moves(results, other, sign, by_stratum)
            message = (
                f"{doubt.message}. It was read as if {doubt.kept.text}, which {as_flags(doubt.kept.options)} "
                f"confirms. If {doubt.other.text}, pass {as_flags(doubt.other.options)}."
            )
            if matters or not doubt.already_said:
                checks.append(Check(doubt.name, "failed" if matters else "warning", message))
    if refusals:
        doubt, message = min(refusals, key=lambda each: (not each[0].always, each[1]))
        suggestions = [doubt.other.options, doubt.kept.options]
        raise AmbiguousError(message, *suggestions[:: 1 if doubt.other_is_likelier else -1])
    return checks


def _merits(results: Results, sign: int, by_stratum: bool) -> Floats:
    """Each arm's mean, perhaps less the level of the strata that it ran in. An arm with no units is last."""
    level = np.zeros(len(results.arms))
    if by_stratum and results.strata:
        level = ratio(
            ratio(results.total.sum(1), results.count.sum(1)) @ results.count, results.units
        )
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
