"""Bring a table into the usual shape: a row for each arm, and a column for each measure."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import SURE_TOTAL, as_labels, is_usable
from distill.abtest.reading.cells.numbers import parse_numbers, rough_numbers
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import FEW_VALUES, Column, Profile
from distill.abtest.reading.table import Table, in_memory

_MOST_MEASURES, _FEW_MEASURES = 30, 4  # rows of a summary, if their names say what they are, or not
_LEAST_COUNT = 20
_FRACTION = r"^\s*(\d[\d,.' ]*?)\s*(?:/| of | out of )\s*(\d[\d,.' ]*?)\s*(?:\([\d.,]+ ?%\))?\s*$"
_ALIKE = 1.5  # a measure in two arms is within this ratio, and a count and its successes are not
_UNLIKE = 3.0  # and with no names to go by, they are at least this far apart


def reshaped(table: Table, options: ReadOptions, count: str | None, more: Iterable[str]) -> Table:
    """The table as it is, unless its measures are in rows or `count` is a sum of its columns.

    Columns that the options name, or `more` does, always win: no new shape may dissolve one.
    """
    if table.is_small and not (options.as_is or options.where):
        profile = Profile(table)
        asked = [*names.asked_for(options), *(count or "").split("+"), *more]
        named = {column for name in asked if name for column in profile.matching(name)}
        # The column that names the measures may bear the name of one of them.
        own = {c for c in profile.matching(options.successes or "") if c.title in c.text}
        long_form = None if options.success else _from_long_form(profile, named - own)
        table = long_form or (None if named else _transposed(profile)) or table
    if table.is_small and len(table.sample) == len(table.header):
        table = _with_fractions_apart(Profile(table), options) or table
    return with_count(table, count, options.decimal)


def with_count(table: Table, name: str | None, decimal: str | None) -> Table:
    """The table with the column `name` too, if that is a sum of its columns, such as "won+lost"."""
    if not name:
        return table
    profile, width = Profile(table), len(table.header)
    terms = [profile.matching(term) for term in name.split("+")]
    if profile.matching(name) or any(len(found) != 1 for found in terms):
        return table
    added = [found[0].position for found in terms]

    def blocks(positions: Sequence[int], most: int | None) -> Iterator[list[pl.Series]]:
        wanted, first = sorted({*added, *positions} - {width}), 0
        for block in table.blocks(wanted, most):
            cells = dict(zip(wanted, block, strict=True))
            rows = pl.int_range(len(block[0]), eager=True) + first
            terms = [parse_numbers(table, {"count": cells[at]}, rows, decimal) for at in added]
            cells[width] = sum((term["count"] for term in terms[1:]), terms[0]["count"])
            first += len(rows)
            yield [cells[position] for position in positions]

    return replace(table, header=[*table.header, name], blocks=blocks)


def _with_fractions_apart(profile: Profile, options: ReadOptions) -> Table | None:
    """Where one column has cells such as 120/2400: the successes, and then the count."""
    table = profile.table
    texts = [c for c in profile.unused() if c.cells.dtype == pl.String and c not in profile.batches]
    found = [c for c in texts if c.cells.drop_nulls().str.contains(_FRACTION).all()]
    outcomes = [
        c for role in names.OUTCOMES for c in profile.matching(getattr(options, role) or "")
    ]
    others = {*profile.counts, *profile.obvious("value"), *profile.obvious("successes"), *outcomes}
    if len(found) != 1 or others - {*found} or options.value or options.count:
        return None
    column = found[0]
    parts = table.sample[column.position].str.extract_groups(_FRACTION).struct.unnest()
    won, units = (rough_numbers(each, table.separator) for each in parts)
    are_months = (won <= 12).all() and units.is_between(1990, 2100).all() and won.is_sorted()
    names_an_arm = column in (*profile.matching(options.arm or ""), *profile.obvious("arm"))
    are_counts = (won <= units).all() and (units >= _LEAST_COUNT).all() and column.distinct > 1
    if names_an_arm or are_months or not are_counts:
        return None
    header, cells = [*table.header, "count"], [*table.sample, parts.to_series(1)]
    is_named = column in profile.matching(options.successes or "")
    header[column.position] = column.title if is_named else "successes"
    cells[column.position] = parts.to_series(0)
    return replace(table, header=header, blocks=in_memory(cells))


def _from_long_form(profile: Profile, named: set[Column]) -> Table | None:
    """Where one column names a measure, such as visitors or orders, and one holds it."""
    table = profile.table
    if not 3 <= len(table.header) <= 6 or profile.ids:
        return None
    labels = {str(column.position): column for column in profile.unused() if column.is_label}
    held = [column for column in profile.unused() if not column.is_label]
    if len(labels) < 2 or len(held) != 1 or held[0] in named:
        return None
    rows = pl.DataFrame({key: as_labels(column.cells) for key, column in labels.items()})
    rows = rows.with_columns(cell=held[0].cells, number=held[0].numbers).drop_nulls("number")
    undated = [key for key, c in labels.items() if c not in (*profile.batches, *profile.dates)]
    unnamed = (k for k in undated if labels[k] not in named)
    measure = next((k for k in unnamed if _names_measures(_in_all_arms(rows, k), k)), None)
    if measure is None:
        return None
    rows = _in_all_arms(rows, measure)
    index = [key for key in labels if key != measure]
    wide = rows.pivot(measure, index=index, values="cell")
    formula = table.uncomputed.get(held[0].position)
    return replace(
        table,
        header=[labels[key].title for key in index] + wide.columns[len(index) :],
        blocks=in_memory(wide.get_columns()),
        locate=lambda row: f"the rows of {wide.row(row)[0]}",
        hidden_rows=(),
        uncomputed=dict.fromkeys(range(wide.width), formula) if formula else {},
    )


def _in_all_arms(rows: pl.DataFrame, key: str) -> pl.DataFrame:
    """Less the rows of a rate that is named anew in each arm, such as "share in control"."""
    is_a_rate = pl.col("number") != pl.col("number").round()
    return rows.filter(~(is_a_rate & pl.col(key).is_unique()))


def _names_measures(rows: pl.DataFrame, key: str) -> bool:
    """Each has one row for each arm, and one is a count that lies far above another in every arm."""
    labels, number = rows.drop("cell", "number"), pl.col("number")
    measures, groups = labels[key].n_unique(), labels.drop(key).n_unique()
    is_grid = measures * groups == len(rows) == labels.n_unique() and not labels[key].has_nulls()
    if not (is_grid and measures <= FEW_VALUES and groups > 1) or {*rows[key]} & {*labels.columns}:
        return False
    whole = rows.filter((number == number.round()).all().over(key))
    ranges = whole.group_by(key).agg(low=number.min(), high=number.max())
    count = max(ranges["low"], default=0)
    return count >= _LEAST_COUNT and (ranges["high"] * _ALIKE < count).any()


def _transposed(profile: Profile) -> Table | None:
    """Where a summary has a column for each arm, and its first column names the measures."""
    table, sample = profile.table, profile.table.sample
    small = len(table.header) == len(sample) > 0 and 2 <= len(sample[0]) <= _MOST_MEASURES
    if not small or table.uncomputed:
        return None
    arms = [column for column in profile.unused() if column.position and not column.is_label]
    has_arm_column = profile.obvious("arm", [profile.columns[0], *arms])
    if len(arms) < 2 or has_arm_column or not _rows_are_measures(profile, arms):
        return None
    cells = [as_labels(sample[each.position]) for each in (profile.columns[0], *arms)]
    measures = [row for row in zip(*cells, strict=True) if row[0] is not None]
    columns = [pl.Series(row[1:], dtype=pl.String) for row in measures]
    return replace(
        table,
        header=["arm", *(row[0] for row in measures)],
        blocks=in_memory([pl.Series([arm.title for arm in arms]), *columns]),
        locate=lambda row: f"the column of {arms[row].title}",
        hidden_rows=(),
    )


def _rows_are_measures(profile: Profile, arms: list[Column]) -> bool:
    """Rows are named like measures, or else each row's numbers are alike and the rows' are not."""
    table = profile.table
    if not is_usable(table.sample[0].dtype) or profile.obvious("batch"):
        return False
    labels = as_labels(table.sample[0]).drop_nulls()
    if _measures_among(table.header[1:]) or labels.is_duplicated().any():
        return False
    named = _measures_among(labels.filter(~labels.str.contains(SURE_TOTAL)).to_list())
    if "count" in named and len(named) > 1:
        return True
    columns = [rough_numbers(table.sample[arm.position], table.separator) for arm in arms]
    values = np.transpose([each.to_numpy() for each in columns])
    counts = values[((values % 1 == 0) & (values > 1)).all(1)]
    if len(counts) < 2 or not (named or len(values) <= _FEW_MEASURES):
        return False
    low, high = counts.min(1), counts.max(1)
    return bool((high <= _ALIKE * low).all() and low.max() > _UNLIKE * high.min())


def _measures_among(titles: Sequence[str]) -> set[str]:
    """The roles of a summary's measures that these titles name."""
    tests, roles = (names.is_obvious, names.is_similar), ("count", "successes", "mean", "sum")
    return {role for role in roles for title in titles for fits in tests if fits(title, role)}
