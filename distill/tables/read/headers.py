"""Header rows among the data: a survey's extra ones, and those of files joined end to end."""

from collections.abc import Mapping

import polars as pl

from distill.tables.cells.numbers import BLANKS
from distill.tables.names import MEASURES
from distill.tables.read.ledger import Ledger
from distill.tables.table import Table

_MOST_EXTRA = 3
_YES_OR_NO = ("true", "false", "yes", "no", "t", "f", "y", "n")


def without_headers(
    rows: pl.DataFrame, ledger: Ledger, table: Table, layout: Mapping[str, int]
) -> pl.DataFrame:
    role = next(role for role in MEASURES if role in layout)
    if rows[role].dtype != pl.String:
        return rows
    extra, sure = _extra_header_rows(rows, layout, numeric=ledger.options.success is None)
    if extra:
        said = None if sure else "that look like more of the header"
        rows = ledger.without(rows, rows["row"] < rows["row"][0] + extra, "header", said)
    # One cell is not enough: an outcome "y" may stand in a column "y".
    again = rows[role] == table.header[layout[role]]
    if "arm" in layout:
        again &= rows["arm"].cast(pl.String) == table.header[layout["arm"]]
    elif ledger.options.success is not None or table.title(layout[role]).lower() in _YES_OR_NO:
        return rows
    return ledger.without(rows, again, "header", None)


def _extra_header_rows(
    rows: pl.DataFrame, layout: Mapping[str, int], *, numeric: bool
) -> tuple[int, bool]:
    """How many follow the header, and whether that is certain. Qualtrics ends them with import ids."""
    head = (
        rows.head(_MOST_EXTRA + 1)
        .select(pl.col(role).cast(pl.String) for role in layout if role in rows.columns)
        .rows(named=True)
    )
    for index, row in enumerate(head):
        if any('"ImportId"' in (cell or "") for cell in row.values()):
            return index + 1, True

    def is_wording(row: Mapping[str, str | None]) -> bool:
        """No number where one belongs, and no arm that the data have."""
        cells = [(row[role] or "").strip().lower() for role in MEASURES if role in row]
        worded = all(cell not in (*BLANKS, *_YES_OR_NO) for cell in cells)
        digits = any(cell[:1].isdigit() or cell[-1:].isdigit() for cell in cells)
        return worded and not digits and ("arm" not in row or row["arm"] not in later_arms)

    if (
        not numeric
        or len(rows) < 3
        or any((head[0][r] or "")[:1].isdigit() for r in MEASURES if r in layout)
    ):
        return 0, True
    later_arms = (
        set(rows["arm"].cast(pl.String).slice(_MOST_EXTRA, 1000)) if "arm" in layout else set()
    )
    extra = next((index for index, row in enumerate(head) if not is_wording(row)), 0)
    return extra, False
