"""Rows that belong to clusters, such as accounts or schools. `cluster` is a hash of the id."""

import polars as pl

from distill.abtest.reading.read.ledger import Ledger, mask_of, present
from distill.abtest.reading.read.units import sketch_of
from distill.base.messages import opt
from distill.base.text import counted
from distill.errors import DistillError
from distill.stats.checks import CLUSTERS
from distill.stats.results import ROWS


def in_their_clusters_arms(rows: pl.DataFrame, ledger: Ledger, *, running: bool) -> pl.DataFrame:
    """Each row in the arm that most rows of its cluster's first batch had: intention to treat."""
    name, title, cluster = ledger.tables[0].name, ledger.title("cluster"), pl.col("cluster")
    if running:
        raise DistillError(
            f"{name} holds running totals, and {opt.cluster} needs each batch's own rows; give the "
            "latest totals alone, or rows with dates"
        )
    rows = ledger.without(
        rows, rows["cluster"].is_null(), "blank cluster", f"whose {title} is blank"
    )
    if (
        rows["export"].n_unique() > 1
        and mask_of(rows, pl.col("export").n_unique().over(cluster) > 1).any()
    ):
        raise DistillError(
            f"some files share both batches and values of {title}, so their rows may be copies; give one "
            "export of everything so far"
        )
    if ledger.keeps_ids:
        ledger.users = sketch_of(rows["cluster"].unique().to_numpy())
    cells = rows.group_by(cluster, "batch", "arm").agg(pl.col("count").sum())
    in_order = cells.sort("batch", "count", "arm", descending=[False, True, False])
    arms = in_order.group_by(cluster).agg(first=pl.first("arm"), mixed=pl.n_unique("arm") > 1)
    mixed = int(arms["mixed"].sum())
    if 2 * mixed > len(arms):
        raise DistillError(
            f"{name}: most values of {title} are in several arms, so it is not what was randomised; leave "
            f"out {opt.cluster}, or if each arm numbers its own clusters, give them ids that differ"
        )
    if len(arms) <= rows["arm"].n_unique() and len(rows):
        raise DistillError(
            f"{name}: {title} has one value in each arm, and {opt.cluster} needs several"
        )
    ledger.remarks.append(f"{counted(len(arms), 'cluster')} by {ledger.columns['cluster']}")
    if not mixed:
        return rows
    ledger.warn(
        CLUSTERS,
        f"{name}: {counted(mixed, 'value')} of {title} had rows in several arms. Each counts in its first "
        "arm, with all its rows, which dilutes a lift",
    )
    return rows.with_columns(arm=cluster.replace_strict(arms["cluster"], arms["first"]))


def by_cluster(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each cluster, as one unit in its first batch."""
    times = 1 if "squares" in rows.columns else pl.col("count")
    sums = (pl.col(present(rows, "total", "denominator", "covariate")) * times).sum()
    size = pl.col("count").sum().cast(pl.Float64).alias(ROWS)
    clusters = rows.group_by("cluster", maintain_order=True).agg(
        pl.first("arm"), pl.min("batch"), sums, size
    )
    return clusters.drop("cluster").with_columns(count=1)
