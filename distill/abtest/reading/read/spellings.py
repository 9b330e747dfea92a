"""Arms whose names differ only in case, spacing, letter width or a final period."""

import unicodedata
from collections import defaultdict
from itertools import combinations

import polars as pl

from distill.abtest.reading.read.ledger import Ledger
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import READING

_CLEARLY = 3.0  # standard errors between two spellings' means


def plain_spelling(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def usual_spellings(rows: pl.DataFrame, ledger: Ledger) -> dict[str, str]:
    """The name that each variant joins. The spelling may be what is tested, and then none does.

    That is so if the user lists both, if every name has one row, or if they run together and differ.
    """
    rows = rows.drop_nulls(["arm", "total"])
    uses = dict(rows.group_by("arm", maintain_order=True).len().rows())
    spellings = defaultdict(list)
    for name in uses:
        spellings[plain_spelling(name)].append(name)
    known = set(ledger.arms)
    groups = [names for names in spellings.values() if len(names) > 1 and not set(names) <= known]
    if not groups or (ledger.options.as_is and not ledger.tables[0].joins_spellings):
        return {}
    joined = [names for names in groups if max(uses.values()) > 1 and not _differ(rows, names)]
    apart = [names for names in groups if names not in joined]
    remedy = f"to keep them apart, list both in {opt.arms}"
    for some, done in ((joined, f"read as one arm; {remedy}"), (apart, "kept apart")):
        if some:
            pair = " and ".join(map(quoted, some[0]))
            others = f" ({len(some)} such names)" if len(some) > 1 else ""
            problem = f"the arms {pair} differ only in case or spacing"
            ledger.warn(READING, f"{problem}, and were {done}{others}")
    usual = [max(reversed(names), key=lambda name: (name in known, uses[name])) for names in joined]
    return {name: arm for names, arm in zip(joined, usual, strict=True) for name in names}


def _differ(rows: pl.DataFrame, names: list[str]) -> bool:
    """Whether two of them have clearly different means, in the batches in which both ran."""
    rows = rows.filter(pl.col("arm").is_in(names))
    batch = ["source", "batch"] if "batch" in rows.columns else ["source"]
    rows = rows.filter(pl.col("arm").n_unique().over(batch) > 1)
    count = pl.coalesce(*(x for x in ("count", "times") if x in rows.columns), 1.0)
    own = pl.col("total") / count if "squares" in rows.columns else pl.col("total")
    # With no squares, a row of sums is of successes.
    within = pl.col("squares").fill_null(count * own * (1 - own).abs()) if "squares" in rows else 0
    rows = rows.select("arm", count=count, own=own, within=within).filter(pl.col("count") > 0)
    count, own = pl.col("count"), pl.col("own")
    mean = (count * own).sum() / count.sum()
    squares = (pl.col("within") + count * (own - mean) ** 2).sum()
    arms = rows.group_by("arm").agg(units=count.sum(), mean=mean, squares=squares).drop("arm")
    variance = float(arms["squares"].sum()) / max(1, float(arms["units"].sum()))
    return any(
        (first - second) ** 2 > _CLEARLY**2 * variance * (1 / n + 1 / m)
        for (n, first, _), (m, second, _) in combinations(arms.rows(), 2)
    )
