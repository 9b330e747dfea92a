"""How often a first try with no column flags works, on tables that are disguised as new ones.

Each table's columns are shuffled, most are renamed, and distracting ones are added. A try is `right` if it
gives the true sums, at once or by the one command that its error prints. It may be `among the choices`
if several are printed. It is `other` if they answer about other columns, a `dead end` if there is no
command or one fails, and a `silent misread` if it gives other sums at once with no warning.
DISTILL_DATA adds public data sets.
"""

import contextlib
import io
import json
import os
import shlex
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from distill.cli.main import main as distill

Roles = dict[str, str]  # a column's title, by its role
CASES = Path(__file__).parents[1] / "tests/abtest/reading/cases"
DISGUISES = 20  # of each table

# Each table's columns by role. Its other columns stay, under new names too.
TABLES = {
    "arm-code-and-name.csv": {"arm": "feed_label", "value": "grams_picked"},
    "clear-loser.csv": {"arm": "variant", "count": "visitors", "successes": "conversions"},
    "few-blank-arms.csv": {"arm": "nudge", "value": "attended"},
    "flag-beside-arms.csv": {"arm": "support_given", "value": "exam_mark"},
    "frequency_table.csv": {"arm": "variant", "count": "count", "value": "converted"},
    "holdout.csv": {"arm": "variant", "count": "users", "successes": "conversions"},
    "nested-labels.csv": {"arm": "setting", "value": "enquired"},
    "no-known-names.csv": {"arm": "screen_shown", "value": "booked"},
    "one-refund.csv": {"arm": "variant", "value": "profit"},
    "one_arm_batch.csv": {"arm": "variant", "count": "visitors", "successes": "conversions"},
    "other-yes-and-no.csv": {"arm": "koszyk", "value": "Clicks"},
    "status-column.csv": {"arm": "Promo", "count": "Impressions", "successes": "Clicks"},
    "subject-lines.csv": {"arm": "subject", "count": "recipients", "successes": "clicks"},
    "uneven-regions.csv": {"arm": "reminder", "value": "renewed"},
}
NAMES = {
    "arm": ["Variante", "page_shown", "exp_cell", "Treatment arm", "grupo", "ab", "flow"],
    "count": ["Besucher", "reached", "n_exposed", "Unique visitors", "visitas", "sent", "base"],
    "successes": ["Käufe", "signups", "n_booked", "Goal completions", "compras", "opened", "wins"],
    "value": ["Ergebnis", "did_it", "metric_1", "Y obs", "resultado", "kpi", "target"],
}
OBVIOUS = {"arm": "variant", "count": "visitors", "successes": "conversions", "value": "outcome"}


def tables() -> Iterator[tuple[str, pl.DataFrame, Roles]]:
    """Each table's name, its rows as text, and its columns by role."""

    def rows(path: Path, **more: Any) -> pl.DataFrame:
        return pl.read_csv(path, infer_schema=False, **more)

    for name, roles in TABLES.items():
        yield name, rows(CASES / name), roles
    if not (data := os.environ.get("DISTILL_DATA")):
        return
    yield "odisha", rows(Path(data, "odisha_calls.csv")), {"arm": "treatment", "value": "outcome"}
    cats = rows(Path(data, "cookie_cats.csv")).drop("retention_1")
    yield "cookie cats", cats, {"arm": "version", "value": "retention_7"}
    both = pl.concat(rows(path, separator=";") for path in sorted(Path(data).glob("campaign_*")))
    roles = {"arm": "Campaign Name", "count": "# of Impressions", "successes": "# of Purchase"}
    yield "campaigns", both.select("Date", *roles.values()).drop_nulls(), roles
    tests = rows(Path(data, "upworthy.csv")).partition_by("clickability_test_id")
    distinct = [test for test in tests if test["headline"].n_unique() == len(test) > 2]
    for test in distinct[:3]:
        yield "upworthy", test, {"arm": "headline", "count": "impressions", "successes": "clicks"}


def true_sums(rows: pl.DataFrame, roles: Roles) -> list[tuple[float, ...]]:
    """Each arm's units and total outcome, in order of size, since a code may stand for a name."""
    words = {"TRUE": "1", "FALSE": "0", "tak": "1", "nie": "0"}
    numbers = {
        role: pl.col(title).replace(words).cast(float)
        for role, title in roles.items()
        if role != "arm"
    }
    count = numbers.get("count", pl.repeat(1.0, pl.len()))
    total = numbers["successes"] if "successes" in roles else numbers["value"] * count
    cells = rows.select(arm=roles["arm"], count=count, total=total).drop_nulls()
    return sorted(cells.group_by("arm").sum().drop("arm").rows())


def disguised(rows: pl.DataFrame, roles: Roles, rng: Generator) -> pl.DataFrame:
    size = len(rows)
    distractions = {
        "exported_by": ["bi-job"] * size,
        "ref": [f"R{number}" for number in rng.permutation(size)],
        "line": np.arange(size) + 1,
        "notes": [None] * size,
        "schema_version": [3] * size,
    }
    if "count" not in roles:  # things that a unit has, beside its outcome
        distractions["browser"] = rng.choice(["chrome", "safari", "edge"], size, p=[0.6, 0.3, 0.1])
        distractions["age"] = rng.integers(18, 80, size)
    added = {name: distractions[name] for name in rng.choice([*distractions], 3, replace=False)}
    names = {title: f"field_{at}" for at, title in enumerate(rows.columns)}
    names |= {
        title: rng.choice(NAMES[role]) if rng.random() < 0.7 else OBVIOUS[role]
        for role, title in roles.items()
    }
    rows = rows.rename(names).with_columns(pl.Series(*each) for each in added.items())
    rows = rows.select(*rng.permutation(rows.columns))
    return rows.with_row_index("") if rng.random() < 0.3 else rows  # as pandas writes it


def run(words: list[str]) -> tuple[Any, str]:
    """The command's JSON, or None if it failed, and what it said beside."""
    out, err = io.StringIO(), io.StringIO()
    sys.argv = words
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            distill()
        except SystemExit as stop:
            print(stop.code or "", file=err)
    return json.loads(out.getvalue() or "null"), err.getvalue()


def first_try(path: Path, truth: list[tuple[float, ...]]) -> str:
    first, said = run(["distill", "allocate", str(path), "--batches-left", "0", "--format", "json"])
    commands = [line for line in said.splitlines() if line.startswith("distill ")]
    answers = [first] if first else [run(shlex.split(command))[0] for command in commands]
    if not (answers and all(answers)):
        return "dead end"
    for answer in answers:
        sums = sorted((arm["count"], arm["count"] * (arm["mean"] or 0)) for arm in answer["arms"])
        if len(sums) == len(truth) and np.allclose(sums, truth):
            return "right" if len(answers) == 1 else "among the choices"
    return "silent misread" if first and "warning" not in said else "other"


if __name__ == "__main__":
    rng, everything = np.random.default_rng(0), Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "results.csv")
        for name, rows, roles in tables():
            ends = Counter()
            for _ in range(DISGUISES):
                disguised(rows, roles, rng).write_csv(path)
                ends[first_try(path, true_sums(rows, roles))] += 1
            everything += ends
            print(f"{name}: {dict(ends)}", flush=True)
    print(f"of {everything.total()} tries: {dict(everything)}")
