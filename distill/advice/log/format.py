"""The log's JSON. It holds each step's own sums, and the state is worked out from them afresh."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from distill.advice.options import Options
from distill.errors import DistillError
from distill.experiment.results import Results

FORMAT, FORMAT_VERSION = "distill experiment log", 1
ARM_FIGURES = ("count", "mu", "lower", "upper", "allocation")


@dataclass(frozen=True)
class Step:
    """One call that changed something."""

    options: dict[str, Any]  # those that it set, with `policy`
    results: Results | None  # as its files gave them
    guardrails: dict[str, Results]
    reading: str | None
    advice: dict[str, Any]  # verdict, reason, arms, and a list by arm for each of ARM_FIGURES


def to_document(steps: list[Step]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "steps": [
            {
                "options": step.options,
                "reading": step.reading,
                "results": sums_document(step.results) if step.results else None,
                "guardrails": {name: sums_document(each) for name, each in step.guardrails.items()},
                "advice": step.advice,
            }
            for step in steps
        ],
    }


def sums_document(results: Results) -> dict[str, Any]:
    def numbers(row: Any) -> list[float | None]:
        return [
            None if math.isnan(x) else int(x) if x.is_integer() and abs(x) < 1e15 else x
            for x in row.tolist()
        ]

    columns = ("count", "total") if results.binary else ("count", "total", "squares")
    batches = [
        {"batch": label} | {name: numbers(getattr(results, name)[index]) for name in columns}
        for index, label in enumerate(results.batches or [None])
    ]
    return {"arms": list(results.arms), "rate": results.binary, "batches": batches}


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
        _require(version == 1 and type(document["steps"]) is list and bool(document["steps"]))
        for step in document["steps"]:
            steps.append(_step(step))
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f": {error}" if isinstance(error, DistillError) else ""
        raise DistillError(
            f"{name} is damaged in step {len(steps) + 1}{cause}; restore it from a copy"
        ) from error
    return steps


def _step(document: dict[str, Any]) -> Step:
    options, advice = document["options"], document["advice"]
    _require(set(options) <= {"policy", *(each.name for each in fields(Options))})
    _require(type(options.get("policy", "")) is str and isinstance(document["reading"], str | None))
    for key in ("fix", "guardrail", "where"):
        _require(isinstance(options.get(key), dict | None))
    for key in ("arms", "add", "retire"):
        _require(all(type(each) is str for each in options.get(key) or ()))
    _require(
        all(type(each) is str for each in (advice["verdict"], advice["reason"], *advice["arms"]))
    )
    for figure in ARM_FIGURES:
        _require(np.isfinite(_numbers(advice[figure], len(advice["arms"]))).all())
    results = None if document["results"] is None else _sums(document["results"])
    guardrails = {name: _sums(each) for name, each in document["guardrails"].items()}
    return Step(options, results, guardrails, document["reading"], advice)


def _sums(document: dict[str, Any]) -> Results:
    arms, batches, binary = tuple(document["arms"]), document["batches"], document["rate"]
    labels = tuple(each["batch"] for each in batches)
    labels = () if labels == (None,) else labels
    _require(all(type(each) is str for each in (*arms, *labels)) and type(binary) is bool)
    _require(len(set(arms)) == len(arms) > 0 and len(batches) > 0)
    count, total = (
        np.array([_numbers(each[key], len(arms)) for each in batches]) for key in ("count", "total")
    )
    _require(((count >= 0) & (count <= 1e15) & (np.abs(total) < 1e116)).all())
    if binary:
        return Results(arms, count, total, np.full_like(count, np.nan), True, labels)
    squares = np.array([_numbers(each["squares"], len(arms)) for each in batches])
    _require(not np.isinf(squares).any())
    return Results(arms, count, total, squares, False, labels)


def _numbers(values: list[Any], length: int) -> Any:
    _require(len(values) == length and all(type(x) in (int, float, type(None)) for x in values))
    return np.array(values, dtype=float)


def _require(holds: Any) -> None:
    if not holds:
        raise ValueError
