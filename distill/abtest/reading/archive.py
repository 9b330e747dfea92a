"""Read an archive of past tests."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from distill.abtest.reading.checks.doubt import Case
from distill.abtest.reading.checks.mixtures import named_mixture
from distill.abtest.reading.checks.rates import rate_or_percent
from distill.abtest.reading.formats.sources import loaded, open_all, reading_errors
from distill.abtest.reading.guess.by_name import guess
from distill.abtest.reading.guess.reshaping import with_count
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.read.rows import Rows
from distill.abtest.reading.read.sources import read_metric
from distill.abtest.reading.suggesting import suggesting_what_works
from distill.base.messages import opt
from distill.errors import AmbiguousError, DistillError, warn
from distill.stats.results import Results


def read_archive(sources: Sequence[Any], options: ReadOptions) -> list[Results]:
    """Past tests. Without a test column each file is one test.

    Each row is an arm, even if two share a name, unless rows are units or an arm has several batches.
    """
    if options.cluster:
        raise DistillError(f"an archive of past tests cannot be used with {opt.cluster}")
    contents = loaded(sources)
    with suggesting_what_works(lambda changes: _tests_in(contents, options.changed(changes))):
        return _tests_in(contents, options)


def _tests_in(contents: Sequence[Any], options: ReadOptions) -> list[Results]:
    tables = open_all(contents, options)
    with reading_errors(tables[0].name):
        profiles = [Profile(with_count(t, options.count, options.decimal), options) for t in tables]
        laid = [guess(t, options, (), needs_arm=_needs_arm(t, options)) for t in profiles]
        side_by_side = any(len(layouts) > 1 for layouts in laid)
        metric = read_metric(laid, options, (), each=partial(_by_test, options, side_by_side))
    case = Case(metric, Results.empty())
    if not options.as_is and (mixture := named_mixture(case)):
        raise AmbiguousError(f"{mixture.message}, or tell them apart with {opt.test}")
    for check in [*metric.ledger.checks, rate_or_percent(case)]:
        if check and check.state != "ok":
            warn(check.message)
    tests = []
    for rows in metric.sums.rows.partition_by("test", maintain_order=True):
        results = metric.sums.only(rows).results([*dict.fromkeys(rows["arm"])])
        results = results.with_late_outcomes_moved()
        tests.append(results.pooled() if options.steady or len(results.strata) < 2 else results)
    return tests


def _needs_arm(profile: Profile, options: ReadOptions) -> bool:
    has_arms = profile.obvious("arm") and (profile.batches or not profile.obvious("count"))
    return bool(options.batch or options.value or options.cumulative or has_arms)


def _by_test(options: ReadOptions, side_by_side: bool, rows: Rows) -> Rows:
    """The rows with a `test`. Each row of sums becomes an arm, unless its test has batches."""
    frame, own_row = rows.frame, pl.format("{} {}", "part", "row")
    if "test" not in frame.columns:
        frame = frame.with_columns(test=pl.lit(rows.layout.profile.table.name))
    if rows.layout.row_is != "sum" or options.batch or options.cumulative:
        return replace(rows, frame=frame)
    if "batch" not in frame.columns or not ("arm" in rows.layout.columns or side_by_side):
        return replace(rows, frame=frame.with_columns(arm=own_row).drop("batch", strict=False))
    batched = pl.when((pl.col("batch").n_unique().over("test", "arm") > 1).any().over("test"))
    arm = batched.then("arm").otherwise(own_row)
    batch = batched.then("batch").otherwise(pl.col("batch").first().over("test"))
    return replace(rows, frame=frame.with_columns(arm=arm, batch=batch))
