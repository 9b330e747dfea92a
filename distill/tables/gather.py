"""Read one or more sources into an experiment's results, or an archive's."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import polars as pl

from distill.errors import DistillError, collecting, warn
from distill.experiment.description import MAX_ARMS
from distill.experiment.observed import Observed
from distill.experiment.results import Results
from distill.tables import columns
from distill.tables.account import account, outcome_text
from distill.tables.cells.batches import natural_key
from distill.tables.forking import require_own_threads
from distill.tables.formats.sources import open_tables
from distill.tables.guardrails import guardrail_options
from distill.tables.options import ReadOptions
from distill.tables.record import Record
from distill.tables.rows import Rows, read_rows
from distill.tables.summing import summed
from distill.tables.table import Table


def read_results(
    sources: Sequence[Any],
    options: ReadOptions,
    arms: Sequence[str] = (),
    guardrails: Sequence[str] = (),
) -> Observed:
    """One experiment. `arms` are names that the user has said are arms."""
    tables = open_all(sources, options)
    record = Record(replace(options, test=None), arms)
    results, said = collecting(lambda: _results(tables, record))
    watched = {}
    for title in guardrails:
        beside = Record(guardrail_options(title, record), arms, decides=False, guardrail=True)
        watched[title], more = collecting(lambda each=beside: _results(tables, each))  # type: ignore[misc]
        said += more
        record.remark(f"guardrail {outcome_text(beside)}")
    for message in dict.fromkeys(said):
        warn(message)
    return Observed(results, watched, account(record, results))


def read_archive(sources: Sequence[Any], options: ReadOptions) -> list[Results]:
    """Past tests. Without a test column each file is one test.

    Each row is an arm, even if two share a name, unless rows are units or an arm has several batches.
    """
    record, parts = Record(options, decides=False), []
    for table in open_all(sources, options):
        with reading_errors(table.name):
            dated = columns.obvious(table, "batch") or columns.similar(table, "batch")
            has_arms = columns.obvious(table, "arm") and (
                dated or not columns.obvious(table, "count")
            )
            needs_arm = bool(options.batch or options.value or options.cumulative or has_arms)
            found = read_rows(table, record, needs_arm=needs_arm)
            parts += [
                _of_a_test(rows, table.name, options, alone=len(found) == 1) for rows in found
            ]
    _require_alike(parts)
    sums = summed(parts, record)
    tests = []
    for rows in sums.rows.partition_by("test", maintain_order=True):
        batches = rows["batch"].unique().sort().to_list()
        own = replace(
            sums,
            rows=rows.with_columns(pl.col("batch").rank("dense") - 1)
            if len(batches) > 1
            else rows.with_columns(batch=0),
            batches=[sums.batches[batch] for batch in batches] if sums.batches else [],
        )
        results = own.results(list(dict.fromkeys(rows["arm"])))
        tests.append(
            results if len(results.batches) > 1 and not options.steady else results.pooled()
        )
    return tests


def open_all(sources: Sequence[Any], options: ReadOptions) -> list[Table]:
    require_own_threads()
    paths = Counter(os.path.realpath(each) for each in sources if isinstance(each, str | PurePath))
    for source in sources:
        if isinstance(source, str | PurePath) and paths[os.path.realpath(source)] > 1:
            raise DistillError(f"{source} is given twice, which would count it twice")
    tables = []
    for source in sources:
        named = isinstance(source, str | PurePath)
        with reading_errors(str(source) if named else getattr(source, "name", "the frame")):
            tables += open_tables(source, options)
    return tables


@contextmanager
def reading_errors(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DistillError(
            f"there is not enough memory to read {name}; sum it to a row per arm and batch first"
        ) from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = next(iter(str(error).splitlines()), "")
        raise DistillError(f"{name} is damaged, or is not a table: {reason}") from error


def _results(tables: list[Table], record: Record) -> Results:
    parts: list[Rows] = []
    for table in tables:
        with reading_errors(table.name):
            needs_arm = len(tables) == 1 or bool(columns.obvious(table, "arm"))
            parts += read_rows(table, record, needs_arm=needs_arm)
    _require_alike(parts)
    own_arms = [part.order[0] for part in parts if not part.has_arm_column]
    if len(set(own_arms)) < len(own_arms):
        raise DistillError(
            "with no arm column each file's name is its arm, so the names must differ"
        )
    with reading_errors(tables[0].name):
        sums = summed(parts, record)

    # An arm keeps the place of its first row, however that row spelt it.
    present = {*sums.rows["arm"].unique(), *own_arms}
    seen = (sums.spellings.get(name, name) for part in parts for name in part.order)
    arms = [name for name in dict.fromkeys(seen) if name in present]
    if parts[0].shape in ("units", "ratios") and parts[0].has_arm_column:
        arms.sort(key=natural_key)  # the order of units is arbitrary
    if len(arms) > MAX_ARMS:
        raise DistillError(f"{tables[0].name} has {len(arms):,} arms; the limit is {MAX_ARMS:,}")
    return sums.results(arms)


def _of_a_test(rows: Rows, name: str, options: ReadOptions, *, alone: bool) -> Rows:
    frame = rows.frame
    if "test" not in frame.columns:
        frame = frame.with_columns(test=pl.lit(name))
    if rows.shape == "sums" and not (options.batch or options.cumulative):
        own_row = pl.format("{} {}", "part", "row")
        if "batch" in frame.columns and (rows.has_arm_column or not alone):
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


def _require_alike(parts: list[Rows]) -> None:
    first = parts[0]
    for part in parts[1:]:
        # Amounts that happen to be all 0 or 1 in one file are still amounts.
        same_outcome = part.binary == first.binary or part.shape == first.shape != "sums"
        same_shape = (part.shape == "ratios") == (first.shape == "ratios")
        if part.has_arm_column != first.has_arm_column or not (same_outcome and same_shape):
            raise DistillError(
                f"{part.table.name} and {first.table.name} do not hold the same kind of columns"
            )
