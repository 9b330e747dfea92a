"""A fleet's answer as a file, for a spreadsheet, or nested by test."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from distill.abtest.answer.figures import ArmAdvice
from distill.base.frames import polars_types
from distill.base.messages import opt
from distill.base.storage import write_file
from distill.base.text import as_cell
from distill.errors import DistillError

_BY_ARM = [*polars_types(ArmAdvice), "picked"]


def require_a_known_format(path: Path) -> None:
    if path.suffix.lower() not in (".parquet", ".csv", ".jsonl"):
        raise DistillError(f"{opt.out} must end in .parquet, .csv or .jsonl, and {path} does not")


def write(answer: pl.DataFrame, path: Path) -> None:
    content = io.BytesIO()
    if path.suffix.lower() == ".parquet":
        answer.write_parquet(content)
    elif path.suffix.lower() == ".csv":
        flat(answer).write_csv(content)
    else:
        answer.write_ndjson(content)
    write_file(path, content.getvalue())


def flat(answer: pl.DataFrame) -> pl.DataFrame:
    """For a spreadsheet: one value in a cell, and no text that it would take for a formula.

    `checks` names those that are not ok, and another metric's figures follow its name.
    """
    name, state = (pl.element().struct.field(each) for each in ("name", "state"))
    doubts = pl.col("checks").list.eval(pl.format("{}: {}", name, state).filter(state != "ok"))
    column = pl.element().struct.field("column")
    names = (
        answer["metrics"].list.eval(column).list.join("\0").unique(maintain_order=True).drop_nulls()
    )
    metrics = {}
    for title in dict.fromkeys(x for each in names for x in each.split("\0") if x):
        own = answer["metrics"].list.eval(pl.element().filter(column == title)).list.first()
        for figure in own.struct.unnest().drop("column", "is_rate"):
            metrics[as_cell(f"{title}.{figure.name}")] = figure
    rows = answer.with_columns(doubts.list.join("; "), **metrics).drop("metrics")
    return rows.with_columns(
        _as_cells(rows[name]) for name, kind in rows.schema.items() if kind == pl.String
    )


def _as_cells(texts: pl.Series) -> pl.Series:
    changed = {old: new for old in texts.drop_nulls().unique() if (new := as_cell(old)) != old}
    return texts.replace(changed) if changed else texts


def by_test(answer: pl.DataFrame) -> list[dict[str, Any]]:
    """What all of a test's rows share is given once, and the rest under `arms`."""
    shared = pl.exclude("test", *_BY_ARM).first()
    return (
        answer.group_by("test", maintain_order=True).agg(shared, arms=pl.struct(_BY_ARM)).to_dicts()
    )
