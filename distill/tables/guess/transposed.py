"""Summaries with a column for each arm, and a row for each measure, such as visitors or orders."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from distill.tables import names
from distill.tables.cells.labels import SURE, as_labels, is_usable
from distill.tables.cells.numbers import rough_numbers
from distill.tables.options import ReadOptions
from distill.tables.profile import Profile
from distill.tables.table import Table

_MOST_MEASURES, _FEW_MEASURES = 30, 4  # if their names say what they are, and if not
_ALIKE, _UNLIKE = 1.5, 3.0  # the ratio of one measure in two arms, and of two measures in one


def turned(table: Table, options: ReadOptions) -> Table:
    """The table with a row for each arm, if it has a column for each, and else as it is."""
    small = table.sample and 2 <= len(table.sample[0]) <= _MOST_MEASURES
    if not small or options.as_is or options.where or table.uncomputed:
        return table
    profile = Profile(table, None)
    numeric = [at for at in profile.unused([0]) if not profile.is_label(at)]
    whole = len(table.header) == len(table.sample) and is_usable(table.sample[0].dtype)
    asked = any(names.matches(table, name) for name in names.asked_for(options))
    if len(numeric) < 2 or not whole or asked:
        return table
    if names.obvious(table, "arm", [0, *numeric]) or not _rows_are_measures(table, numeric):
        return table
    arms = [table.title(at) for at in numeric]
    rows = pl.DataFrame({str(at): as_labels(table.sample[at]) for at in (0, *numeric)})
    measures = rows.drop_nulls("0").rows()
    columns = [pl.Series(arms), *(pl.Series(row[1:], dtype=pl.String) for row in measures)]
    return replace(
        table,
        header=["arm", *(row[0] for row in measures)],
        blocks=lambda positions, _: [[columns[at] for at in positions]],
        locate=lambda row: f"the column of {arms[row]}",
        hidden_rows=(),
    )


def _rows_are_measures(table: Table, arms: list[int]) -> bool:
    """Rows are named like measures, or else each row's numbers are alike and the rows' are not."""
    labels = as_labels(table.sample[0])
    numbers = [rough_numbers(table.sample[at], table.separator) for at in arms]
    if any(each is None for each in numbers) or labels.drop_nulls().is_duplicated().any():
        return False
    if _named(table, table.header[1:]) or names.obvious(table, "batch"):
        return False
    named = _named(table, labels.filter(~labels.str.contains(SURE)).to_list())
    if "count" in named and len(named) > 1:
        return True
    values = np.array([each.to_numpy() for each in numbers if each is not None]).T
    counts = values[((values % 1 == 0) & (values > 1)).all(1)]
    if len(counts) < 2 or not (named or len(values) <= _FEW_MEASURES):
        return False
    low, high = counts.min(1), counts.max(1)
    return bool((high <= _ALIKE * low).all() and low.max() > _UNLIKE * high.min())


def _named(table: Table, titles: Sequence[str]) -> set[str]:
    """The roles of a summary's measures that these titles name."""
    table = replace(table, header=titles)
    roles = ("count", "successes", "mean", "sum")
    return {role for role in roles if names.obvious(table, role) or names.similar(table, role)}
