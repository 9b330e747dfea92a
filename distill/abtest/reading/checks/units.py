"""Rows that were read as units, and are something else: a summary's measures, or only the orders."""

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import some_of
from distill.abtest.reading.checks.doubt import ONE_UNIT, Case, Doubt
from distill.abtest.reading.guess.ignored import names_an_order, names_money
from distill.abtest.reading.profile import FEW_VALUES
from distill.abtest.reading.read.ledger import present, rows_in
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import Check

_UNLIKE = 20  # a ratio of a count and a rate, or of two measures, that two units seldom have
_SOME_ORDERS = 20


def measures_in_rows(case: Case) -> Doubt | None:
    """Each arm has a few rows, each under another label, and their figures are of unlike kinds."""
    part, rows = case.parts[0], case.frame
    if case.row_is != "unit" or "unit" in case.roles or "times" in rows.columns:
        return None
    cell, size = present(rows, "arm", "batch"), pl.col("total").abs()
    if not 2 <= len(rows) / rows.select(cell).n_unique() <= FEW_VALUES:
        return None
    for name, title in part.labels.items():
        labels = rows[name].drop_nulls()
        are_words = labels.str.contains(r"\p{L}{3}").all() and labels.n_unique() <= 2 * FEW_VALUES
        is_shared = labels.is_duplicated().sum() > len(rows) / 2
        if not (are_words and is_shared) or rows.select(*cell, name).is_duplicated().any():
            continue
        kinds = (names.is_obvious, names.is_similar)
        counts_units = any(fits(label, "count") for label in labels.unique() for fits in kinds)
        ranges = rows.group_by(name).agg(low=size.min(), high=size.max()).filter(pl.col("low") > 0)
        if counts_units or (len(ranges) and max(ranges["low"]) > _UNLIKE * min(ranges["high"])):
            message = (
                f"{case.name}: the column {quoted(title)} seems to name measures ({some_of(labels, 3)}), "
                "and those cannot be averaged; give each measure a column of its own, or pass "
                f"{opt.as_is} if each row is one unit"
            )
            return Doubt(message, ONE_UNIT, None, "certain")
    return None


def orders_with_no_visitors(case: Case) -> Check | None:
    """Every row has bought. An arm that wins more orders, of the same size, would then look no better."""
    if case.row_is != "unit" or "count" in case.roles or case.ledger.left_out["blank outcome"]:
        return None
    outcome, rows = case.roles["value"], case.sums.rows
    if rows_in(rows) < _SOME_ORDERS or not (rows["total"] != 0).all():
        return None
    has_orders = any(names_an_order(column.title) for column in case.profile.columns)
    if not (case.sums.binary or (has_orders and names_money(outcome.title)) or _is_income(case)):
        return None
    return case.warning(
        f"no row is a visitor who did not buy, since {quoted(outcome.name)} is never 0. So this compares "
        "the size of an order, and not how many buy. For that, give the visits or exposures as the "
        f"results, and this file as {opt.events}. If each row is one unit, {opt.as_is} confirms that."
    )


def _is_income(case: Case) -> bool:
    return not {"revenue", "order", "gmv", "purchase", "aov"}.isdisjoint(case.roles["value"].words)
