"""Read an archive of past tests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from distill.errors import AmbiguousError, warn
from distill.experiment.results import Results
from distill.tables import names
from distill.tables.checks.mixtures import named_mixture
from distill.tables.checks.rates import rate_or_percent
from distill.tables.formats.sources import loaded, open_all, reading_errors
from distill.tables.guess.by_name import guess
from distill.tables.guess.failures import with_count
from distill.tables.options import ReadOptions
from distill.tables.read.rows import Rows
from distill.tables.read.sources import read_metric
from distill.tables.table import Table


def read_archive(sources: Sequence[Any], options: ReadOptions) -> list[Results]:
    """Past tests. Without a test column each file is one test.

    Each row is an arm, even if two share a name, unless rows are units or an arm has several batches.
    """
    tables = open_all(loaded(sources), options)
    with reading_errors(tables[0].name):
        tables = [with_count(table, options.count, options.decimal) for table in tables]
        laid = [
            (table, guess(table, options, needs_arm=_needs_arm(table, options))) for table in tables
        ]
        alone = all(len(layouts) == 1 for _, layouts in laid)
        metric = read_metric(
            laid, options, (), each=lambda rows: _of_a_test(rows, options, alone=alone)
        )
    if mixture := named_mixture(metric, None):
        raise AmbiguousError(f"{mixture.message}, or tell them apart with --test")
    for check in filter(None, [*metric.ledger.checks, rate_or_percent(metric, None)]):
        if check.state != "ok":
            warn(check.message)
    sums, tests = metric.sums, []
    for rows in sums.rows.partition_by("test", maintain_order=True):
        strata = (
            [sums.strata[batch] for batch in rows["batch"].unique().sort()] if sums.strata else []
        )
        own = replace(
            sums, rows=rows.with_columns(pl.col("batch").rank("dense") - 1), strata=strata
        )
        results = own.results(list(dict.fromkeys(rows["arm"]))).with_late_outcomes_moved()
        tests.append(
            results if len(results.strata) > 1 and not options.steady else results.pooled()
        )
    return tests


def _needs_arm(table: Table, options: ReadOptions) -> bool:
    dated = names.obvious(table, "batch") or names.similar(table, "batch")
    has_arms = names.obvious(table, "arm") and (dated or not names.obvious(table, "count"))
    return bool(options.batch or options.value or options.cumulative or has_arms)


def _of_a_test(rows: Rows, options: ReadOptions, *, alone: bool) -> Rows:
    frame = rows.frame
    if "test" not in frame.columns:
        frame = frame.with_columns(test=pl.lit(rows.profile.table.name))
    if rows.layout.row_is == "sum" and not (options.batch or options.cumulative):
        own_row = pl.format("{} {}", "part", "row")
        if "batch" in frame.columns and ("arm" in rows.layout.columns or not alone):
            batched = (pl.col("batch").n_unique().over("test", "arm") > 1).any().over("test")
            frame = frame.with_columns(
                arm=pl.when(batched).then("arm").otherwise(own_row),
                batch=pl.when(batched)
                .then("batch")
                .otherwise(pl.col("batch").first().over("test")),
            )
        else:
            frame = frame.with_columns(arm=own_row).drop("batch", strict=False)
    return replace(rows, frame=frame)
