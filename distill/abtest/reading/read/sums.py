"""Rows that are ready to be added up, and their sums by stratum and arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from distill.abtest.reading.exports import carried_forward
from distill.abtest.reading.read.clusters import by_cluster
from distill.abtest.reading.read.ledger import present
from distill.base.arrays import ratio
from distill.stats.results import COVARIATE, DENOMINATOR, OUTCOME, ROWS, Results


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
    spellings: dict[str, str]  # the arm that each other spelling of a name has joined

    def only(self, rows: pl.DataFrame) -> Self:
        """Some of the rows, with just their own strata."""
        strata = [self.strata[batch] for batch in rows["batch"].unique().sort() if self.strata]
        renumbered = rows.with_columns(pl.col("batch").rank("dense") - 1)
        return replace(self, rows=renumbered, strata=strata)

    def of_export(self, export: int) -> Self:
        alone = (self.rows["export"] == export).all()
        return self if alone else self.only(self.rows.filter(export=export))

    def results(self, arms: Sequence[str]) -> Results:
        """These arms' sums, as increments. Each series of running totals is carried forward first."""
        if "cluster" in self.rows.columns:
            return replace(self, rows=by_cluster(self.rows), binary=False).results(arms)
        keys = series_keys(self.rows) if self.running else ["arm"]
        owners = self.rows.select(keys).unique(maintain_order=True).with_row_index("series")
        series = self.rows.select(keys).join(owners, keys, "left", maintain_order="left")["series"]
        cells = self.rows["batch"].to_numpy().astype(np.intp), series.to_numpy().astype(np.intp)
        results = _by_row(self.rows, self.binary).regrouped(*cells, self.strata, [*owners["arm"]])
        if self.binary:  # a unit's outcome is its own square
            results.squares[...] = Results.of((), results.count, results.total).squares
        if self.running:
            results = carried_forward(results).increments().renamed(results.arms)
        return results.over(arms)

    def pending(self, arms: Sequence[str]) -> Results | None:
        """The counts of the units whose window is open, if the rows tell."""
        if "pending" not in self.rows.columns:
            return None
        rows = self.rows.select("arm", "batch", count="pending", total=0.0)
        return replace(self, rows=rows, binary=True).results(arms)

    def by(self, values: pl.Series, levels: Sequence[str]) -> "SumsByLevel":
        """`values` has one for each row."""
        return SumsByLevel(self, _positions(values, levels), len(levels))


@dataclass(frozen=True)
class SumsByLevel:
    """The sums of the rows with each value of a column. Results are [levels, strata, arms]."""

    sums: Sums
    level: pl.Series  # each row's position among them, or null
    levels: int

    def results(self, arms: Sequence[str]) -> Results:
        cells, names = self._as_arms(arms)
        return self._apart(cells.results(names), arms)

    def pending(self, arms: Sequence[str]) -> Results | None:
        cells, names = self._as_arms(arms)
        pending = cells.pending(names)
        return pending and self._apart(pending, arms)

    def _as_arms(self, arms: Sequence[str]) -> tuple[Sums, list[str]]:
        """With each arm of each level as an arm of its own. Rows with no level make one more."""
        rows, names = self.sums.rows, [*map(str, range(self.levels * len(arms)))]
        cell = self.level * len(arms) + _positions(rows["arm"], arms)
        cell = pl.Series([*names, ""]).gather(cell.fill_null(len(names)))
        return replace(self.sums, rows=rows.with_columns(arm=cell)), names

    def _apart(self, cells: Results, arms: Sequence[str]) -> Results:
        apart = cells.mapped(lambda x: x.reshape(*x.shape[:-1], self.levels, -1).swapaxes(-2, -3))
        return replace(apart, arms=tuple(arms))


def _positions(values: pl.Series, among: Sequence[str]) -> pl.Series:
    return values.cast(pl.Enum(among), strict=False).to_physical().cast(pl.Int64)


def series_keys(rows: pl.DataFrame) -> list[str]:
    """The columns that tell one series of running totals from another."""
    owner = present(rows, "export", "test", "arm")
    segments = "key" in rows.columns and rows.select(*owner, "batch").is_duplicated().any()
    return [*owner, "key"] if segments else owner


def _by_row(rows: pl.DataFrame, binary: bool) -> Results:
    """Each row as a cell of its own."""
    variables = (OUTCOME, *present(rows, DENOMINATOR, COVARIATE, ROWS))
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
