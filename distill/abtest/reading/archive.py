"""Read an archive of past tests."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from distill.abtest.reading.checks.doubt import Case
from distill.abtest.reading.checks.mixtures import named_mixture
from distill.abtest.reading.checks.rates import rate_or_percent
from distill.abtest.reading.formats.sources import loaded, open_all, reading_errors
from distill.abtest.reading.guess.by_name import guess
from distill.abtest.reading.guess.reshaping import with_count
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.plain.cells import fetched
from distill.abtest.reading.profile import Column, Profile
from distill.abtest.reading.read.rows import Rows
from distill.abtest.reading.read.sources import Metric, read_metric
from distill.abtest.reading.suggesting import suggesting_what_works
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.errors import AmbiguousError, DistillError, collecting, warn
from distill.stats.results import Results

_ONE_ARM = "it has fewer than two arms with units"
_FEW_FAULTS = 10  # with so many more bad tests than good ones so far, the search ends


def read_archive(sources: Sequence[Any], options: ReadOptions) -> list[Results]:
    """Past tests. Without a test column each file is one test.

    Each row is an arm, even if two share a name, unless rows are units or an arm has several batches.
    """
    contents = loaded(sources)
    with suggesting_what_works(lambda changes: _read(contents, options.changed(changes))):
        return [*_tests_in(_read(contents, options)).values()]


def sound_tests(source: Any, options: ReadOptions) -> tuple[list[Results], dict[str, str]]:
    """The past tests that can be read and that compare arms, and why each other one was left out."""
    contents = loaded([source])
    left_out: dict[str, str] = {}
    with suggesting_what_works(lambda changes: _read(contents, options.changed(changes))):
        try:
            metric = _read(contents, options)
        except DistillError:
            if not (rest := _without_bad_tests(contents, options, left_out)):
                raise
            metric = _read([rest], options)
    tests = _tests_in(metric)
    thin = {name: _ONE_ARM for name, results in tests.items() if (results.units > 0).sum() < 2}
    return [results for name, results in tests.items() if name not in thin], left_out | thin


def _without_bad_tests(
    contents: Sequence[Any], options: ReadOptions, faults: dict[str, str]
) -> Table | None:
    """Halve the tests until each fault stands alone. None if the fault is the whole table's."""
    table, *others = collecting(partial(open_all, contents, options))[0]
    if others or not (column := _test_column(Profile(table), options)):
        return None
    with reading_errors(table.name):
        test = fetched(table, [column.position], [], None)[0][column.position]
        table = table.only(np.arange(len(test.codes)))
    waiting, good = [range(len(test.names))], 0
    while waiting and len(faults) <= _FEW_FAULTS + good:
        some = waiting.pop()
        rows = np.flatnonzero((test.codes >= some.start) & (test.codes < some.stop))
        try:
            collecting(
                partial(_read, [table.only(rows)], replace(options, where=None, test=column.name))
            )
            good += len(some)
        except DistillError as error:
            if len(some) > 1:
                waiting += some[len(some) // 2 :], some[: len(some) // 2]
            elif some:
                faults[test.names[some.start]] = str(error)
    if waiting or not 0 < 2 * len(faults) < len(test.names):
        return None
    return table.only(np.flatnonzero(~test.is_in(faults)))


def _test_column(profile: Profile, options: ReadOptions) -> Column | None:
    found = profile.matching(options.test) if options.test else profile.obvious("test")
    return found[0] if len(found) == 1 else None


def _read(contents: Sequence[Any], options: ReadOptions) -> Metric:
    if options.cluster:
        raise DistillError(f"an archive of past tests cannot be used with {opt.cluster}")
    options.require_no_crossing("an archive of past tests")
    tables = open_all(contents, options)
    with reading_errors(tables[0].name):
        profiles = [Profile(with_count(t, options.count, options.decimal), options) for t in tables]
        laid = [guess(t, options, (), needs_arm=_needs_arm(t, options)) for t in profiles]
        side_by_side = any(len(layouts) > 1 for layouts in laid)
        metric = read_metric(laid, options, (), each=partial(_by_test, options, side_by_side))
    if not options.as_is and (mixture := named_mixture(Case(metric, Results.empty()))):
        if options.test is None and (test := _test_column(profiles[0], options)):
            return _read(contents, replace(options, test=test.name))
        raise AmbiguousError(f"{mixture.message}, or tell them apart with {opt.test}")
    return metric


def _tests_in(metric: Metric) -> dict[str, Results]:
    for check in [*metric.ledger.checks, rate_or_percent(Case(metric, Results.empty()))]:
        if check and check.state != "ok":
            warn(check.message)
    tests, is_steady = {}, metric.ledger.options.steady
    for rows in metric.sums.rows.partition_by("test", maintain_order=True):
        results = metric.sums.only(rows).results([*dict.fromkeys(rows["arm"])])
        results = results.with_late_outcomes_moved()
        tests[rows["test"][0]] = (
            results.pooled() if is_steady or len(results.strata) < 2 else results
        )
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
