"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5, 5%, $3, USD 3, (3), 12.4K, TRUE."""

from dataclasses import dataclass

import polars as pl

from distill.abtest.reading.table import Table, first_true
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError, DistillError

WHOLE = ("count", "successes")
BLANKS = ["", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "<na>", "-", "--", "–", "—", "."]
_YES, _NO = ("true", "t", "yes", "y"), ("false", "f", "no", "n")
YES_OR_NO = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")
_UNUSUAL_SIGNS = "０１２３４５６７８９．，％－−\u00a0\u202f\u2009’"
_PLAIN = dict(zip(_UNUSUAL_SIGNS, "0123456789.,%--   '", strict=True))
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}  # the decimal mark, then the thousands'
ABBREVIATED = r"^(\p{Sc}?\d{1,3}(?:[.,]\d{1,2})?) ?([kKM])$"  # as dashboards round 12,431 to 12.4K
SCALES = {"k": 1e3, "K": 1e3, "M": 1e6}
_MAYBE_THOUSANDS = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"
CURRENCY_CODES = (
    "usd|eur|gbp|jpy|cny|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|rub|uah|try|ils|aed|sar|egp|"
    "zar|ngn|kes|inr|pkr|bdt|idr|myr|sgd|hkd|twd|thb|vnd|php|krw|brl|mxn|ars|clp|cop|pen|kr|zł|kč"
)
CURRENCY = rf"(?:[a-z]{{0,2}}\p{{Sc}}|{CURRENCY_CODES})"


class NotANumberError(DistillError):
    """A cell of a measure holds other text."""


@dataclass(frozen=True)
class _Column:
    """A text column's distinct cells, and their values under each decimal mark that fits them all."""

    cells: pl.Series
    readings: dict[str, pl.Series]

    @property
    def ambiguous(self) -> pl.Series:
        first, *others = self.readings.values()
        return self.cells.filter(first != others[0]) if others else self.cells.clear()


def parse_numbers(
    table: Table, columns: dict[str, pl.Series], rows: pl.Series, decimal: str | None
) -> dict[str, pl.Series]:
    """Float columns, by role, with null for a blank. `rows` are the cells' rows in the table.

    A column whose cells fit either decimal mark follows the columns that fit only one.
    """

    def about(role: str, cell: object, problem: str) -> str:
        row = first_true(columns[role] == cell)
        return table.error(rows[row or 0], f"the {role} {quoted(cell)} {problem}").message

    values: dict[str, pl.Series] = {}
    spelled: dict[str, _Column] = {}
    evidence: set[str] = set()
    for role, column in columns.items():
        values[role] = column.cast(pl.Float64, strict=False)
        if column.dtype != pl.String:
            continue
        if values[role].null_count() == column.null_count():  # the quick way, for plain numbers
            dotted = column.str.contains(".", literal=True)
            if not dotted.any():
                continue
            if decimal != "comma" and (dotted & ~column.str.contains(_MAYBE_THOUSANDS)).any():
                evidence.add("point")
                continue
        cells = column.drop_nulls().unique(maintain_order=True)
        text, factor = _bare(cells, role)
        readings = {m: _scaled(_read(text, m), factor) for m in ([decimal] if decimal else _MARKS)}
        unread = {m: cells.filter(r.is_null() & text.is_not_null()) for m, r in readings.items()}
        fitting = {mark: reading for mark, reading in readings.items() if not len(unread[mark])}
        if not fitting:
            cell = min(unread.values(), key=len)[0]
            others = " like the column's others" if cells.str.contains(r"\d").any() else ""
            raise NotANumberError(about(role, cell, f"is not a number{others}"))
        if role in WHOLE and (table.separator != "," or cells.str.contains(",").any()):
            fitting = {m: r for m, r in fitting.items() if are_whole(r)} or fitting
        spelled[role] = _Column(cells, fitting)
        evidence.update(fitting if len(fitting) == 1 else ())

    for role, each in spelled.items():
        mark = next(iter(each.readings))
        if len(each.ambiguous) and len(evidence) == 1:
            (mark,) = evidence
        elif len(each.ambiguous):
            cell = each.ambiguous[0]
            usual = role in WHOLE if "," in cell else role not in WHOLE and table.separator != ";"
            if not usual:
                remedy = f"pass {opt.decimal('point')} or comma"
                problem = f"could have a decimal mark or a thousands separator; {remedy}"
                likelier = "point" if "," in cell and table.separator == "," else "comma"
                raise AmbiguousError(about(role, cell, problem), {"decimal": likelier})
        values[role] = columns[role].replace_strict(each.cells, each.readings[mark], default=None)

    for role, column in values.items():
        values[role] = column = column.cast(pl.Float64).fill_nan(None)
        if (row := first_true(column.abs() > 1e100)) is not None:
            raise DistillError(about(role, columns[role][row], "is infinite or too large"))
    return values


def are_plain(column: pl.Series, decimal: str | None) -> bool:
    """Whether the cells are bare numbers, in which a point can only be a decimal mark."""
    if column.dtype != pl.String:
        return column.dtype.is_numeric()
    bare = column.cast(pl.Float64, strict=False).null_count() == column.null_count()
    dotted = column.filter(column.str.contains(".", literal=True))
    sure = dotted.is_empty() or not dotted.str.contains(_MAYBE_THOUSANDS).all()
    return bare and sure and decimal != "comma"


def bare_numbers(column: pl.Series, separator: str, decimal: str | None) -> pl.Series:
    """Floats, with null for each cell that is blank, or that only `parse_numbers` can judge."""
    if column.dtype != pl.String:
        column = column if column.dtype.is_numeric() else pl.Series().clear(len(column))
        return column.cast(pl.Float64)
    numbers = column.cast(pl.Float64, strict=False)
    unsure = column.str.contains(".", literal=True)
    if unsure.any() and decimal != "comma":
        # 1.234 is taken for a fraction beside commas. A count would not be whole then, unless it is 1.000.
        unsure = column.str.contains(_MAYBE_THOUSANDS)
        unsure &= (numbers == numbers.round()) | (separator == ";")
    return numbers.set(unsure.fill_null(False), None) if unsure.any() else numbers


def is_yes_or_no(numbers: pl.Series) -> bool:
    return numbers.is_in([0.0, 1.0]).all()


def are_whole(numbers: pl.Series) -> bool:
    return (numbers == numbers.round()).all()


def rough_numbers(column: pl.Series, separator: str) -> pl.Series:
    """A column's numbers, all null if it is mostly text. This is for judging a table's structure."""
    nothing = pl.Series(dtype=pl.Float64).clear(len(column))
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return column.cast(pl.Float64).fill_nan(None)
    if column.dtype != pl.String:
        return nothing
    if separator == ";":
        marked = column.filter(column.str.contains("[.,]"))
        if marked.str.contains(r"^[1-9]\d{0,2}(\.\d{3})+$").all():  # the points mark thousands
            column = column.str.replace_all(".", "", literal=True)
    plain = column.cast(pl.Float64, strict=False)
    if plain.null_count() == column.null_count():
        return plain.fill_nan(None)
    if column.str.contains(r"\p{L}{6}|\d-\d\d-\d").sum() > column.count() / 2:  # words or dates
        return nothing
    text, factor = _bare(column, "value")
    numbers = _read(text, "point").fill_null(_read(text, "comma")) * factor
    return numbers if numbers.count() > text.count() / 2 else nothing


def _bare(cells: pl.Series, role: str) -> tuple[pl.Series, pl.Series]:
    """The digits and marks of each cell, null for a blank, and the factor that its signs imply."""
    text = cells.str.replace_many(_PLAIN).str.strip_chars()
    scale = text.str.extract(ABBREVIATED, 2).replace_strict(SCALES, default=1.0)
    text = text.str.replace(ABBREVIATED, "${1}").str.to_lowercase().replace(YES_OR_NO)
    text = text.replace(BLANKS, [None] * len(BLANKS))
    if text.str.extract(f"({CURRENCY})").drop_nulls().n_unique() == 1:
        text = text.str.replace(rf"^([-+(]?){CURRENCY} ?| ?{CURRENCY}(\)?)$", "${1}${2}")
    text = text.str.replace(r"^\((\d.*)\)$", "-${1}").str.replace(r"^(\d.*)-$", "-${1}")
    # As a variance, 5% could be 0.05 or 0.0005.
    percent = text.str.ends_with("%") & (role not in (*WHOLE, "variance"))
    factor = percent.replace_strict({True: 0.01, False: 1.0}, default=1.0) * scale
    return text.str.replace(" ?%$", "").zip_with(percent.fill_null(False), text), factor


def _scaled(numbers: pl.Series, factor: pl.Series) -> pl.Series:
    """In floats, 1.1 times 1,000 is not whole."""
    scaled = numbers * factor
    return scaled.round(6).zip_with(factor > 1, scaled)


def _read(text: pl.Series, mark: str) -> pl.Series:
    point, thousands = _MARKS[mark]
    group = f"[{thousands} ']"
    lakhs = rf"[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|{lakhs})"
    fits = text.str.contains(rf"^[-+]?({whole}({point}\d*)?|{point}\d+)(e[-+]?\d+)?$")
    digits = text.str.replace_all(group, "").str.replace(",", ".", literal=True)
    return pl.select(pl.when(fits).then(digits.cast(pl.Float64, strict=False))).to_series()
