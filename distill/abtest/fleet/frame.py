"""A fleet's answer: a row for each test and arm, with the same columns and types in every call."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from distill.abtest.answer.arm_figures import arm_columns, metric_columns
from distill.abtest.answer.checks import findings_on
from distill.abtest.answer.figures import ArmAdvice, MetricFigures
from distill.abtest.decision.decision import Decision
from distill.base.arrays import Array
from distill.base.frames import polars_types
from distill.base.messages import worded
from distill.stats.checks import Check, gathered

NUMBER = "number"  # a test's place in the answer, by which the parts are put in order
_TEXT, _ARM = pl.String(), polars_types(ArmAdvice)
FLEET_SCHEMA = pl.Schema(
    {
        "test": _TEXT,
        "verdict": _TEXT,
        "pick": _TEXT,
        "error": _TEXT,
        "checks": pl.List(pl.Struct(polars_types(Check))),
        **_ARM,
        "metrics": pl.List(pl.Struct({"column": _TEXT, **polars_types(MetricFigures)})),
        "picked": pl.Boolean(),
        "split": _TEXT,
        "expected_loss": pl.Float64(),
        "policy": _TEXT,
        "policy_hash": _TEXT,
    }
)


class Named(NamedTuple):
    number: int
    name: str | None
    arms: Sequence[str]


def advised(
    decision: Decision, tests: Sequence[Named], said: Sequence[Sequence[Check]]
) -> pl.DataFrame:
    """The rows of one experiment's decision or of many's. `said` holds each one's checks on its reading."""
    arms, against, verdict = len(decision.beliefs.results.arms), decision.against, decision.verdict
    indices = [*np.ndindex(decision.budget.shape)]
    names = [arm for test in indices for arm in decision.arms_of(test)]
    best = np.arange(len(tests)) * arms + verdict.best_arm.ravel()
    has_pick = verdict.place.any(-1).ravel().tolist()
    by_test = {
        NUMBER: pl.Series([test.number for test in tests]),
        "test": pl.Series([test.name for test in tests], dtype=pl.String),
        "verdict": np.where(verdict.stop, "stop", "continue").ravel().tolist(),
        "pick": [names[at] if has else None for at, has in zip(best, has_pick, strict=True)],
        "checks": _checks(decision, indices, said),
        "split": decision.split_kind.ravel().tolist(),
        "expected_loss": verdict.expected_loss.ravel() * decision.beliefs.scale,
    }
    by_arm = {"arm": names, "picked": verdict.place.ravel() > 0} | _known(arm_columns(decision))
    by_arm["guardrails"] = _guardrails(decision, len(names))
    rows = pl.DataFrame(by_test)[np.arange(len(tests)).repeat(arms)].hstack(pl.DataFrame(by_arm))
    metrics = [
        pl.struct(
            column=pl.lit(column),
            **_known(metric_columns(each.results, each.evidence, decision.beliefs.scale)),
            is_rate=pl.lit(each.results.binary and not decision.options.cost),
        )
        for column, each in (against.metrics if against else {}).items()
    ]
    return _complete(
        rows,
        metrics=pl.concat_list(metrics) if metrics else pl.lit([], FLEET_SCHEMA["metrics"]),
        policy=pl.lit(decision.policy.name),
        policy_hash=pl.lit(decision.policy.hash),
    )


def refused(errors: Sequence[tuple[Named, str]]) -> pl.DataFrame:
    """A row for each arm that is known, or one with no arm."""
    unknown: list[Any] = [None]
    rows = [(x.number, x.name, error, arm) for x, error in errors for arm in [*x.arms] or unknown]
    schema = {NUMBER: pl.Int64(), "test": _TEXT, "error": _TEXT, "arm": _TEXT}
    return _complete(pl.DataFrame(rows, schema, orient="row"))


def in_order(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(parts).sort(NUMBER, maintain_order=True).drop(NUMBER)


def _complete(rows: pl.DataFrame, **more: pl.Expr) -> pl.DataFrame:
    given = {name: pl.col(name) for name in rows.columns} | more
    return rows.select(
        NUMBER,
        **{name: given.get(name, pl.lit(None)).cast(kind) for name, kind in FLEET_SCHEMA.items()},
    )


def _known(columns: dict[str, Array]) -> dict[str, Any]:
    """Flat, with null for what is not finite."""
    flat = {name: values.ravel() for name, values in columns.items()}
    return {
        name: pl.Series(np.where(np.isfinite(x), x, np.nan), nan_to_null=True)
        if x.dtype.kind == "f"
        else x
        for name, x in flat.items()
    }


def _guardrails(decision: Decision, rows: int) -> list[str]:
    guardrails = decision.against.guardrails if decision.against else {}
    said = [
        [f"{name}: {x}" for x in each.states.ravel().tolist()] for name, each in guardrails.items()
    ]
    return [*map("; ".join, zip(*said, strict=True))] if said else [""] * rows


def _checks(decision: Decision, indices: list[Any], said: Sequence[Sequence[Check]]) -> pl.Series:
    """Each test's list. Most tests have one of a few, and each of those is put together once."""
    found: list[list[Check]] = [[*own] for own in said]
    for where, check in findings_on(decision):
        for at in np.flatnonzero(where).tolist():
            if own := check if isinstance(check, Check) else check(indices[at]):
                found[at].append(own)
    numbers: dict[tuple[Check, ...], int] = {}
    which = [numbers.setdefault(tuple(each), len(numbers)) for each in found]
    columns = defaultdict(list)
    for number, findings in enumerate(numbers):
        for each in gathered(findings, has_control=decision.against is not None):
            for name, value in {
                NUMBER: number,
                **vars(each),
                "message": worded(each.message),
            }.items():
                columns[name].append(value)
    entry = pl.struct(*(field.name for field in fields(Check))).alias("checks")
    return (
        pl.DataFrame(columns)
        .group_by(NUMBER, maintain_order=True)
        .agg(entry)["checks"]
        .gather(which)
    )
