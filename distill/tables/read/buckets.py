"""Buckets that analytics tools list beside the arms, for users of several arms or of none."""

import re

import polars as pl

from distill.tables.read.ledger import Ledger
from distill.text import listed, quoted

_BUCKET = re.compile(
    r"\$\$?[a-z_]+|__[a-z_]+__|[(<\[](not set|none|null|other|others|unknown|blank|empty|no value)[)>\]]"
    r"|multiple([ _](variants|variations|exposures))?|mixed[ _](group|exposure)|unassigned|undefined"
    r"|not[ _](set|assigned|bucketed|enrolled|exposed|in[ _](experiment|test))|excluded|ineligible|--",
    re.IGNORECASE,
)


def without_buckets(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Such a name is an arm if the user lists it, or if two arms would not be left without it."""
    arms = rows["arm"].unique(maintain_order=True).drop_nulls().to_list()
    buckets = [name for name in arms if name not in ledger.arms and _BUCKET.fullmatch(name)]
    if not buckets or len(arms) - len(buckets) < 2:
        return rows
    said = f"of {listed([*map(quoted, buckets)])}, which looks like a bucket and no arm"
    remedy = "; if it is one, list every arm with --arms"
    return ledger.without(rows, rows["arm"].is_in(buckets), "no arm", said, remedy)
