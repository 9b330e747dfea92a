"""Cells that name something: an arm, a batch, a segment or a user."""

from collections.abc import Callable

import polars as pl

from distill.abtest.reading.cells.batches import CLOCK
from distill.abtest.reading.cells.numbers import BLANKS
from distill.base.text import clean_name, listed, quoted

Hashing = Callable[[pl.Series], pl.Series]  # from ids to their hashes
_TOTAL = (
    "totals?|sub-?totals?|totale|totaal|gesamt|gesamtergebnis|summe|итого|всего|合计|总计|合計|합계"
)
SURE_TOTAL = rf"(?i)^\W*(grand )?({_TOTAL})\W*$"  # a label of a row of totals
POSSIBLE_TOTAL = rf"(?i)\b({_TOTAL})\b|^\W*(sum|all( \w+)?|overall|combined)\W*$"
_NO_ID = [*BLANKS, *map(str.upper, BLANKS), "None", "NaN", "undefined", "(not set)"]
_EXACT_FLOATS = 2.0**53
_FIRST_EPOCH_SECOND = 5e8  # in 1985: a larger number in a column of times counts from 1970


def is_usable(kind: pl.DataType) -> bool:
    """Whether a cell of this type is a single name, number or time."""
    if kind.is_temporal():
        return kind != pl.Duration
    return kind.is_numeric() or kind in (pl.String, pl.Boolean, pl.Null, pl.Categorical, pl.Enum)


def as_text(column: pl.Series) -> pl.Series:
    """A float such as 3.0 names the arm "3"."""
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def as_label(text: str) -> str | None:
    """A name as it is compared, or None for a blank. Databases write a blank as \\N."""
    name = clean_name(text)
    return None if name in ("", "\\N") else name


def as_labels(column: pl.Series) -> pl.Series:
    """Names as they are compared, with null for a blank."""
    text = as_text(column)
    distinct = text.unique().drop_nulls()
    unusual = distinct.filter(distinct.str.contains(r"^$|^[\s\\]|\s$|[^ -~]")).to_list()
    changed = {old: new for old in unusual if (new := as_label(old)) != old}
    return text.replace(changed) if changed else text


def some_of(labels: pl.Series, most: int = 8) -> str:
    """The first few distinct labels, for a message."""
    distinct = labels.drop_nulls().unique(maintain_order=True)
    return listed([*map(quoted, distinct.head(most + 1))], most)


def as_ids(column: pl.Series) -> pl.Series:
    """A hash of each id, with null for a blank. Ten million ids collide once in 400,000 files."""
    text = as_text(column).str.strip_chars()
    first = text.head(100).drop_nulls()
    # Among blanks, pandas writes the integer 7 as 7.0.
    if len(first) and first.str.contains(r"^\d+\.0$").all():
        text = text.str.strip_suffix(".0")
    hashes = text.fill_null("").hash()
    blank = hashes.is_in(pl.Series(_NO_ID).hash().implode())
    return hashes.set(blank, None) if blank.any() else hashes


def as_whole_ids(column: pl.Series) -> pl.Series:
    """The same for integers, without writing them out. The two kinds of hash cannot be compared."""
    hashes = column.cast(pl.Int64, wrap_numerical=True).hash()
    return hashes.set(column.is_null(), None) if column.has_nulls() else hashes


def ids_are_rounded(column: pl.Series) -> bool:
    """Whether ids have been through a float that is too short for them."""
    if column.dtype.is_float():
        exact = _EXACT_FLOATS if column.dtype == pl.Float64 else 2.0**24
        return bool((column.abs() > exact).any())
    is_text = column.dtype == pl.String
    return is_text and column.head(1000).str.contains(r"^\d\.\d+[eE]\+\d\d$").any()


def as_days(column: pl.Series) -> pl.Series:
    """Units' timestamps, by the day that they show. Those that count from 1970 are in UTC."""
    if isinstance(column.dtype, pl.Datetime):
        return column.dt.date()
    if (per_second := ticks_per_second(column)) is None:
        text = as_text(column)
        lengths = text.str.len_bytes()
        kinds = text.drop_nulls().head(100) if lengths.min() == lengths.max() else text.unique()
        has_clock = kinds.str.contains(":", literal=True).any()
        return text.str.replace(CLOCK, "") if has_clock else text
    days = column.cast(pl.Float64, strict=False) // (86_400 * per_second)
    return days.cast(pl.Int32, strict=False).cast(pl.Date)


def ticks_per_second(column: pl.Series) -> float | None:
    """For times that count from 1970: in seconds, or thousandths, millionths or billionths of them."""
    first = column.head(100).cast(pl.Float64, strict=False).drop_nulls()
    if column.dtype.is_temporal() or not len(first) or not first[0] >= _FIRST_EPOCH_SECOND:
        return None
    per_second = next(n for n in (1e9, 1e6, 1e3, 1) if first[0] / n >= _FIRST_EPOCH_SECOND)
    return per_second if first[0] / per_second < 1e10 else None  # past the year 2286, it is no time
