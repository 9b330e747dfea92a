"""Find and fetch the columns of a table of exposures or of events."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from distill.abtest.observed import Scope
from distill.abtest.reading import names
from distill.abtest.reading.cells import labels
from distill.abtest.reading.cells.times import Times, parsed_times, settled_times
from distill.abtest.reading.guess.ignored import currency_beside
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Column, Profile, Roles
from distill.abtest.reading.read.amounts import refuse_currencies
from distill.abtest.reading.read.condensing import in_parallel
from distill.abtest.reading.read.fetching import numbered_blocks, require_usable
from distill.abtest.reading.read.rows import MOST_NAMES
from distill.base.messages import opt
from distill.base.text import clean_name, listed, quoted
from distill.errors import AmbiguousError, DistillError

ORDER = "order of "  # before an amount's role: the column whose lines repeat that amount


@dataclass(frozen=True)
class Fetched:
    """`rows` has `row`, and a column for each role but the time. An id is its hash. An arm, a segment or
    a trait is its position among that role's `names`. Measures are still as written.
    """

    profile: Profile
    columns: Roles
    rows: pl.DataFrame
    times: Times
    names: dict[str, list[str]]
    scope: Scope
    filtered: int  # rows that `where` left out

    @property
    def arms(self) -> list[str]:
        return self.names.get("arm", [])


def without_traits(columns: Roles) -> Roles:
    """A trait is fetched only to be looked at, so it is still an unused column."""
    return {role: column for role, column in columns.items() if not role.startswith("trait ")}


def one_column(
    profile: Profile, name: str | None, role: str, found: Sequence[Column]
) -> Column | None:
    """The column that the user named, or else the only one of those `found`."""
    if name is not None:
        return profile.named(name, role)
    if len(found) > 1:
        error = profile.choice(found, role)
        raise AmbiguousError(error.message, *({role: c.name} for c in found), tied=len(found))
    return found[0] if found else None


def time_column(profile: Profile, name: str | None, role: str) -> Column:
    """Of a date and a time of day that say the same, it is the finer."""
    found = (
        profile.dates or profile.batches or [c for c in profile.unused() if _counts_from_1970(c)]
    )
    named_so = [column for column in found if column in profile.batches] or found
    if len({_first_days(column) for column in named_so}) == 1:
        named_so = named_so[:1]
    if chosen := one_column(profile, name, role, named_so):
        alike = [column for column in found if _first_days(column) == _first_days(chosen)]
        return max([chosen, *alike], key=lambda column: column.distinct)
    raise DistillError(
        profile.listing(f"has no column of dates or times; name it with {opt[role]}")
    )


def _counts_from_1970(column: Column) -> bool:
    return bool(
        {"at", "time", "timestamp", "ts"} & {*column.words}
        and labels.ticks_per_second(column.cells)
    )


def _first_days(column: Column) -> tuple[str, ...]:
    return tuple(labels.as_text(labels.as_days(column.cells.head(100))))


def fetched(
    profile: Profile,
    columns: Roles,
    options: ReadOptions,
    hashed: labels.Hashing,
    *,
    of_kinds: bool = False,
) -> Fetched:
    """The rows that `where` keeps. They must be of one test, and of one metric.

    With `of_kinds`, a column that tells kinds of event apart must have one value too.
    """
    table, where = profile.table, options.where or {}
    filters = {
        profile.named(name, "where"): clean_name(str(text))
        for name, text in where.items()
        if profile.matching(name)
    }
    labelled = [x for x in columns if x in ("arm", "segment") or x.startswith("trait ")]
    unused = profile.unused(without_traits(columns))
    kinds = {c: names.kind_named(c.title, of_units=not of_kinds) for c in unused}
    mixing = [
        c
        for c, kind in kinds.items()
        if kind and c.is_label and not _is_an_id(c) and c not in filters
    ]
    amounts = [c for role, c in columns.items() if role == "value" or role.startswith("metric ")]
    currencies = {currency_beside(each, columns) for each in amounts if not options.as_is}
    money = [column for column in unused if column in currencies and column not in filters]
    wanted = columns | {
        f"other {column.position}": column for column in (*filters, *mixing, *money)
    }

    def work(block: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame, dict[str, list[str]], int]:
        require_usable(block, wanted)
        read = len(block)
        for column, text in filters.items():
            block = block.filter(labels.as_labels(block[f"other {column.position}"]) == text)
        rows, values = block.select("row", *(columns.keys() - {"time"})), {}
        for name in [*labelled, *(f"other {c.position}" for c in (*mixing, *money))]:
            codes, values[name] = _coded(block[name], [*seen[name].copy()])
            rows = rows.with_columns(codes.alias(name)) if name in labelled else rows
        rows = rows.with_columns(hashed(rows["unit"]).alias("unit")) if "unit" in columns else rows
        groups = [role for role in columns if role == "cluster" or role.startswith(ORDER)]
        rows = rows.with_columns(labels.as_ids(rows[role]).alias(role) for role in groups)
        return rows, parsed_times(block["time"]), values, read

    frames, times, read = [], [], 0
    seen: dict[str, dict[str, int]] = {name: {} for name in ("arm", *wanted)}
    for rows, own_times, values, size in in_parallel(work, numbered_blocks(table, wanted)):
        for name, found in values.items():
            codes = [seen[name].setdefault(value, len(seen[name])) for value in found]
            if name in labelled:
                known = pl.Series(name, codes, dtype=pl.Int32).cast(pl.Int16, strict=False)
                rows = rows.with_columns(known.gather(rows[name]))
        for role in ("arm", "segment"):
            if len(seen.get(role, ())) > MOST_NAMES:
                title = quoted(columns[role].title)
                raise DistillError(f"{table.name} has too many {role}s in {title}")
        frames.append(rows)
        times.append(own_times)
        read += size
    rows = pl.concat(frames, rechunk=True)
    frames.clear()
    if read and rows.is_empty():
        column = next(iter(filters))
        kept = " and ".join(f"{column.title} is {quoted(text)}" for column, text in filters.items())
        raise DistillError(
            f"{table.name} has no rows where {kept}; it has {labels.some_of(column.text)}"
        )
    for column in money:
        if len(found := [*seen[f"other {column.position}"]]) > 1:
            refuse_currencies(column, pl.concat([column.text, pl.Series(found)]), can_filter=True)
    constants = _constants(mixing, seen, kinds, options, columns.get("arm"))
    scope: Scope = {names.folded(c.title): text for c, text in constants}
    when = settled_times(times, table, columns["time"].position, rows["row"], options.date_order)
    return Fetched(
        profile, columns, rows, when, {x: [*seen[x]] for x in labelled}, scope, read - len(rows)
    )


def _coded(cells: pl.Series, known: list[str]) -> tuple[pl.Series, list[str]]:
    """Each cell's position among some labels, and those. Most blocks have only the `known` ones."""
    coded = labels.as_text(cells).cast(pl.Enum(known), strict=False)
    if coded.null_count() > cells.null_count():
        cells = labels.as_labels(cells)
        known = cells.unique(maintain_order=True).drop_nulls().head(MOST_NAMES + 1).to_list()
        coded = cells.cast(pl.Enum(known), strict=False)
    return coded.to_physical(), known


def _is_an_id(column: Column) -> bool:
    """As "event_id" is."""
    return column.distinct > len(column.cells) / 2 > 3


def _constants(
    columns: Sequence[Column],
    seen: Mapping[str, Mapping[str, int]],
    kinds: Mapping[Column, str | None],
    options: ReadOptions,
    arm: Column | None,
) -> Iterator[tuple[Column, str]]:
    for column in columns:
        values = [*seen[f"other {column.position}"]]
        repeats_the_arm = len(values) == len(seen["arm"]) and not column.is_shared_by(arm)
        if len(values) == 1:
            yield column, values[0]
        elif values and not (options.as_is or repeats_the_arm):
            what = "tests" if kinds[column] == "test" else "metrics or kinds of event"
            raise AmbiguousError(
                f"{column.profile.table.name}: {quoted(column.title)} names several {what} "
                f"({listed([*map(quoted, values)], 8)}); pick one with {opt.where}, or pass {opt.as_is} "
                "if all count",
                {"where": {column.name: values[0]}},
            )
