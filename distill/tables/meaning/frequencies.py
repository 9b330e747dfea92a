"""Frequency tables: a row says that so many units of an arm had one and the same outcome."""

from collections.abc import Mapping

import polars as pl

from distill.tables import columns
from distill.tables.record import Possibility, Record
from distill.tables.structure import Structure
from distill.text import quoted

_SEVERAL_UNITS = 10  # a column that never gets this far may well count one unit's visits
_LOPSIDED = 3


def of_values(structure: Structure, layout: Mapping[str, int], outcome: str = "value") -> bool:
    """Whether only the outcome tells an arm's rows apart, and the arms share its values."""
    column, counts = layout[outcome], structure.numbers(layout["count"])
    if counts is None or column >= len(structure.sample) or not (counts >= _SEVERAL_UNITS).any():
        return False
    values = structure.sample[column].drop_nulls()
    if values.n_unique() > 0.75 * len(values) and "arm" in layout:
        return False
    keys = structure.keys(layout.values())
    keys += [
        layout[role] for role in ("batch", "test") if layout.get(role, 99) < len(structure.sample)
    ]
    keys = list(dict.fromkeys(keys))
    if structure.is_unique(keys):
        return False
    return structure.is_unique([*keys, column]) or (
        outcome == "successes" and _is_pasted(structure, keys, column, layout["count"])
    )


def _is_pasted(structure: Structure, keys: list[int], outcome: int, count: int) -> bool:
    """Whether it is a whole frequency table, several times over."""
    copies = structure.frame([*keys, outcome, count]).group_by(pl.all()).len()
    if not keys or copies["len"].n_unique() > 1:
        return False
    rows = copies.drop(str(count), "len")
    return rows.is_unique().all() and rows.drop(str(outcome)).is_duplicated().any()


def of_yes_and_no(structure: Structure, layout: Mapping[str, int]) -> bool:
    """Whether what is named like successes is the outcome, 0 or 1, of all of a row's units."""
    outcomes, counts = (structure.numbers(layout[role]) for role in ("successes", "count"))
    if outcomes is None or counts is None or set(outcomes.drop_nulls().unique()) != {0, 1}:
        return False
    if "unit" in layout or structure.named_units:
        return False
    if not of_values(structure, layout, "successes"):
        # Undated batches repeat the outcomes. A larger row of sums would have more successes.
        large, small = (counts.filter(outcomes == each) for each in (0, 1))
        as_many_of_each = len(large) <= 2 * len(small) and len(small) > 1
        typical = [float(each.sum()) / len(each) for each in (large, small)]
        return as_many_of_each and typical[0] >= max(_SEVERAL_UNITS, _LOPSIDED * typical[1])
    if columns.is_obvious(structure.table.header[layout["successes"]], "value"):
        return True
    # Under a name such as "clicks", 0 and 1 could be the successes of two batches of like size.
    sizes = sorted(float(counts.filter(outcomes == each).sum()) for each in (0, 1))
    return sizes[1] > _LOPSIDED * sizes[0]


def doubt_a_weight(
    rows: pl.DataFrame, record: Record, structure: Structure, layout: Mapping[str, int]
) -> None:
    """Rows were taken for units, but no arm has an outcome twice, and a column could count them."""
    table = structure.table
    if record.options.as_is or not table.is_small or "unit" in layout or "arm" not in layout:
        return
    for column, counts in structure.whole_numbers(layout.values()):
        many = counts.sum() > _SEVERAL_UNITS * len(counts)
        if many and (counts >= 0).all() and of_values(structure, {**layout, "count": column}):
            title = quoted(table.title(column))
            weighted = as_sums(rows.with_columns(count=structure.numbers_in(column, rows["row"])))
            record.weigh(
                f"{table.name}: no arm has the same {record.outcome} twice, and {title} looks like a count",
                Possibility("each row is one unit", "--as-is", rows),
                Possibility(
                    "so many units had it", f"--value {record.outcome} --count {title}", weighted
                ),
            )
            return


def as_sums(rows: pl.DataFrame) -> pl.DataFrame:
    """`total` holds each unit's outcome, and becomes the row's."""
    return rows.with_columns(pl.col("total") * pl.col("count"), squares=pl.lit(0.0))
