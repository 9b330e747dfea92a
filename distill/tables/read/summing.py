"""From the rows of all tables to sums by stratum and arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from distill.errors import DistillError
from distill.experiment.results import COVARIATE, DENOMINATOR, OUTCOME, Results, ratio
from distill.tables.exports import carried_forward
from distill.tables.read import copies, units
from distill.tables.read.blanks import without_blanks
from distill.tables.read.ledger import Ledger
from distill.tables.read.rows import Rows
from distill.tables.read.spellings import usual_spellings
from distill.tables.read.spread import variance_between_rows
from distill.tables.read.timeline import with_batch_numbers
from distill.tables.read.winsorising import winsorised
from distill.tables.table import first_true
from distill.text import quoted

_KEPT = (
    *("part", "row", "times", "test", "arm", "batch", "time", "unit", "key", "rest", "count"),
    *(
        "total",
        "squares",
        "within",
        "denominator",
        "covariate",
        "covariate_squares",
        "covariate_product",
    ),
)


@dataclass(frozen=True)
class Sums:
    """`rows` has export, arm, batch, count and total. Batches are numbers, which index `strata`.

    With `squares`, a row's `total` is that of all its units. Without, it is each unit's own, or
    the mean of units that were condensed.
    """

    rows: pl.DataFrame
    strata: list[str]
    binary: bool
    running: bool
    spellings: dict[str, str]

    def results(self, arms: Sequence[str]) -> Results:
        """As increments. Running totals of an arm's segments are each carried forward first."""
        rows = self.rows
        if not self.running:
            return self._cells(rows["arm"].replace_strict(arms, range(len(arms))), arms)
        segment = pl.struct(_series(rows)).rank("dense") - 1
        series = rows.select(segment).to_series()
        owners = (
            rows["arm"]
            .gather(series.arg_unique())
            .gather(series.gather(series.arg_unique()).arg_sort())
        )
        totals = carried_forward(self._cells(series, owners.to_list()))
        return totals.increments().renamed(totals.arms).over(arms)

    def _cells(self, arm: pl.Series, arms: Sequence[str]) -> Results:
        cells = self.rows["batch"].to_numpy().astype(np.intp), arm.to_numpy().astype(np.intp)
        results = _by_row(self.rows, binary=self.binary).regrouped(*cells, self.strata, arms)
        if self.binary:  # a unit's outcome is its own square
            results.squares[...] = Results.of(arms, results.count, results.total).squares
        return results


def _by_row(rows: pl.DataFrame, *, binary: bool) -> Results:
    """Each row as a cell of its own."""
    variables = (OUTCOME, *(name for name in (DENOMINATOR, COVARIATE) if name in rows.columns))
    count = rows["count"].cast(pl.Float64).to_numpy()[None]
    sums = np.array([rows[name].to_numpy()[None] for name in ("total", *variables[1:])])
    if "squares" not in rows.columns:
        within = rows["within"].fill_null(0).to_numpy() if "within" in rows.columns else 0.0
        products = np.broadcast_to(within, (len(sums), *sums.shape))
        return Results((), count, sums * count, products, binary, (), variables)
    products = np.zeros((len(sums), *sums.shape))
    products[0, 0] = rows["squares"].to_numpy()
    if COVARIATE in variables:
        mean = ratio(sums[1], count)
        products[0, 1] = products[1, 0] = rows["covariate_product"].to_numpy() - sums[0] * mean
        products[1, 1] = rows["covariate_squares"].to_numpy() - sums[1] * mean
    return Results((), count, sums, products, binary, (), variables)


def summed(parts: list[Rows], ledger: Ledger) -> Sums:
    kinds, tables = (
        {part.layout.row_is for part in parts},
        [id(part.profile.table) for part in parts],
    )
    frames = []
    for part, table in zip(parts, tables, strict=True):
        frame = part.frame.select(name for name in _KEPT if name in part.frame.columns)
        frame = _as_sums(frame) if len(kinds) > 1 and part.layout.row_is != "sum" else frame
        frames.append(frame.with_columns(source=pl.lit(tables.index(table), pl.UInt16)))
    rows = pl.concat(frames, how="diagonal_relaxed", rechunk=False)
    if "times" in rows.columns:
        rows = rows.with_columns(pl.col("times").fill_null(1))
    spellings: dict[str, str] = {}
    if "test" not in rows.columns:
        uses = rows.drop_nulls(["arm", "total"]).group_by("arm", maintain_order=True).len()
        spellings = usual_spellings(dict(uses.rows()), ledger)
        rows = rows.with_columns(pl.col("arm").replace(spellings)) if spellings else rows

    running, binary = any(part.layout.running for part in parts), all(part.binary for part in parts)
    if rows.is_empty():
        nothing = rows.with_columns(export=0, batch=0, count=0.0, key=0)
        return Sums(nothing, [], binary, False, spellings)
    # Rows of units by date are their own increments, even if each export holds everyone so far.
    running &= kinds != {"unit"} or "batch" not in rows.columns
    rows, strata = with_batch_numbers(rows, ledger, running=running)
    apart = kinds != {"unit"} or ledger.options.cumulative  # files of units share their users
    rows = rows.with_columns(export=pl.col("source") if apart else pl.lit(0, pl.UInt16))
    if kinds != {"unit"}:
        dated = "batch" in ledger.columns
        rows = copies.without_copied_sums(
            rows, ledger, dated=dated, of_sums="squares" in rows.columns
        )
    if running:
        ledger.remark("running totals")
    sums = Sums(rows, strata, binary, running, spellings)
    if "squares" in rows.columns:
        return _from_sums(sums, ledger)
    if ledger.keeps_ids and "unit" in rows.columns:
        ledger.users = units.sketch_of(rows["unit"].drop_nulls().unique().to_numpy())
    return _from_units(sums, ledger)


def _as_sums(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of units or frequencies, beside another table's sums. Their ids are of no use."""
    count = next((pl.col(name) for name in ("count", "times") if name in rows.columns), pl.lit(1))
    own_key = pl.col("key") if "key" in rows.columns else pl.col("row").cast(pl.UInt64)
    return rows.drop("unit", "time", strict=False).with_columns(
        total=pl.col("total") * count,
        count=count.cast(pl.Float64),
        squares=pl.col("within").fill_null(0) if "within" in rows.columns else 0.0,
        key=own_key,
        rest=own_key,
    )


def _from_sums(sums: Sums, ledger: Ledger) -> Sums:
    options = ledger.options
    if options.cap is not None or options.floor is not None or options.missing is not None:
        raise DistillError(
            "--cap, --floor and --missing need each unit's outcome, and these rows are sums"
        )
    rows = without_blanks(sums.rows, ledger)
    if "covariate" in rows.columns:
        blank = rows.filter(pl.any_horizontal(pl.col("^covariate.*$").is_null()))
        if len(blank):
            raise ledger.error(
                blank, "a covariate's sum is blank; count a missing covariate as the mean"
            )
    if sums.running:
        _require_rising(rows.sort("batch", maintain_order=True), ledger)
    if "successes" in ledger.columns:
        _require_enough_units(rows, ledger)
    if (
        not (sums.binary or sums.running)
        and "mean" not in ledger.columns
        and rows["squares"].is_null().all()
    ):
        arm = rows.select(pl.struct(pl.col("^(test|arm)$")).rank("dense")).to_series()
        cells = (each.to_numpy() for each in (rows["count"], rows["total"], arm, rows["batch"]))
        if variance := variance_between_rows(*cells):
            ledger.remark("spread from the rows")
            rows = rows.with_columns(squares=variance * (pl.col("count") - 1).clip(0))
    return replace(sums, rows=rows)


def _from_units(sums: Sums, ledger: Ledger) -> Sums:
    options, rows = ledger.options, sums.rows
    is_ratio = "denominator" in rows.columns
    if options.missing is not None:
        rows = ledger.without(rows, rows["total"] == options.missing, "missing-value code", None)
    binary = not is_ratio and rows["total"].is_in([0.0, 1.0]).all()
    if "unit" in rows.columns:
        if not binary:  # any success counts once, however often it is listed
            rows = copies.without_copied_units(rows, ledger, dated=bool(sums.strata))
        rows = units.by_user(rows, ledger, binary=binary)
    rows = without_blanks(rows, ledger)
    if "count" not in rows.columns:
        rows = rows.with_columns(
            count=pl.col("times") if "times" in rows.columns else pl.lit(1, pl.UInt32)
        )
    if "covariate" in rows.columns:  # a new user has none, and the mean adjusts nothing
        known = pl.col("count").filter(pl.col("covariate").is_not_null()).sum()
        mean = ((pl.col("covariate") * pl.col("count")).sum() / known).fill_nan(0)
        rows = rows.with_columns(pl.col("covariate").fill_null(mean))
    if (options.cap is not None or options.floor is not None) and not binary:
        if is_ratio:
            raise DistillError(
                "--cap and --floor limit one outcome for each unit, and a ratio has two"
            )
        rows = winsorised(rows, ledger, interpolated="key" not in rows.columns)
    return replace(sums, rows=rows, binary=binary)


def _series(rows: pl.DataFrame) -> list[str]:
    """The columns that tell one series of running totals from another."""
    owner: list[str] = [name for name in ("export", "test", "arm") if name in rows.columns]
    segments = "key" in rows.columns and rows.select(*owner, "batch").is_duplicated().any()
    return [*owner, "key"] if segments else owner


def _require_rising(rows: pl.DataFrame, ledger: Ledger) -> None:
    def step(name: str) -> pl.Expr:
        return pl.col(name).diff().over(_series(rows))

    rules = {
        "repeats a batch, so its rows are not one series of running totals (--where picks one)": (
            step("batch") == 0
        ),
        "has a count that falls, so its rows are not running totals": step("count") < 0,
    }
    if "successes" in ledger.columns:
        rules["has successes that fall, so its rows are not running totals"] = step("total") < 0
    for problem, broken in rules.items():
        if (index := first_true(rows.select(broken).to_series())) is not None:
            raise ledger.error(rows[index], f"arm {quoted(rows['arm'][index])} {problem}")


def _require_enough_units(rows: pl.DataFrame, ledger: Ledger) -> None:
    """Attributed conversions can land on a row with too few units. Only an arm's total is bounded."""
    total, count = pl.col("total"), pl.col("count")
    wrong = rows.filter(total > count, total.sum().over("arm") > count.sum().over("arm"))
    if len(wrong):
        row = wrong.row(0, named=True)
        raise ledger.error(
            wrong,
            f"{row['total']:.15g} successes exceed the count of {row['count']:.15g} for arm "
            f"{quoted(row['arm'])}; if a unit can have several, pass them as --sum",
        )
