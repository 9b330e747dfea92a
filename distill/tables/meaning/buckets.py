"""Buckets that analytics tools list beside the arms, for users of several arms or of none."""

import re
import statistics

import polars as pl

from distill.tables.record import Possibility, Record, units_in
from distill.text import listed, quoted

_BUCKET = re.compile(
    r"\$\$?[a-z_]+|__[a-z_]+__|[(<\[](not set|none|null|other|others|unknown|blank|empty|no value)[)>\]]"
    r"|multiple([ _](variants|variations|exposures))?|mixed[ _](group|exposure)|unassigned|undefined"
    r"|not[ _](set|assigned|bucketed|enrolled|exposed|in[ _](experiment|test))|excluded|ineligible|--",
    re.IGNORECASE,
)
_EITHER = re.compile(r"none|null|nan|n/?a|unknown|others?|both|mixed|error|fallback", re.IGNORECASE)
_SLIVER = 0.05  # of a typical arm's units


def without_buckets(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    """Such a name is an arm if the user lists it, or if two arms would not be left without it."""
    names = rows["arm"].unique(maintain_order=True).drop_nulls().to_list()
    buckets = [name for name in names if name not in record.arms and _BUCKET.fullmatch(name)]
    if not buckets or len(names) - len(buckets) < 2:
        return rows
    said = f"of {listed([*map(quoted, buckets)])}, which looks like a bucket and no arm"
    remedy = "; if it is one, list every arm with --arms"
    return record.without(rows, rows["arm"].is_in(buckets), "no arm", said, remedy)


def doubt_a_sliver(rows: pl.DataFrame, record: Record) -> None:
    """A few units under "none" or "a, b" may be an arm or a bucket. That matters if they lead."""
    names = set(rows["arm"].unique().drop_nulls())
    doubtful = [n for n in names - set(record.arms) if _EITHER.fullmatch(n) or _joins(n, names)]
    if not doubtful or len(names) - len(doubtful) < 2:
        return
    units = dict(rows.group_by("arm").agg(units_in(rows)).rows())
    typical = statistics.median(units[name] for name in names.difference(doubtful))
    slivers = sorted(name for name in doubtful if units[name] < _SLIVER * typical)
    if not slivers:
        return
    mask = pl.col("arm").is_in(slivers)
    record.refuse_if_it_matters(
        f"{' '.join(record.place(rows.filter(mask)))}: {listed([*map(quoted, slivers)])} has very "
        "few units, and a name that may be a bucket's",
        Possibility("it is an arm", "--arms with every arm", rows),
        Possibility("it is no arm", "the rows without it", rows.filter(~mask)),
    )


def _joins(name: str, names: set[str]) -> bool:
    """Whether it lists other arms, as a query does for a user who saw several."""
    parts = [part.strip(" \"'[]{}") for part in re.split(r"[,;|/&+]", name)]
    return len(parts) > 1 and names.issuperset(parts)
