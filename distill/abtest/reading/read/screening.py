"""Leave out the rows that are no results: empty ones, headers, those filtered out, and those of no arm."""

import re
from collections.abc import Mapping

import polars as pl

from distill.abtest.reading.cells.labels import as_labels, some_of
from distill.abtest.reading.cells.numbers import BLANKS, YES_OR_NO
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.names import MEASURES
from distill.abtest.reading.read.ledger import Ledger, mask_of, present, rows_in
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.base.text import clean_name, listed, quoted
from distill.errors import AmbiguousError, DistillError
from distill.stats.checks import ROWS_LEFT_OUT

_MOST_HEADERS = 3  # below the first
_FEW_BLANKS = 0.25  # of the rows; with more, a blank arm may mean "the same as above"
# What analytics tools list beside the arms, for users of several arms or of none.
BUCKET = re.compile(
    r"\$\$?[a-z_]+|__[a-z_]+__|[(<\[](not set|none|null|other|others|unknown|blank|empty|no value)[)>\]]"
    r"|multiple([ _](variants|variations|exposures))?|mixed[ _](group|exposure)|unassigned|undefined"
    r"|not[ _](set|assigned|bucketed|enrolled|exposed|in[ _](experiment|test))|excluded|ineligible|--",
    re.IGNORECASE,
)
IF_AN_ARM = f"if it is an arm, list every arm with {opt.arms}"


def without_empty_rows(rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    empty = pl.repeat(True, len(rows), eager=True)
    for cells in rows.select(columns):
        blank = cells.str.strip_chars() == "" if cells.dtype == pl.String else cells.is_null()
        empty &= blank.fill_null(True)
        if not empty.any():
            return rows
    return rows.filter(~empty)


def without_headers(rows: pl.DataFrame, ledger: Ledger, layout: Layout) -> pl.DataFrame:
    """Drop a survey's extra header rows, and the headers of files that were joined end to end."""
    measure, in_words = present(rows, *MEASURES)[0], ledger.options.success is not None
    if rows[measure].dtype != pl.String:
        return rows
    head = rows.head(_MOST_HEADERS + 1).select(present(rows, *layout.columns)).cast(pl.String)
    last = [at for at, row in enumerate(head.rows()) if '"ImportId"' in str(row)]  # from Qualtrics
    extra = last[0] + 1 if last else 0 if in_words else _worded_rows(rows, head)
    if extra:
        said = "" if last else "that look like more of the header"
        rows = ledger.without(rows, rows["row"] < rows["row"][0] + extra, "header", said)
    # One cell is not enough: an outcome "y" may stand in a column "y".
    may_be_data = in_words or layout.columns[measure].title.lower() in YES_OR_NO
    if "arm" not in rows.columns and may_be_data:
        return rows
    header, roles = layout.profile.table.header, present(rows, measure, "arm")
    titles = {role: header[layout.columns[role].position] for role in roles}
    again = [pl.col(role).cast(pl.String) == title for role, title in titles.items()]
    return ledger.without(rows, mask_of(rows, pl.all_horizontal(again)), "header")


def _worded_rows(rows: pl.DataFrame, head: pl.DataFrame) -> int:
    """How many of the first rows have no number where one belongs, and no arm that later rows have."""
    later = rows.slice(_MOST_HEADERS, 1000)
    arms = set(later["arm"].cast(pl.String)) if "arm" in rows.columns else set()

    def is_wording(row: Mapping[str, str | None]) -> bool:
        cells = [(row[role] or "").strip().lower() for role in MEASURES if role in row]
        known = any(cell in (*BLANKS, *YES_OR_NO) or re.search(r"^\d|\d$", cell) for cell in cells)
        return not known and row.get("arm") not in arms

    data = [at for at, row in enumerate(head.rows(named=True)) if not is_wording(row)]
    return data[0] if data and len(rows) > 2 else 0


def filtered(rows: pl.DataFrame, ledger: Ledger, table: Table) -> pl.DataFrame:
    """The rows that --hidden-rows and --where keep."""
    if ledger.options.hidden_rows == "skip":
        rows = ledger.without(rows, rows["row"].is_in(list(table.hidden_rows)), "hidden")
    for name, text in (ledger.options.where or {}).items():
        cells = as_labels(rows[f"where {name}"])
        other = cells.ne_missing(clean_name(str(text)))
        if other.all():
            problem = f"has no rows where {name} is {quoted(text)}; it has {some_of(cells)}"
            raise DistillError(f"{table.name} {problem}")
        if cells.has_nulls() and cells.n_unique() == 2:
            message = (
                f"{opt.where} left out {rows_in(rows, cells.is_null()):,} row(s) in which {quoted(name)} "
                "is blank; if it is blank where nothing happened, their units belong in the count"
            )
            ledger.warn(ROWS_LEFT_OUT, f"{table.name}: {message}")
        rows = ledger.without(rows, other, "filtered").drop(f"where {name}")
    return rows


def without_buckets(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A bucket's name is an arm if the user lists it, or if two arms would not be left without it."""
    arms = rows["arm"].unique(maintain_order=True).drop_nulls().to_list()
    buckets = [name for name in arms if name not in ledger.arms and BUCKET.fullmatch(name)]
    if not buckets or len(arms) - len(buckets) < 2:
        return rows
    said = f"of {listed([*map(quoted, buckets)])}, which looks like a bucket and no arm"
    return ledger.without(rows, rows["arm"].is_in(buckets), "no arm", said, IF_AN_ARM)


def without_blank_arms(rows: pl.DataFrame, ledger: Ledger, layout: Layout) -> pl.DataFrame:
    """A few units were never enrolled. An event with an id belongs to its user, whose arm is known."""
    if not rows["arm"].has_nulls():
        return rows
    measured = pl.all_horizontal(pl.col(present(rows, *MEASURES)).is_not_null())
    blank = pl.col("arm").is_null() & measured
    if "unit" in rows.columns:
        blank &= pl.col("unit").is_null() | (pl.col("arm").count().over("unit") == 0)
    mask = mask_of(rows, blank)
    few = layout.row_is == "unit" and rows_in(rows, mask) < _FEW_BLANKS * rows_in(rows)
    if mask.any() and not few and ledger.options.blank != "skip":
        remedy = f"fill it in, or pass {opt.blank('skip')} to leave such rows out"
        error = ledger.error(rows.filter(mask), f"the arm is blank; {remedy}")
        raise AmbiguousError(error.message, {"blank": "skip"})
    return ledger.without(rows, mask, "blank arm", "with no arm")
