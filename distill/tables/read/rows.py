"""One table's checked rows, in one shape whatever the table's own."""

from dataclasses import dataclass

import polars as pl

from distill.errors import AmbiguousError, DistillError
from distill.experiment.description import MAX_ARMS, MAX_UNITS
from distill.tables.cells.labels import as_labels
from distill.tables.cells.numbers import NotANumberError, parse_numbers
from distill.tables.guess.hints import success_among
from distill.tables.guess.layout import Layout
from distill.tables.names import MEASURES, SPREADS
from distill.tables.profile import Profile
from distill.tables.read.buckets import without_buckets
from distill.tables.read.fetching import fetch
from distill.tables.read.ledger import Ledger, rows_in
from distill.tables.read.rates import rate_unit
from distill.tables.read.subtotals import without_subtotals
from distill.tables.read.totals import without_totals
from distill.tables.table import first_true
from distill.text import clean_name, listed, quoted

_COVARIATES = ("covariate", "covariate_squares", "covariate_product")
_SPARE_NAMES = 10  # beyond the limit on arms, since a few may yet prove to be totals
_MOST_TEXTS = 50  # of an outcome in words
_FEW_BLANKS = 0.25  # of the rows; with more, a blank arm may mean "the same as above"
_ROUNDING = 1e-6  # by which a sum of squares may fall short of the least possible


@dataclass(frozen=True)
class Rows:
    """`frame` has part, row, arm and total, which is null for a blank. By what a row is:

    - a unit, or one of its events: `total` is its outcome, and a ratio has a `denominator`.
    - a frequency: `count` units each had the outcome `total`.
    - a sum: `count` units had `total` together, and `squares` about their mean (null if unknown).
    """

    profile: Profile
    layout: Layout
    frame: pl.DataFrame
    binary: bool
    # The titles of unused columns that name things, by their name in `frame`.
    labels: dict[str, str]
    order: list[str]  # the arms as they first appear, even in rows that are left out


def read_rows(layout: Layout, ledger: Ledger, part: int) -> Rows:
    table, roles = ledger.tables[part], layout.columns
    profile = Profile(table, roles.get("arm"))
    rows, labels = fetch(profile, layout, ledger, part)
    if "arm" not in roles:
        rows = rows.with_columns(arm=pl.lit(layout.own_arm))
    order = (
        rows["arm"].unique(maintain_order=True) if "arm" in roles else pl.Series([layout.own_arm])
    )
    if len(order) > MAX_ARMS + _SPARE_NAMES and "test" not in roles:
        raise DistillError(
            f"{table.name} has more than {MAX_ARMS:,} arms in {ledger.title('arm')}, which is the limit"
        )

    if excluded := [clean_name(name) for name in ledger.options.exclude or ()]:
        rows = ledger.without(rows, rows["arm"].is_in(excluded), "excluded", None)
    signed = "mean" in roles and rows["mean"].cast(pl.String).str.contains("%").any()
    rows = _with_numbers(rows, ledger, layout, part)
    if layout.row_is == "sum":
        batch = {"batch": ledger.columns["batch"]} if "batch" in roles else {}
        rows = without_subtotals(rows, ledger, labels | batch)
    totals_show_in = [
        "arm",
        "batch",
        *(name for name in labels if "count" in roles or name == "other 0"),
    ]
    rows = without_totals(rows, ledger, [name for name in totals_show_in if name in rows.columns])
    rows = _without_blank_arms(without_buckets(rows, ledger), ledger, layout)
    _require_sound_numbers(rows, ledger, layout)
    rows, binary = _with_totals(rows, ledger, layout, signed=signed)
    arms = [] if "test" in roles else order.drop_nulls().to_list()
    return Rows(profile, layout, rows, binary, labels, arms)


def _with_numbers(rows: pl.DataFrame, ledger: Ledger, layout: Layout, part: int) -> pl.DataFrame:
    options = ledger.options
    cells = {role: rows[role] for role in (*MEASURES, *_COVARIATES) if role in layout.columns}
    if options.percent and "mean" not in cells:
        raise DistillError("--percent says how to read --mean, and this table is read without one")
    if options.success is not None:
        cells["value"] = _successes(cells["value"], ledger)
    try:
        rows = rows.with_columns(
            **parse_numbers(ledger.tables[part], cells, rows["row"], options.decimal)
        )
    except NotANumberError as error:
        if (
            "value" not in cells
            or cells["value"].dtype != pl.String
            or cells["value"].str.contains(r"^[^\p{L}]*\d[^\p{L}]*$").any()
            or cells["value"].n_unique() > _MOST_TEXTS
        ):
            raise
        message = f"{error}; name the one to count with --success, and add --minimize if it is bad"
        raise AmbiguousError(message, {"success": success_among(cells["value"])}) from error
    if "mean_value" in rows.columns:
        rows = rows.with_columns(value=pl.coalesce("mean_value", "value")).drop("mean_value")
    if "count" not in cells:
        return rows
    # No units have no mean, and one unit has no spread.
    return rows.with_columns(
        pl.when(pl.col("count") <= int(role in SPREADS))
        .then(pl.col(role).fill_null(0))
        .otherwise(role)
        for role in cells
        if role != "count"
    )


def _successes(cells: pl.Series, ledger: Ledger) -> pl.Series:
    """1 for the --success, and 0 for any other text."""
    texts = as_labels(cells)
    distinct = texts.unique(maintain_order=True).drop_nulls()
    hits = distinct.filter(
        distinct.str.to_lowercase() == clean_name(ledger.options.success or "").lower()
    )
    if not len(hits) and len(ledger.tables) == 1 and "arm" in ledger.columns:
        raise DistillError(
            f"{ledger.tables[0].name}: no {ledger.title('value')} is {quoted(ledger.options.success)}, "
            f"for --success; it has {listed([*map(quoted, distinct.head(9))], 8)}"
        )
    return texts.is_in(hits.implode()).cast(pl.Float64)


def _without_blank_arms(rows: pl.DataFrame, ledger: Ledger, layout: Layout) -> pl.DataFrame:
    """A few units were never enrolled. An event with an id belongs to its user, whose arm is known."""
    if not rows["arm"].has_nulls():
        return rows
    measured = pl.all_horizontal(pl.col(r).is_not_null() for r in MEASURES if r in layout.columns)
    blank = pl.col("arm").is_null() & measured
    if "unit" in rows.columns:
        blank &= pl.col("unit").is_null() | (pl.col("arm").count().over("unit") == 0)
    mask = rows.select(blank).to_series()
    few = layout.row_is == "unit" and rows_in(rows, mask) < _FEW_BLANKS * rows_in(rows)
    if mask.any() and not few and ledger.options.blank != "skip":
        place = " ".join(ledger.place(rows.filter(mask)))
        message = (
            f"{place}: the arm is blank; fill it in, or pass --blank skip to leave such rows out"
        )
        raise AmbiguousError(message, {"blank": "skip"})
    return ledger.without(rows, mask, "blank arm", "with no arm")


def _require_sound_numbers(rows: pl.DataFrame, ledger: Ledger, layout: Layout) -> None:
    """A row with no outcome is judged later, as a blank."""
    roles, count = layout.columns, pl.col("count")
    rules = [
        (pl.col(role) < 0, f"the {role} {{{role}:.15g}} is negative")
        for role in ("count", "successes", "sum_squares", *SPREADS)
        if role in roles
    ]
    if "test" in roles:
        rules.append((pl.col("test").is_null() & pl.col("arm").is_not_null(), "the test is blank"))
    if layout.row_is != "unit":
        hint = "(if the point separates thousands, pass --decimal comma)"
        whole = (count == count.round()) & (count <= MAX_UNITS)
        rules.append((~whole, f"the count {{count:.15g}} is not a whole number up to 1e15 {hint}"))
    for total, squares in (("sum", "sum_squares"), _COVARIATES[:2]):
        if squares in roles:
            short = pl.col(squares) * count < (1 - _ROUNDING) * pl.col(total) ** 2
            title = ledger.title(squares).replace("{", "{{").replace("}", "}}")
            rules.append((short & (count > 0), f"{title} is too small to be a sum of squares"))
    for rule, problem in rules:
        if (index := first_true(rows.select(rule).to_series())) is not None:
            row = rows.row(index, named=True)
            whose = f" for arm {quoted(row['arm'])}" if row["arm"] and "arm" in roles else ""
            raise ledger.error(rows[index], problem.format(**row) + whose)


def _with_totals(
    rows: pl.DataFrame, ledger: Ledger, layout: Layout, *, signed: bool
) -> tuple[pl.DataFrame, bool]:
    """The rows with `total`, and `squares` if they are sums, and whether the outcome is yes or no."""
    roles, count = layout.columns, pl.col("count")
    variances = {
        "variance": pl.col("variance"),
        "std": pl.col("std") ** 2,
        "standard_error": pl.col("standard_error") ** 2 * count,
    }
    variance = next((each for role, each in variances.items() if role in roles), None)
    binary, unit = "successes" in roles, 1.0
    if "mean" in roles and variance is None and len(rows):
        rate = rate_unit(rows, ledger, signed=signed)
        binary, unit = rate is not None, rate or 1.0
    elif ledger.options.percent and not signed:
        unit = 0.01

    outcome = next(role for role in ("value", "successes", "sum", "mean") if role in roles)
    rows = rows.with_columns(
        total=count * pl.col("mean") * unit if outcome == "mean" else pl.col(outcome)
    )
    if layout.row_is == "unit" and "count" in roles:
        rows = rows.with_columns(total=pl.when(count.is_not_null()).then("total"))
        return rows.rename({"count": "denominator"}), False
    if layout.row_is != "sum":
        return rows.drop("value"), rows["total"].is_in([0.0, 1.0]).all()

    squares = None if variance is None else variance * unit**2 * (count - 1).clip(0)
    if "sum_squares" in roles:
        squares = (pl.col("sum_squares") - (pl.col("sum") ** 2 / count).fill_nan(0)).clip(0)
        squares = pl.when(count > 0).then(squares).otherwise(0.0)
    if squares is None:
        return rows.with_columns(squares=pl.lit(None, pl.Float64)), binary
    no_spread = squares.is_null() & pl.col("total").is_not_null()  # such a row is of no use
    return rows.with_columns(squares=squares, count=pl.when(~no_spread).then(count)), binary
