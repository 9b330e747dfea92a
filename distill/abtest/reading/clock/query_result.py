"""The result of the query that `distill sql` prints. Its columns say how to read it."""

from datetime import timedelta

import polars as pl

from distill.abtest.observed import Clock
from distill.abtest.reading.cells.labels import as_days, as_labels, as_text
from distill.abtest.reading.cells.numbers import parse_numbers
from distill.abtest.reading.cells.times import EPOCH, MICROSECOND, parsed_times, settled_times
from distill.abtest.reading.clock.prepared import Prepared
from distill.abtest.reading.clock.windows import ALIKE_IN_AGE
from distill.abtest.reading.names import folded
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.read.ledger import Ledger
from distill.abtest.reading.read.units import note_who_moved, note_who_was_tied
from distill.abtest.reading.scope import filters_of
from distill.abtest.reading.table import Table, first_true, in_memory
from distill.base.messages import opt
from distill.base.text import quoted
from distill.base.times import length_in_words
from distill.errors import DistillError
from distill.stats.checks import READING

COUNTS = ("units", "pending_units", "moved_units", "tied_units", "window_seconds")
COLUMNS = ("day", "arm", *COUNTS, "pending_until", "as_of")  # and two for each metric
COVARIATE = ("covariate_sum", "covariate_squared", "covariate_product")


def is_a_query_result(table: Table) -> bool:
    return {*map(folded, table.header)} >= {*map(folded, COLUMNS)}


def query_result(table: Table, options: ReadOptions, metrics: list[str]) -> Prepared:
    """The first metric is the outcome. Each has its sum, and its sum of squares."""
    profile = Profile(table)
    blocks = zip(*table.columns(range(len(table.header))), strict=True)
    cells = {folded(c.title): pl.concat(x) for c, x in zip(profile.columns, blocks, strict=True)}
    ledger = Ledger(options, (), [table], {"unit": "unit"})
    cells, rows = _filtered(cells, table, ledger)
    sums = [
        c.title[:-4]
        for c in profile.columns
        if folded(f"{c.title[:-4]} squared") in cells and c.title.lower().endswith("_sum")
    ]
    measured = [name for name in sums if name.lower() != "covariate"]
    if not (measured and len(rows)):
        raise DistillError(
            profile.listing("is the result of `distill sql`, but has no rows or no outcomes")
        )

    def numbers(name: str, role: str = "sum") -> pl.Series:
        found = parse_numbers(table, {role: cells[folded(name)]}, rows, options.decimal)[role]
        return found.fill_null(0)

    def latest(name: str) -> int | None:
        position = profile.named(name, "batch").position
        times = settled_times(
            [parsed_times(cells[folded(name)])], table, position, rows, options.date_order
        )
        return times.shown.max()  # type: ignore[return-value]

    units, pending, moved, tied, seconds = (numbers(name, "count") for name in COUNTS)
    window = timedelta(seconds=min(seconds[0], 1e9)) if seconds[0] > 0 else None
    as_of, until = (
        None if x is None else EPOCH + x * MICROSECOND
        for x in map(latest, ("as_of", "pending_until"))
    )
    if as_of is None or pending.lt(0).any() or (pending.sum() and not (until and window)):
        raise DistillError(
            f"{table.name} is the result of `distill sql`, but its times or pending units are damaged"
        )
    if options.window_length not in (None, window):
        own = f"a window of {length_in_words(window)}" if window else "no window"
        raise DistillError(
            f"{table.name} was made with {own}; make it again with {opt.window(options.window)}"
        )

    if options.exported_at and options.exported_at.replace(tzinfo=None) != as_of:
        raise DistillError(f"{table.name} has its own time, {as_of}; leave out {opt.as_of}")

    columns = {"arm": cells["arm"], "day": as_text(as_days(cells["day"])), "units": units}
    if (again := first_true(pl.DataFrame(columns).drop("units").is_duplicated())) is not None:
        raise table.error(rows[again], "its arm and day come twice; give the latest result alone")
    outcome = _named(options.value, measured, profile) if options.value else measured[0]
    wanted = {outcome: outcome} | {name: _named(name, measured, profile) for name in metrics}
    for title, name in wanted.items():
        total, squares = numbers(f"{name}_sum"), numbers(f"{name}_squared")
        columns[title] = total
        if not (total.equals(squares) and (total == total.round()).all()):  # else it is yes or no
            columns[f"{title} squared"] = squares
    roles = {"arm": "arm", "batch": "day", "count": "units"}
    is_amount = f"{outcome} squared" in columns
    roles |= (
        {"sum": outcome, "sum_squares": f"{outcome} squared"}
        if is_amount
        else {"successes": outcome}
    )
    if all(folded(name) in cells for name in COVARIATE):
        columns |= {name: numbers(name) for name in COVARIATE}
        roles |= dict(
            zip(("covariate", "covariate_squares", "covariate_product"), COVARIATE, strict=True)
        )
    elif options.covariate:
        raise DistillError(
            f"{table.name} has no covariate; make it again with {opt.covariate(options.covariate)}"
        )

    ledger.checks += [ALIKE_IN_AGE] if window else []
    note_who_was_tied(table.name, int(tied.sum()), ledger)
    note_who_moved(table.name, int(moved.sum()), int((units + pending).sum()), ledger)
    known = {"clock": Clock(as_of, True, window, until), "checks": ledger.checks}
    plain = in_memory([*columns.values()])
    stand_in = Table(
        table.name,
        [*columns],
        plain,
        lambda at: table.locate(rows[at]),
        weights={"pending": pending},
    )
    return Prepared(stand_in, roles, known, len(rows), dict(ledger.left_out))


def _filtered(
    cells: dict[str, pl.Series], table: Table, ledger: Ledger
) -> tuple[dict[str, pl.Series], pl.Series]:
    """The cells that `where` keeps, and their rows. A log may keep a filter that the query now applies."""
    rows = pl.int_range(len(cells["day"]), eager=True)
    for name, text in filters_of(ledger.options.where).items():
        if name in cells:
            kept = (as_labels(cells[name]) == text).fill_null(False)
            cells, rows = {key: each.filter(kept) for key, each in cells.items()}, rows.filter(kept)
        else:
            ledger.warn(
                READING,
                f"{table.name} has no column {quoted(name)}, so the query must apply {opt.where}",
            )
    return cells, rows


def _named(name: str, measured: list[str], profile: Profile) -> str:
    for each in measured:
        if folded(name) in (folded(each), folded(f"{each} sum")):
            return each
    raise DistillError(
        profile.listing(f"has no sums of {name}; make it again with {opt.metric([name])}")
    )
