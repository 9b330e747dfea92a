"""Settle the column for each role, from the options, the columns' names and the table's structure."""

from distill.errors import DistillError
from distill.experiment.options import flag
from distill.tables import columns
from distill.tables.cells.labels import is_usable
from distill.tables.columns import MEASURES, ROLES, SPREADS
from distill.tables.meaning import frequencies, sums
from distill.tables.meaning.mixtures import kind_named
from distill.tables.options import ReadOptions
from distill.tables.structure import Structure
from distill.tables.table import Table
from distill.text import quoted

Layout = dict[str, int]
_OUTCOMES = (
    "use --value for a row per unit, or --count with --successes, "
    "or --count with --mean and --variance or --std, or --count with --sum"
)


def layouts(table: Table, options: ReadOptions, *, needs_arm: bool) -> list[Layout]:
    """One layout, or one for each arm of a table that holds them side by side."""
    given = {role: name for role in ROLES if (name := getattr(options, role)) is not None}
    measures = [role for role in given if role in MEASURES]
    lists = {r: given[r].split(",") for r in measures if not columns.matches(table, given[r])}
    width = max(map(len, lists.values()), default=1)
    if width == 1:
        return [_layout(table, given, options, needs_arm)]
    if "arm" in given or any(len(lists.get(role, ())) != width for role in measures):
        raise columns.listing(
            table,
            "can hold arms side by side only with no --arm, and a column for each in every list",
        )
    return [
        _layout(table, given | {role: names[i] for role, names in lists.items()}, options, False)
        for i in range(width)
    ]


def _layout(table: Table, given: dict[str, str], options: ReadOptions, needs_arm: bool) -> Layout:
    found = {role: columns.position(table, name, flag(role)) for role, name in given.items()}
    for role, column in found.items():
        if (other := next(r for r in found if found[r] == column)) != role:
            raise DistillError(f"{flag(other)} and {flag(role)} name the same column")
    if needs_arm and not _find(table, found, "arm"):
        raise columns.listing(table, "has no obvious arm column; name it with --arm")
    _require_one_outcome(found, options)
    structure = Structure(table, found.get("arm"))
    if not _find_outcome(structure, found, options):
        raise columns.listing(table, f"has no obvious outcome; {_OUTCOMES}{_several_tests(table)}")
    if "sum" in found and not found.keys() & {"sum_squares", *SPREADS}:
        found |= sums.spread_beside(table, found["sum"], found.values())
    return found


def _several_tests(table: Table) -> str:
    """The next thing that would be refused, so that one try mends both."""
    titles = [
        quoted(table.title(column))
        for column, cells in enumerate(table.sample)
        if kind_named(table.header[column], of_units=True)
        and is_usable(cells.dtype)
        and cells.n_unique() > 1
    ]
    return f"; and pick one value of {' and '.join(titles)} with --where" if titles else ""


def _find(table: Table, found: Layout, role: str, *, nearly: bool = False) -> bool:
    """Fill in the role if a name makes it obvious, and say whether it is filled."""
    if role not in found:
        candidates = columns.obvious(table, role, found.values())
        if nearly and not candidates:
            candidates = columns.similar(table, role, found.values())
        if len(candidates) > 1:
            raise columns.choice(table, candidates, flag(role))
        found.update((role, column) for column in candidates)
    return role in found


def _require_one_outcome(found: Layout, options: ReadOptions) -> None:
    spreads = found.keys() & {"sum_squares", *SPREADS}
    outcomes = found.keys() & {"value", "successes", "mean", "sum"}
    if len(outcomes) > 1 or len(spreads) > 1 or (spreads and outcomes & {"value", "successes"}):
        raise DistillError(f"the outcome is given in more than one way; {_OUTCOMES}")
    if options.success is not None and outcomes - {"value"}:
        raise DistillError("--success names one value of the --value column, so it needs --value")


def _find_outcome(structure: Structure, found: Layout, options: ReadOptions) -> bool:
    table = structure.table
    if found.keys() & {"successes", "mean", "sum", "sum_squares", *SPREADS}:
        return _find(table, found, "count", nearly=True) and _find_summed(structure, found, options)
    of_units = "value" in found or options.success is not None
    if "count" in found or not (of_units or "unit" in found):
        if _find(table, found, "count") and (of_units or _find_summed(structure, found, options)):
            return not of_units or _find(table, found, "value")
        if options.count is not None:
            return _find(table, found, "value") and _counted(structure, found, options)
        found.pop("count", None)
    if _find(table, found, "value"):
        _look_for_a_count(structure, found, options)
        return True
    return _find(table, found, "count", nearly=True) and (
        _find_summed(structure, found, options) or _find_sum_by_its_squares(table, found)
    )


def _find_sum_by_its_squares(table: Table, found: Layout) -> bool:
    """A name such as "revenue_sum" is the outcome, if its squares stand beside it."""
    candidates = [
        column
        for column, name in enumerate(table.header)
        if column not in found.values()
        and {"sum", "total"}.intersection(columns.words(name))
        and "sum_squares" in sums.spread_beside(table, column, [column, *found.values()])
    ]
    if len(candidates) > 1:
        raise columns.choice(table, candidates, "--sum")
    found.update(("sum", column) for column in candidates)
    return bool(candidates)


def _find_summed(structure: Structure, found: Layout, options: ReadOptions) -> bool:
    """The outcome beside a count, in a table whose rows sum up units."""
    table = structure.table
    if "sum" in found or "sum_squares" in found:
        if not _find(table, found, "sum") and _find(table, found, "value"):
            found["sum"] = found.pop("value")
        return "sum" in found
    wants_mean = bool(found.keys() & {"mean", *SPREADS}) or options.percent
    if "successes" in found or (not wants_mean and _find(table, found, "successes")):
        if not options.as_is and frequencies.of_yes_and_no(structure, found):
            found["value"] = found.pop("successes")
        return True
    if _find(table, found, "mean"):
        if not found.keys() & set(SPREADS):
            any(_find(table, found, role) for role in SPREADS)
        return True
    return not wants_mean and (
        _find(table, found, "sum") or _find(table, found, "successes", nearly=True)
    )


def _look_for_a_count(structure: Structure, found: Layout, options: ReadOptions) -> None:
    """A column of outcomes looks like a row per unit. An unused count beside it may say otherwise."""
    if options.as_is or "unit" in found or structure.named_units:
        return
    table, taken = structure.table, found.values()
    counts = columns.obvious(table, "count", taken) or columns.similar(table, "count", taken)
    summing = [
        count
        for count in counts
        if frequencies.of_values(structure, found | {"count": count})
        or sums.rows_are_sums(structure, found | {"count": count})
    ]
    if len(summing) > 1:
        raise columns.choice(table, summing, "--count")
    if summing:
        found["count"] = summing[0]
        _counted(structure, found, options)


def _counted(structure: Structure, found: Layout, options: ReadOptions) -> bool:
    """A `value` beside a count is what each of those units had, or else what they had together."""
    if "unit" in found or options.success is not None or frequencies.of_values(structure, found):
        return True
    column = found.pop("value")
    found[sums.role_beside_a_count(structure, column, found["count"])] = column
    return True
