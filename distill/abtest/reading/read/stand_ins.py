"""An id that stands in for all who have none, such as 0000 or "guest". It is no user."""

import polars as pl

from distill.abtest.reading.cells.labels import Hashing, as_ids, as_text
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Column
from distill.abtest.reading.read.ledger import Ledger
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError
from distill.stats.checks import RETURNING_USERS

_PLACEHOLDER = (
    r"(?i)^\W*(0[-0]*|-1|9{4,}|[-f]{8,}|anon|anonymous|guest|unknown|default|missing"
    r"|nobody|logged.?out|not.?set|no.?(id|user))\W*$"
)
_BUSIEST = 5  # ids that are looked at
_SOME_USERS = 20
# The least rows that it has, and how many times as many as any other id.
_APART, _FAR_APART = (8, 2), (30, 10)


def excluded_ids(unit: Column, options: ReadOptions, hashed: Hashing = as_ids) -> pl.Series:
    """The hashes of the ids that `exclude` gives, as in user_id=0."""
    pairs = [name.partition("=") for name in options.exclude or ()]
    ids = [text for title, sign, text in pairs if sign and unit in unit.profile.matching(title)]
    cells = pl.Series(ids, dtype=pl.String)
    return hashed(cells if hashed is as_ids else cells.cast(pl.Int64, strict=False)).drop_nulls()


def without_stand_ins(
    rows: pl.DataFrame, ledger: Ledger, unit: Column, hashed: Hashing = as_ids
) -> pl.DataFrame:
    ids = excluded_ids(unit, ledger.options, hashed)
    return ledger.without(rows, rows["unit"].is_in(ids.implode()), "excluded") if len(ids) else rows


def check_for_stand_ins(
    users: pl.DataFrame, ledger: Ledger, units: dict[int, Column], *, binary: bool
) -> None:
    """Refuse an id with far more rows than any other, if it is spelt like none or is in several arms.

    Any other may be one busy user. That gets a warning, unless its rows make just one yes or no.

    Args:
        users: each one's number of `rows`, the `part` and `row` of the first, and whether they `moved`.
        units: the column of ids, by part.
    """
    busiest = users.top_k(_BUSIEST, by="rows").sort("rows", descending=True)
    apart, far_apart = _gaps(busiest, *_APART), _gaps(busiest, *_FAR_APART)
    if ledger.options.as_is or len(users) < _SOME_USERS or not apart:
        return
    ids = pl.Series([_cell(units[part], row) for part, row in busiest.select("part", "row").rows()])
    sure = [number for number in apart if ids[:number].str.contains(_PLACEHOLDER).all()]
    sure += [number for number in far_apart if busiest["moved"][:number].all()]
    if not (sure or (far_apart and not binary)):
        return
    number, title, sizes = max(sure or far_apart), ledger.columns["unit"], busiest["rows"]
    left_out = [f"{title}={each}" for each in ids[:number]]
    message = (
        f"{' '.join(ledger.place(busiest))}: the id {quoted(ids[0])} has {sizes[0]:,} rows, where other "
        f"users have at most {sizes[number]:,}, so it may stand in for all who have no id. To leave it "
        f"out, pass {opt.exclude(left_out)}. If it is one user, pass {opt.as_is} with {opt.unit(title)}"
    )
    if sure:
        raise AmbiguousError(message, {"exclude": left_out})
    ledger.warn(RETURNING_USERS, message)


def _gaps(busiest: pl.DataFrame, least: int, times: int) -> list[int]:
    """Each number of ids that stand so far above the rest."""
    sizes = busiest["rows"]
    return [at for at in range(1, len(sizes)) if sizes[at - 1] >= max(least, times * sizes[at])]


def _cell(column: Column, row: int) -> str | None:
    for (cells,) in column.profile.table.columns([column.position]):
        if row < len(cells):
            return as_text(cells).str.strip_chars()[row]
        row -= len(cells)
    return None
