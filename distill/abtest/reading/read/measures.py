"""From a table's measures, as written, to each row's `total` and `squares`."""

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import as_labels, some_of
from distill.abtest.reading.cells.numbers import (
    ABBREVIATED,
    SCALES,
    NotANumberError,
    is_yes_or_no,
    parse_numbers,
)
from distill.abtest.reading.guess.hints import success_among
from distill.abtest.reading.guess.layout import Layout, outcome_role
from distill.abtest.reading.names import MEASURES, SPREADS
from distill.abtest.reading.read.ledger import Ledger, present
from distill.abtest.reading.table import Table
from distill.base.arrays import MAX_UNITS
from distill.base.messages import opt
from distill.base.text import clean_name, quoted
from distill.errors import AmbiguousError, DistillError
from distill.stats.checks import READING, Check

COVARIATES = ("covariate", "covariate_squares", "covariate_product")
_MOST_TEXTS = 50  # of an outcome in words
_ROUNDING = 1e-6  # by which a sum of squares may fall short of the least possible


def with_numbers(rows: pl.DataFrame, ledger: Ledger, table: Table) -> pl.DataFrame:
    """The rows with their measures as floats."""
    options = ledger.options
    cells = {role: rows[role] for role in present(rows, *MEASURES, *COVARIATES)}
    if options.percent and "mean" not in cells:
        raise DistillError(
            f"{opt.percent} says how to read {opt.mean}, and this table is read without one"
        )
    if options.success is not None:
        cells["value"] = _successes(cells["value"], options.success, ledger)
    try:
        rows = rows.with_columns(**parse_numbers(table, cells, rows["row"], options.decimal))
    except NotANumberError as error:
        if "value" not in cells or not _are_words(cells["value"]):
            raise
        remedy = f"name the one to count with {opt.success}, and add {opt.minimize} if it is bad"
        message = f"{error.message}; {remedy}"
        raise AmbiguousError(message, {"success": success_among(cells["value"])}) from error
    _note_rounding(rows, cells, ledger)
    if "mean_value" in rows.columns:
        rows = rows.with_columns(value=pl.coalesce("mean_value", "value")).drop("mean_value")
    for role in cells.keys() - {"count"} if "count" in cells else ():
        # No units have no mean, and one unit has no spread.
        too_few = pl.col("count") <= (1 if role in SPREADS else 0)
        rows = rows.with_columns(pl.when(too_few).then(pl.col(role).fill_null(0)).otherwise(role))
    return rows


def _note_rounding(rows: pl.DataFrame, cells: dict[str, pl.Series], ledger: Ledger) -> None:
    """A figure such as 12.4K fails the check if its rounding is not small beside the noise."""
    if "count" not in cells:
        return
    noise = 1 / rows["successes" if "successes" in cells else "count"].sqrt()
    for role, texts in cells.items():
        if texts.dtype != pl.String or not (found := texts.str.contains(ABBREVIATED)).any():
            continue
        places = texts.str.extract(r"[.,](\d+)").str.len_chars().fill_null(0).cast(pl.Float64)
        step = texts.str.extract(ABBREVIATED, 2).replace_strict(SCALES, default=0.0) / 10**places
        matters = (step / rows[role] > noise).any()
        name, line = ledger.place(rows.filter(found))
        message = (
            f"{name} {line}: {quoted(texts.filter(found)[0])} is rounded"
            f"{', by enough to make a false winner' * matters}; export the exact figures"
        )
        ledger.checks.append(Check(READING, "failed" if matters else "warning", message))


def _are_words(cells: pl.Series) -> bool:
    few_texts = cells.dtype == pl.String and cells.n_unique() <= _MOST_TEXTS
    return few_texts and not cells.str.contains(r"^[^\p{L}]*\d[^\p{L}]*$").any()


def _successes(cells: pl.Series, success: str, ledger: Ledger) -> pl.Series:
    """1 for the --success, and 0 for any other text."""
    hits = successes_in(cells, success)
    if not hits.any() and len(ledger.tables) == 1 and "arm" in ledger.columns:
        problem = f"no {ledger.title('value')} is {quoted(success)}, for {opt.success}"
        raise DistillError(
            f"{ledger.tables[0].name}: {problem}; it has {some_of(as_labels(cells))}"
        )
    return hits.cast(pl.Float64)


def successes_in(cells: pl.Series, success: str) -> pl.Series:
    """Which cells hold that text, whatever its case."""
    texts = as_labels(cells)
    distinct = texts.unique().drop_nulls()
    hits = distinct.filter(distinct.str.to_lowercase() == clean_name(success).lower())
    return texts.is_in(hits.implode())


def require_sound_numbers(rows: pl.DataFrame, ledger: Ledger, layout: Layout) -> None:
    """A row with no outcome is judged later, as a blank."""

    def refuse(broken: pl.Expr, problem: str, shown: str | None = None) -> None:
        """With `shown`, the problem is said of that role's cell."""
        if len(found := rows.filter(broken)):
            arm = found["arm"][0] if "arm" in layout.columns else None
            problem = f"the {shown} {found[shown][0]:.15g} {problem}" if shown else problem
            raise ledger.error(found, f"{problem} for arm {quoted(arm)}" if arm else problem)

    count = pl.col("count")
    for role in present(rows, "count", "successes", "sum_squares", *SPREADS):
        refuse(pl.col(role) < 0, "is negative", role)
    if "test" in rows.columns:
        refuse(pl.col("test").is_null() & pl.col("arm").is_not_null(), "the test is blank")
    if layout.row_is != "unit" and not ledger.options.cost:
        hint = f"(if the point separates thousands, pass {opt.decimal('comma')})"
        broken = (count != count.round()) | (count > MAX_UNITS)
        refuse(broken, f"is not a whole number up to 1e15 {hint}", "count")
    for total, squares in (("sum", "sum_squares"), ("covariate", "covariate_squares")):
        if squares in rows.columns and not ledger.options.cost:
            short = pl.col(squares) * count < (1 - _ROUNDING) * pl.col(total) ** 2
            problem = f"{ledger.title(squares)} is too small to be a sum of squares"
            refuse(short & (count > 0), problem)


def with_totals(
    rows: pl.DataFrame, ledger: Ledger, layout: Layout, *, signed: bool
) -> tuple[pl.DataFrame, bool]:
    """The rows with `total`, and `squares` if they are sums, and whether the outcome is yes or no.

    `signed` says that the means were written with a percent sign.
    """
    outcome, count, spreads = outcome_role(layout.columns), pl.col("count"), present(rows, *SPREADS)
    binary, unit = outcome == "successes", 1.0
    if outcome == "mean" and not spreads and len(rows):
        rate = _rate_unit(rows["mean"].drop_nulls(), ledger, ledger.place(rows)[0], signed=signed)
        binary, unit = rate is not None, rate or 1.0
    elif ledger.options.percent and not signed:
        unit = 0.01
    rows = rows.with_columns(total=pl.col(outcome) * (count * unit if outcome == "mean" else 1))

    if ledger.options.cost and layout.row_is != "sum":
        raise DistillError(
            f"{opt.cost} needs rows of sums; name their outcome with {opt.successes}"
        )
    if layout.row_is == "unit" and "count" in rows.columns:
        rows = rows.with_columns(total=pl.when(count.is_not_null()).then("total"))
        return rows.rename({"count": "denominator"}), False
    if layout.row_is != "sum":
        return rows.drop("value"), is_yes_or_no(rows["total"])
    if ledger.options.cost and not (binary or "sum_squares" in rows.columns):
        raise DistillError(
            f"{opt.cost} needs {opt.successes}, or {opt.sum} with {opt.sum_squares}, where each order's "
            "amount is squared"
        )
    if ledger.options.cost and not binary:  # it may be negative, until the spend is counted finely
        squares = pl.col("sum_squares") - pl.when(count > 0).then(
            pl.col("sum") ** 2 / count
        ).otherwise(0)
    elif "sum_squares" in rows.columns:
        squares = (pl.col("sum_squares") - pl.col("sum") ** 2 / count).clip(0)
        squares = pl.when(count > 0).then(squares).otherwise(0.0)
    elif spreads:
        spread = pl.col(spreads[0])
        variance = {"variance": spread, "std": spread**2, "standard_error": spread**2 * count}
        squares = variance[spreads[0]] * unit**2 * (count - 1).clip(0)
    else:
        return rows.with_columns(squares=pl.lit(None, pl.Float64)), binary
    no_spread = squares.is_null() & pl.col("total").is_not_null()  # such a row is of no use
    return rows.with_columns(squares=squares, count=pl.when(~no_spread).then(count)), binary


def _rate_unit(means: pl.Series, ledger: Ledger, name: str, *, signed: bool) -> float | None:
    """What makes means with no spread into rates from 0 to 1, or None if they are no rates."""
    title, asked = ledger.columns["mean"], ledger.options.percent
    fractions, percentages = means.is_between(0, 1).all(), means.is_between(0, 100).all()
    says_percent = "%" in title or bool({*names.words(title)} & {"percent", "pct", "percentage"})
    if signed:
        return 1.0 if fractions else None
    if asked and not percentages:
        raise DistillError(f"{name}: {opt.percent} needs {quoted(title)} to be from 0 to 100")
    if fractions and not asked:
        if says_percent:
            remedy = f"pass {opt.percent} if 0.5 is half a percent, or else take the percent out of its name"
            message = f"{name}: {quoted(title)} could hold fractions or percentages; {remedy}"
            raise AmbiguousError(message, {"percent": True})
        ledger.remarks.append(f"{title} as a fraction")
        return 1.0
    if percentages and (asked or says_percent or names.is_a_rate(title)):
        ledger.remarks.append(f"{title} in percent")
        return 0.01
    return None
