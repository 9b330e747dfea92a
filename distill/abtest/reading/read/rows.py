"""One table's checked rows, in one shape whatever the table's own."""

from dataclasses import dataclass

import polars as pl

from distill.abtest.reading.guess import other_columns
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.profile import Roles
from distill.abtest.reading.read import measures
from distill.abtest.reading.read.amounts import further_lines
from distill.abtest.reading.read.fetching import fetch
from distill.abtest.reading.read.ledger import Ledger, present
from distill.abtest.reading.read.screening import without_blank_arms, without_buckets
from distill.abtest.reading.read.stand_ins import without_stand_ins
from distill.abtest.reading.read.subtotals import without_subtotals
from distill.abtest.reading.read.totals import without_totals
from distill.base.text import clean_name
from distill.errors import DistillError
from distill.stats.experiment import MAX_ARMS

MOST_NAMES = MAX_ARMS + 10  # a few beyond the limit on arms may yet prove to be totals
BLANK_SEGMENT = "(blank)"


@dataclass(frozen=True)
class Rows:
    """`frame` has part, row, arm and total, which is null for a blank. By what a row is:

    - a unit, or one of its events: `total` is its outcome, and a ratio has a `denominator`.
    - a frequency: `count` units each had the outcome `total`.
    - a sum: `count` units had `total` together, and `squares` about their mean (null if unknown).
    """

    layout: Layout
    frame: pl.DataFrame
    binary: bool
    labels: dict[str, str]  # the titles of unused columns that name things, by name in `frame`
    order: list[str]  # the arms as they first appear, even in rows that are left out
    traits: Roles  # unused columns with few values, by name in `frame`


def read_rows(layout: Layout, ledger: Ledger, part: int) -> Rows:
    table, roles = layout.profile.table, layout.columns
    unused = other_columns.traits(layout.profile, dict(roles)) if ledger.keeps_traits else []
    traits = {f"trait {column.position}": column for column in unused}
    rows, labels = fetch(layout, ledger, part, traits)
    order = [layout.own_arm]
    if "arm" not in roles:
        rows = rows.with_columns(arm=pl.lit(layout.own_arm))
    elif "test" not in roles:
        arms = rows["arm"].unique(maintain_order=True).drop_nulls()
        if len(arms) > MOST_NAMES:
            problem = f"has more than {MAX_ARMS:,} arms in {ledger.title('arm')}"
            raise DistillError(f"{table.name} {problem}, which is the limit")
        order = arms.to_list()

    if excluded := [clean_name(name) for name in ledger.options.exclude or ()]:
        rows = ledger.without(rows, rows["arm"].is_in(excluded), "excluded")
    if "unit" in roles:
        rows = without_stand_ins(rows, ledger, roles["unit"])
    signed = "mean" in roles and rows["mean"].cast(pl.String).str.contains("%").any()
    rows = measures.with_numbers(rows, ledger, table)
    if layout.row_is == "sum":
        batch = {"batch": ledger.columns["batch"]} if "batch" in roles else {}
        rows = without_subtotals(rows, ledger, labels | batch)
    # Among units, a total's label stands only in the first column.
    segments = [name for name in labels if "count" in roles or name == "other 0"]
    rows = without_totals(rows, ledger, present(rows, "arm", "batch", *segments))
    rows = without_blank_arms(without_buckets(rows, ledger), ledger, layout)
    measures.require_sound_numbers(rows, ledger, layout)
    rows, binary = measures.with_totals(rows, ledger, layout, signed=signed)
    if "order" in roles:
        rows = ledger.without(rows, further_lines(rows, "total", ledger, roles["order"]), "copy")
    if "segment" in roles:
        rows = rows.with_columns(pl.col("segment").fill_null(BLANK_SEGMENT))
    return Rows(layout, rows, binary, labels, order, traits)
