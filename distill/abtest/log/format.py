"""The log's JSON. It holds each step's own sums, and the state is worked out from them afresh."""

import math
import re
from dataclasses import asdict, dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, get_args

import numpy as np

from distill.abtest.log.options import LogOptions
from distill.abtest.observed import Observed, Reading, Sketch
from distill.abtest.reading.names import OUTCOMES
from distill.base.messages import mentions_in, message_of, worded
from distill.errors import DistillError
from distill.stats.checks import Check, CheckState
from distill.stats.results import COVARIATE, DENOMINATOR, OUTCOME, Results

FORMAT, FORMAT_VERSION = "distill experiment log", 2
ARM_FIGURES = ("count", "mu", "lower", "upper", "allocation")
OUTCOME_ROLES = (*OUTCOMES, "outcome")  # format 1 did not keep the role
_OUTCOME_IN_FORMAT_1 = (
    r".*? × \(*(.+?)(?: = .*?\))?(?: / (.+?)\)|, weighted by .+?\))?, [\d,]+ rows?\b"
)


@dataclass(frozen=True)
class Step:
    """One call that changed something."""

    options: dict[str, Any]  # those that it set, with `policy`
    observed: Observed | None  # as its files gave them
    # Verdict, reason, arms, failed, and a list by arm for each of ARM_FIGURES.
    advice: dict[str, Any]


def to_document(steps: list[Step]) -> dict[str, Any]:
    documents = [*map(_step_document, steps)]
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "steps": documents}


def _step_document(step: Step) -> dict[str, Any]:
    document: dict[str, Any] = {"options": step.options}
    document |= {"reading": None, "results": None, "guardrails": {}}
    if observed := step.observed:
        assert observed.reading is not None
        document |= {
            "reading": observed.reading.summary,
            "results": sums_document(observed.results),
            "guardrails": {
                column: sums_document(each) for column, each in observed.metrics.items()
            },
            "columns": observed.reading.columns,
            "running": observed.running,
            "checks": [asdict(c) | {"message": worded(c.message)} for c in observed.checks],
            "users": observed.users
            and {"hashing": observed.users.hashing, "sums": list(observed.users.sums)},
        }
        if mentions := mentions_in(check.message for check in observed.checks):
            document["mentions"] = mentions
    return document | {"advice": step.advice}


def sums_document(results: Results) -> dict[str, Any]:
    def numbers(row: Any) -> list[float | None]:
        values = (int(x) if x.is_integer() and abs(x) < 1e15 else x for x in row.tolist())
        return [None if math.isnan(x) else x for x in values]

    sums, products = _keys(results.variables, binary=results.binary)
    columns = {"count": results.count} | dict(zip(sums, results.sums, strict=True))
    columns |= {key: results.products[pair] for key, pair in products.items()}
    batches = [
        {"batch": label} | {key: numbers(values[index]) for key, values in columns.items()}
        for index, label in enumerate(results.strata or [None])
    ]
    return {"arms": list(results.arms), "rate": results.binary, "batches": batches}


def _keys(
    variables: tuple[str, ...], *, binary: bool
) -> tuple[list[str], dict[str, tuple[int, int]]]:
    """The keys of each variable's sum, and of each pair's cross products. A rate needs no squares."""
    pairs = [*combinations_with_replacement(range(len(variables)), 2)][binary:]
    products = {f"{variables[i]}*{variables[j]}" if j else "squares": (i, j) for i, j in pairs}
    return ["total", *variables[1:]], products


def from_document(name: str, document: Any) -> list[Step]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DistillError(f"{name} is not an experiment log of `distill next`")
    version = document.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise DistillError(
            f"{name} has format version {version}, newer than this release reads; upgrade rho-distill"
        )
    steps: list[Step] = []
    try:
        _require(version in (1, 2) and type(document["steps"]) is list and bool(document["steps"]))
        for step in document["steps"]:
            steps.append(_step(step if version == 2 else _from_format_1(step, steps)))
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f": {error.message}" if isinstance(error, DistillError) else ""
        raise DistillError(
            f"{name} is damaged in step {len(steps) + 1}{cause}; restore it from a copy"
        ) from error
    return steps


def _from_format_1(step: dict[str, Any], earlier: list[Step]) -> dict[str, Any]:
    """The columns and the kind of totals are in the line that says how the files were read.

    Failed guardrails were not stored. `log.state` finds them again, wherever `failed` is missing.
    """
    if step["results"] is None:
        return step
    cumulative = False
    for options in (*(each.options for each in earlier), step["options"]):
        cumulative = options.get("cumulative", cumulative)
    reading, dated = step["reading"] or "", step["results"]["batches"][0]["batch"] is not None
    named = re.match(_OUTCOME_IN_FORMAT_1, reading)
    running = bool(cumulative) and (not dated or "running totals" in reading)
    found = {"reading": reading, "columns": {"outcome": named[1]} if named else {}}
    return step | found | {"running": running, "checks": [], "users": None}


def _step(document: dict[str, Any]) -> Step:
    options, advice = document["options"], document["advice"]
    _require(type(options.get("policy", "")) is str)
    for key in options.keys() - {"policy"}:
        kind = LogOptions.kinds[key]
        _require(not (kind.holder and options[key] is not None and kind.fault(options[key])))
    renames = options.get("rename") or {}
    _require_texts(advice["verdict"], advice["reason"], *advice["arms"], *renames.values())
    _require_texts(*(arm for arms in advice.get("failed", {}).values() for arm in arms))
    for figure in ARM_FIGURES:
        _require(np.isfinite(_numbers(advice[figure], len(advice["arms"]))).all())
    return Step(options, None if document["results"] is None else _observed(document), advice)


def _observed(document: dict[str, Any]) -> Observed:
    results, columns, users = _sums(document["results"]), document["columns"], document["users"]
    mentions = map(message_of, document.get("mentions", {}).values())
    messages = {worded(each): each for each in mentions}
    checks = [Check(**each) for each in document["checks"]]
    checks = [replace(c, message=messages.get(c.message, c.message)) for c in checks]
    _require_texts(document["reading"], *columns.values())
    _require_texts(*(text for check in checks for text in (check.name, check.message)))
    _require(all(check.state in get_args(CheckState) for check in checks))
    _require(type(document["running"]) is bool)
    _require(users is None or all(type(each) is int and abs(each) < 1e15 for each in users["sums"]))
    return Observed(
        results,
        {column: _sums(each) for column, each in document["guardrails"].items()},
        Reading(document["reading"], columns, rows=0, batches=len(results.strata), left_out={}),
        document["running"],
        tuple(checks),
        users and Sketch(str(users["hashing"]), tuple(users["sums"])),
    )


def _sums(document: dict[str, Any]) -> Results:
    arms, batches, binary = tuple(document["arms"]), document["batches"], document["rate"]
    labels = tuple(each["batch"] for each in batches)
    labels = () if labels == (None,) else labels
    _require_texts(*arms, *labels)
    _require(len(set(arms)) == len(arms) > 0 and len(batches) > 0 and type(binary) is bool)

    def column(key: str) -> Any:
        return np.array([_numbers(each[key], len(arms)) for each in batches])

    variables = (OUTCOME, *(name for name in (DENOMINATOR, COVARIATE) if name in batches[0]))
    keys, pairs = _keys(variables, binary=binary)
    count, sums = column("count"), np.array([*map(column, keys)])
    _require(((count >= 0) & (count <= 1e15) & (np.abs(sums) < 1e116)).all())
    rate = Results.of(arms, count, sums[0], strata=labels)
    products = np.tile(rate.products, (len(sums), len(sums), 1, 1))
    for key, (i, j) in pairs.items():
        products[i, j] = products[j, i] = column(key)
    _require(not np.isinf(products).any())
    return replace(rate, sums=sums, products=products, binary=binary, variables=variables)


def _numbers(values: list[Any], length: int) -> Any:
    _require(len(values) == length and all(type(x) in (int, float, type(None)) for x in values))
    return np.array(values, dtype=float)


def _require_texts(*values: Any) -> None:
    _require(all(type(each) is str for each in values))


def _require(holds: Any) -> None:
    if not holds:
        raise ValueError
