"""From the rows of all tables to sums by batch and arm: each kind of row is dealt with in its turn."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from distill.errors import DistillError
from distill.experiment.results import Results
from distill.tables.meaning import attributed, copies, outliers, running, sums, units
from distill.tables.meaning.blanks import without_blanks
from distill.tables.meaning.frequencies import as_sums
from distill.tables.meaning.spellings import usual_spellings
from distill.tables.record import Record
from distill.tables.rows import Rows
from distill.tables.timeline import with_batch_numbers


class RowsAreUnitsError(DistillError):
    """Running totals were asked of rows that are units."""


@dataclass(frozen=True)
class Sums:
    """`rows` has arm, batch, count, total and squares. Batches are numbers, which index `batches`."""

    rows: pl.DataFrame
    batches: list[str]
    binary: bool
    spellings: dict[str, str]

    def results(self, arms: list[str]) -> Results:
        position = {name: i for i, name in enumerate(arms)}
        arm = np.array([position[name] for name in self.rows["arm"]], dtype=np.intp)
        cells = self.rows["batch"].to_numpy().astype(np.intp), arm
        count, total, squares = (
            self.rows[name].to_numpy() for name in ("count", "total", "squares")
        )
        results = Results.from_rows(
            arms, cells, count, total, squares, binary=self.binary, batches=self.batches
        )
        return results.with_late_outcomes_moved()


def summed(parts: list[Rows], record: Record) -> Sums:
    shape, binary = parts[0].shape, all(part.binary for part in parts)
    if any(part.shape != shape for part in parts):  # units beside sums: each unit is a sum of one
        frames, shape = [_as_sums(part) for part in parts], "sums"
    else:
        frames = [part.frame for part in parts]
    sources = [id(part.table) for part in parts]
    frames = [
        frame.with_columns(source=pl.lit(sources.index(source), pl.UInt16))
        for frame, source in zip(frames, sources, strict=True)
    ]
    rows = pl.concat(frames, how="diagonal", rechunk=False)
    spellings: dict[str, str] = {}
    if "test" not in rows.columns:
        uses = rows.drop_nulls(["arm", "total"]).group_by("arm", maintain_order=True).len()
        spellings = usual_spellings(dict(uses.rows()), record)
        rows = rows.with_columns(pl.col("arm").replace(spellings)) if spellings else rows

    if shape == "sums":
        rows, batches = _from_sums(rows, record, binary=binary)
    else:
        sure = all(part.sure_of_unit for part in parts)
        rows, batches, binary = _from_units(rows, record, ratios=shape == "ratios", sure=sure)
    return Sums(rows, batches, binary, spellings)


def _as_sums(part: Rows) -> pl.DataFrame:
    if part.shape == "units":
        return _cells(part.frame.drop_nulls("total")).with_columns(
            key=pl.lit(0, pl.UInt64), rest=pl.lit(0, pl.UInt64)
        )
    return as_sums(part.frame) if part.shape == "frequencies" else part.frame


def _from_sums(
    rows: pl.DataFrame, record: Record, *, binary: bool
) -> tuple[pl.DataFrame, list[str]]:
    options = record.options
    if options.cap is not None or options.missing is not None:
        raise DistillError("--cap and --missing need each unit's outcome, and these rows are sums")
    if rows.is_empty():
        return rows.with_columns(batch=pl.lit(0)), []
    if "batch" in rows.columns and rows["batch"].is_null().all():
        rows = rows.drop("batch")
    dated = "batch" in rows.columns
    if not dated:
        rows = copies.without_copied_sums(rows, record)
    rows, batches = with_batch_numbers(rows, record)
    if batches:
        rows = copies.without_copied_sums(rows, record)
    rows = without_blanks(rows, record)

    tests = rows.partition_by("test", maintain_order=True) if "test" in rows.columns else [rows]
    if (options.cumulative or len(tests) == 1) and running.are_running_totals(rows, record):
        record.remark("running totals")
        rows = pl.concat(running.increments(test, record) for test in tests)
    if "successes" in record.columns:
        attributed.require_enough_units(rows, record)
    if not binary and ("sum" in record.columns or record.guardrail):
        rows = sums.with_spread_from_rows(rows, record)
    return rows, batches


def _from_units(
    rows: pl.DataFrame, record: Record, *, ratios: bool, sure: bool
) -> tuple[pl.DataFrame, list[str], bool]:
    options = record.options
    if options.cumulative:
        raise RowsAreUnitsError(
            "--cumulative needs running totals, with --count, not a row per unit"
        )
    if rows.is_empty():
        return _cells(rows.with_columns(batch=pl.lit(0)).drop("count", strict=False)), [], True
    frequencies = "key" in rows.columns
    if frequencies and "batch" not in rows.columns:
        copies.without_copied_sums(as_sums(rows), record)  # with no dates, it only warns
    rows, batches = with_batch_numbers(rows, record)
    if frequencies and batches:
        rows = copies.without_copied_sums(rows, record)
    elif not batches:
        rows = rows.with_columns(batch=pl.lit(0, pl.Int32))
    if not ratios:
        rows = outliers.without_missing_codes(rows, record)
    binary = not ratios and rows["total"].is_in([0.0, 1.0]).all()
    if "unit" in rows.columns:
        rows = copies.without_copied_units(rows, record, dated=bool(batches))
        rows = units.combined(rows, record, sure=sure, binary=binary)
    rows = without_blanks(rows, record)
    if ratios:
        if options.cap is not None:
            raise DistillError("--cap limits one outcome for each unit, and a ratio has two")
        rows = units.linearised(rows, record)
    elif options.cap is not None and not binary:
        rows = outliers.capped(rows, record, options.cap)
    elif not binary:
        outliers.warn_of_a_whale(rows, record)
    return as_sums(rows) if "count" in rows.columns else _cells(rows), batches, binary


def _cells(units: pl.DataFrame) -> pl.DataFrame:
    """A row of sums for each arm in each batch."""
    keys = [name for name in ("test", "arm", "batch") if name in units.columns]
    outcome = pl.col("total")
    cells = (
        units.lazy()
        .group_by(keys)
        .agg(
            pl.col("part", "row").first(),
            outcome.sum(),
            count=pl.len(),
            squares=outcome.var(ddof=0),
        )
    )
    cells = cells.with_columns(
        pl.col("count").cast(pl.Float64), pl.col("squares") * pl.col("count")
    )
    return cells.sort(keys).collect(engine="streaming")
