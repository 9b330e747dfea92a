"""Bring the rows of all tables together, and make them ready to be added up."""

from dataclasses import replace
from itertools import pairwise

import polars as pl

from distill.abtest.reading.cells.numbers import is_yes_or_no
from distill.abtest.reading.read import copies, units
from distill.abtest.reading.read.blanks import without_blanks
from distill.abtest.reading.read.clusters import in_their_clusters_arms
from distill.abtest.reading.read.ledger import Ledger, present
from distill.abtest.reading.read.measures import COVARIATES
from distill.abtest.reading.read.rows import Rows
from distill.abtest.reading.read.spellings import usual_spellings
from distill.abtest.reading.read.spread import variance_between_rows
from distill.abtest.reading.read.sums import Sums, series_keys
from distill.abtest.reading.read.timeline import with_batch_numbers
from distill.abtest.reading.read.windowing import with_pending_apart, within_windows
from distill.abtest.reading.read.winsorising import winsorised
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError

_PLACE = (
    *("part", "row", "test", "arm", "batch", "time", "unit", "cluster", "segment"),
    *("key", "rest", "marked"),
)
_FIGURES = ("times", "pending", "count", "total", "squares", "within", "denominator", *COVARIATES)


def summed(parts: list[Rows], ledger: Ledger) -> Sums:
    kinds, frames = {part.layout.row_is for part in parts}, []
    profiles = [part.layout.profile for part in parts]
    for part in parts:
        frame = part.frame.select(present(part.frame, *_PLACE, *_FIGURES))
        frame = _as_sums(frame) if len(kinds) > 1 and part.layout.row_is != "sum" else frame
        source = profiles.index(part.layout.profile)  # the table's first part
        frames.append(frame.with_columns(source=pl.lit(source, pl.UInt16)))
    rows = pl.concat(frames, how="diagonal_relaxed", rechunk=False)
    rows = rows.with_columns(pl.col(present(rows, "times")).fill_null(1))
    spellings: dict[str, str] = {}
    if "test" not in rows.columns:
        spellings = usual_spellings(rows, ledger)
        rows = rows.with_columns(pl.col("arm").replace(spellings)) if spellings else rows

    running, binary = any(part.layout.running for part in parts), all(part.binary for part in parts)
    if rows.is_empty():
        return Sums(rows.with_columns(export=0, batch=0, count=0.0, key=0), [], binary, False, {})
    # Rows of units by date are their own increments, even if each export holds everyone so far.
    running &= kinds != {"unit"} or "batch" not in rows.columns
    rows, strata = with_batch_numbers(rows, ledger, running=running)
    rows = rows.with_columns(export=_export_of(rows, ledger))
    if kinds != {"unit"}:
        rows = copies.without_copied_sums(rows, ledger)
    if running:
        ledger.remarks.append("running totals")
    sums = Sums(rows, strata, binary, running, spellings)
    sums = (
        _from_sums(sums, ledger) if "squares" in rows.columns else _from_units(sums, parts, ledger)
    )
    if "cluster" in rows.columns:
        return replace(sums, rows=in_their_clusters_arms(sums.rows, ledger, running=running))
    return sums


def _as_sums(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of units or frequencies, beside another table's sums. Their ids are of no use."""
    count = pl.coalesce(*present(rows, "count", "times"), 1).cast(pl.Float64)
    key = pl.col("key") if "key" in rows.columns else pl.col("row").cast(pl.UInt64)
    squares = pl.coalesce(*present(rows, "within"), 0.0)
    rows = rows.with_columns(count=count, total=pl.col("total") * count, squares=squares, key=key)
    return rows.drop("unit", "time", strict=False).with_columns(rest="key")


def _export_of(rows: pl.DataFrame, ledger: Ledger) -> pl.Expr:
    """The number of each row's export. That is its table's, with two exceptions.

    Files of units are one export, unless they share dates and have no ids to tell their copies by. And a
    table that was cut among one batch's segments goes on in the next, which then disagrees in no row.
    """
    if len(ledger.tables) == 1 or ("key" not in rows.columns and ledger.options.cumulative):
        return pl.col("source")
    if "key" not in rows.columns or "cluster" in rows.columns:
        dated = "batch" in ledger.columns and "unit" not in rows.columns
        may_overlap = dated and rows.select("source", "batch").n_unique() > rows["batch"].n_unique()
        return pl.col("source") if may_overlap else pl.lit(0, pl.UInt16)
    segment = pl.struct("key", *([] if "squares" in rows.columns else ["total"])).hash()
    cell = pl.struct("arm", "batch", segment=segment).hash()
    row = pl.struct("rest", "count", "total", cell=cell).hash()
    tables = rows.group_by("source").agg("batch", segment=segment, cell=cell, row=row)
    exports = {source: source for source in tables["source"]}
    for before, table in pairwise(tables.sort("source").rows(named=True)):
        both = {name: len({*before[name]} & {*table[name]}) for name in tables.columns[1:]}
        if both["batch"] and both["segment"] > 1 and both["cell"] == both["row"]:
            exports[table["source"]] = exports[before["source"]]
    return pl.col("source").replace_strict(exports)


def _from_sums(sums: Sums, ledger: Ledger) -> Sums:
    options = ledger.options
    if (options.cap, options.floor, options.missing) != (None, None, None):
        limits = f"{opt.cap}, {opt.floor} and {opt.missing}"
        raise DistillError(f"{limits} need each unit's outcome, and these rows are sums")
    rows = without_blanks(sums.rows, ledger)
    for name in present(rows, *COVARIATES):
        if len(blank := rows.filter(pl.col(name).is_null())):
            problem = "a covariate's sum is blank; count a missing covariate as the mean"
            raise ledger.error(blank, problem)
    if sums.running:
        _require_rising(rows.sort("batch", maintain_order=True), ledger)
    if "successes" in ledger.columns and not options.cost:
        _require_enough_units(rows, ledger)
    are_sums = not (sums.binary or sums.running or ledger.columns.keys() & {"mean", "cluster"})
    if are_sums and rows["squares"].is_null().all():
        arm = pl.struct(present(rows, "test", "arm")).rank("dense")
        stratum = pl.struct(present(rows, "batch", "segment")).rank("dense")
        cells = rows.select("count", "total", arm=arm, stratum=stratum)
        if variance := variance_between_rows(*(each.to_numpy() for each in cells)):
            ledger.remarks.append("spread from the rows")
            rows = rows.with_columns(squares=variance * (pl.col("count") - 1).clip(0))
    return replace(sums, rows=rows)


def _from_units(sums: Sums, parts: list[Rows], ledger: Ledger) -> Sums:
    options, rows = ledger.options, sums.rows
    if ledger.keeps_ids and "unit" in rows.columns:
        ledger.users = units.sketch_of(rows["unit"].drop_nulls().unique().to_numpy())
    if options.missing is not None:
        rows = ledger.without(rows, rows["total"] == options.missing, "missing-value code")
    binary = "denominator" not in rows.columns and is_yes_or_no(rows["total"])
    if "unit" in rows.columns:
        if not binary:  # any success counts once, however often it is listed
            rows = copies.without_copied_units(rows, ledger, dated=bool(sums.strata))
        rows = within_windows(rows, parts, ledger).drop("exposes")
        ids = {at: x.layout.columns["unit"] for at, x in enumerate(parts) if "unit" in x.frame}
        rows = with_pending_apart(units.by_user(rows, ledger, ids, binary=binary))
    rows = without_blanks(rows, ledger)
    rows = rows.with_columns(count=pl.coalesce(*present(rows, "count", "times"), 1))
    if "covariate" in rows.columns:  # a new user has none, and the mean adjusts nothing
        count, covariate = pl.col("count"), pl.col("covariate")
        _warn_of_an_arm_with_no_covariate(rows.filter(count > 0), ledger)
        mean = (covariate * count).sum() / count.filter(covariate.is_not_null()).sum()
        rows = rows.with_columns(covariate.fill_null(mean.fill_nan(0)).fill_null(0))
    if (options.cap, options.floor) != (None, None) and not binary and rows["count"].sum():
        rows = winsorised(rows, ledger)
    return replace(sums, rows=rows, binary=binary)


def _warn_of_an_arm_with_no_covariate(rows: pl.DataFrame, ledger: Ledger) -> None:
    """One that is blank in all arms shows in the sums, and has a check there."""
    known = rows.group_by("arm", maintain_order=True).agg(pl.col("covariate").count())
    if 0 < len(without := known.filter(covariate=0)) < len(known):
        problem = f"is blank in every row of arm {quoted(without['arm'][0])}"
        ledger.warn(
            "covariate",
            f"{ledger.title('covariate')} {problem}, so it may depend on the assignment",
        )


def _require_rising(rows: pl.DataFrame, ledger: Ledger) -> None:
    series = series_keys(rows)

    def step(name: str) -> pl.Expr:
        return pl.col(name).diff().over(series)

    remedy = f"{opt.where} picks one"
    again = f"repeats a batch, so its rows are not one series of running totals ({remedy})"
    falls = "has a count that falls, so its rows are not running totals"
    rules = {again: step("batch") == 0, falls: step("count") < 0}
    if "successes" in ledger.columns:
        rules["has successes that fall, so its rows are not running totals"] = step("total") < 0
    for problem, broken in rules.items():
        if len(found := rows.filter(broken)):
            raise ledger.error(found, f"arm {quoted(found['arm'][0])} {problem}")


def _require_enough_units(rows: pl.DataFrame, ledger: Ledger) -> None:
    """Attributed conversions can land on a row with too few units. Only an arm's total is bounded."""
    total, count = pl.col("total"), pl.col("count")
    arms = present(rows, "test", "arm")
    if len(found := rows.filter(total > count, total.sum().over(arms) > count.sum().over(arms))):
        won, units, arm = found.select(total, count, "arm").row(0)
        problem = f"{won:.15g} successes exceed the count of {units:.15g} for arm {quoted(arm)}"
        raise ledger.error(found, f"{problem}; if a unit can have several, name them as {opt.sum}")
