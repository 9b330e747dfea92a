"""Settle the column for each role from the options and the columns' names.

A guess that rests on a name is sure. Where names do not tell, `by_content` suggests some options.
"""

import os
import re
from pathlib import PurePath

import polars as pl

from distill.errors import AmbiguousError, DistillError
from distill.experiment.options import flag
from distill.tables import names
from distill.tables.cells.batches import are_dates
from distill.tables.cells.labels import as_days, as_text, is_usable
from distill.tables.guess import by_content, failures, frequencies, sums
from distill.tables.guess.layout import Layout, Roles
from distill.tables.guess.metrics import covariate_columns
from distill.tables.names import MEASURES, ROLES, SPREADS
from distill.tables.options import ReadOptions
from distill.tables.profile import Profile
from distill.tables.table import Table
from distill.text import clean_name, quoted

_OUTCOMES = (
    "use --value for a row per unit, or --count with --successes, "
    "or --count with --mean and --variance or --std, or --count with --sum"
)


def guess(table: Table, options: ReadOptions, *, needs_arm: bool) -> list[Layout]:
    """One layout, or one for each arm of a table that holds them side by side."""
    given = {role: name for role in ROLES if (name := getattr(options, role)) is not None}
    measures = [role for role in given if role in MEASURES]
    lists = {r: given[r].split(",") for r in measures if not names.matches(table, given[r])}
    width = max(map(len, lists.values()), default=1)
    if width > 1 and ("arm" in given or any(len(lists.get(r, ())) != width for r in measures)):
        problem = (
            "can hold arms side by side only with no --arm, and a column for each in every list"
        )
        raise DistillError(names.listing(table, problem))
    found = [
        _roles(
            table,
            given | {r: each[i] for r, each in lists.items()},
            options,
            needs_arm and width == 1,
        )
        for i in range(width)
    ]
    if any(roles.keys() != found[0].keys() for roles in found):
        problem = "has arms side by side whose columns are not of one kind; name each role's list"
        raise DistillError(names.listing(table, problem))
    stem = PurePath(re.sub(r"\.(gz|bz2|xz)$", "", table.name)).stem
    arms = _arms_in_titles(table, found) if width > 1 else [clean_name(table.own_arm or stem)]
    counted = "count" in found[0] and "unit" not in found[0]
    running = counted and not options.as_is and names.says_running(table.header[found[0]["count"]])
    return [
        Layout(roles, arm, running or options.cumulative)
        for roles, arm in zip(found, arms, strict=True)
    ]


def _arms_in_titles(table: Table, found: list[Roles]) -> list[str]:
    """count_c and count_t are the arms c and t. "Red visitors" beside "Red orders" is Red."""
    first, *others = (role for role in MEASURES if role in found[0])
    titles = [names.distinct_name(table, roles[first]) for roles in found]
    shared = os.path.commonprefix(titles)  # noqa: RUF071 (text, not paths)
    arms = [title[max(map(shared.rfind, "_ .")) + 1 :] or title for title in titles]
    if not others:
        return arms
    trimmed = []
    for arm, roles in zip(arms, found, strict=True):
        beside = names.words(names.distinct_name(table, roles[others[0]]))
        ends = [word.end() for word in re.finditer(r"[^\W_]+", arm) if word[0].casefold() in beside]
        trimmed.append(arm[: ends[-1]] if ends and names.words(arm)[-1] not in beside else arm)
    return trimmed if len(set(trimmed)) == len(arms) else arms


def _roles(table: Table, given: dict[str, str], options: ReadOptions, needs_arm: bool) -> Roles:
    found = {role: names.position(table, name, flag(role)) for role, name in given.items()}
    found |= covariate_columns(table, options, of_sums=False)
    for role, column in found.items():
        if (other := next(r for r in found if found[r] == column)) != role:
            raise DistillError(f"{flag(other)} and {flag(role)} name the same column")
    _require_one_outcome(found, options)
    has_arm = not needs_arm or _find(table, found, "arm")
    profile, named = Profile(table, found.get("arm")), dict(found)
    if options.success is not None and "value" not in found:
        found |= by_content.holding(profile, options.success, found)
    try:
        has_outcome = _find_outcome(profile, found, options)
    except AmbiguousError:
        if has_arm:
            raise
        has_outcome = False  # what a row is cannot be judged before its arm is known
    if not (has_arm and has_outcome):
        _require_a_header(profile)
        problem = f"has no obvious outcome; {_OUTCOMES}"
        problem = problem if has_arm else "has no obvious arm column; name it with --arm"
        known = found if has_outcome else named
        likely, others = by_content.suggestions(profile, known, options, needs_arm=not has_arm)
        raise AmbiguousError(names.listing(table, problem) + others, *likely)

    if "sum" in found and not found.keys() & {"sum_squares", *SPREADS}:
        found |= sums.spread_beside(table, found["sum"], found.values())
    of_units = "count" not in found or "unit" in found
    if not of_units:
        found |= covariate_columns(table, options, of_sums=True, taken=found)
    if "batch" not in found and (batches := _batch_columns(profile, found, of_units)):
        found["batch"] = batches[0]
    units = [column for column in profile.named_units if column not in found.values()]
    if units and not (found.keys() & {"count", "unit"} or options.as_is):
        found["unit"] = units[0]
    return found


def _require_a_header(profile: Profile) -> None:
    """Numbers that stand over numbers are a first row of data, unless they are a crosstab's 0 and 1."""
    table = profile.table
    numeric = [table.title(at) for at in profile.unused(()) if profile.numbers(at) is not None]
    worded = any(re.search(r"[^\W\d]", title) for title in numeric)
    known = names.KNOWN.intersection(map(names.folded, table.header))
    if numeric and not (worded or known or any(failures.pairs(profile))):
        problem = "seems to have no header; add a first row that names its columns"
        raise DistillError(names.listing(table, problem))


def _batch_columns(profile: Profile, found: Roles, of_units: bool) -> list[int]:
    """The obvious ones, the finest first. Beside a unit, a "time" that is no date is an outcome."""

    def usable(column: int) -> bool:
        if column in found.values() or column >= len(profile.sample):
            return False
        cells = profile.sample[column]
        if not is_usable(cells.dtype) or cells.dtype == pl.Time:
            return False
        if not of_units or names.folded(profile.table.header[column]) not in ("time", "hour"):
            return True
        return are_dates(as_text(as_days(cells.drop_nulls().head(20))).drop_nulls().to_list())

    return sorted(filter(usable, profile.batches), key=lambda at: -profile.sample[at].n_unique())


def _find(table: Table, found: Roles, role: str, *, nearly: bool = False) -> bool:
    """Fill in the role if a name makes it obvious, and say whether it is filled."""
    if role not in found:
        candidates = names.obvious(table, role, found.values())
        if nearly and not candidates:
            candidates = names.similar(table, role, found.values())
        if len(candidates) > 1:
            raise names.choice(table, candidates, flag(role))
        found.update((role, column) for column in candidates)
    return role in found


def _require_one_outcome(found: Roles, options: ReadOptions) -> None:
    spreads = found.keys() & {"sum_squares", *SPREADS}
    outcomes = found.keys() & {"value", "successes", "mean", "sum"}
    if len(outcomes) > 1 or len(spreads) > 1 or (spreads and outcomes & {"value", "successes"}):
        raise DistillError(f"the outcome is given in more than one way; {_OUTCOMES}")
    if options.success is not None and outcomes - {"value"}:
        raise DistillError("--success names one value of the --value column, so it needs --value")


def _find_outcome(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    table = profile.table
    if found.keys() & {"successes", "mean", "sum", "sum_squares", *SPREADS}:
        return _find(table, found, "count", nearly=True) and _find_summed(profile, found, options)
    of_units = "value" in found or options.success is not None
    if "count" in found or not (of_units or "unit" in found):
        if _find(table, found, "count") and (of_units or _find_summed(profile, found, options)):
            return not of_units or _find(table, found, "value")
        if options.count is not None:
            return _find(table, found, "value") and _counted(profile, found, options)
        found.pop("count", None)
    if _find(table, found, "value"):
        _look_for_a_count(profile, found, options)
        return True
    return _find(table, found, "count", nearly=True) and (
        _find_summed(profile, found, options) or _find_sum_by_its_squares(table, found)
    )


def _find_sum_by_its_squares(table: Table, found: Roles) -> bool:
    """A name such as "revenue_sum" is the outcome, if its squares stand beside it.

    One that has a product beside it too is a covariate's.
    """
    folded = set(map(names.folded, table.header))
    candidates = [
        column
        for column, name in enumerate(table.header)
        if column not in found.values()
        and {"sum", "total"}.intersection(names.words(name))
        and f"{sums.stem(name)}product" not in folded
        and "sum_squares" in sums.spread_beside(table, column, [column, *found.values()])
    ]
    if len(candidates) > 1:
        raise names.choice(table, candidates, "--sum")
    found.update(("sum", column) for column in candidates)
    return bool(candidates)


def _find_summed(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    """The outcome beside a count, in a table whose rows sum up units."""
    table = profile.table
    if "sum" in found or "sum_squares" in found:
        if not _find(table, found, "sum") and _find(table, found, "value"):
            found["sum"] = found.pop("value")
        return "sum" in found
    wants_mean = bool(found.keys() & {"mean", *SPREADS}) or options.percent
    if "successes" in found or (not wants_mean and _find(table, found, "successes")):
        if not options.as_is and frequencies.of_yes_and_no(profile, found):
            found["value"] = found.pop("successes")
        return True
    if _find(table, found, "mean"):
        if not found.keys() & set(SPREADS):
            any(_find(table, found, role) for role in SPREADS)
        return True
    return not wants_mean and (
        _find(table, found, "sum") or _find(table, found, "successes", nearly=True)
    )


def _look_for_a_count(profile: Profile, found: Roles, options: ReadOptions) -> None:
    """A column of outcomes looks like a row per unit. An unused count beside it may say otherwise."""
    if options.as_is or "unit" in found or profile.named_units:
        return
    table, taken = profile.table, found.values()
    counts = names.obvious(table, "count", taken) or names.similar(table, "count", taken)
    summing = [
        count
        for count in counts
        if frequencies.of_values(profile, found | {"count": count})
        or sums.rows_are_sums(profile, found | {"count": count})
    ]
    if len(summing) > 1:
        raise names.choice(table, summing, "--count")
    if summing:
        found["count"] = summing[0]
        _counted(profile, found, options)


def _counted(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    """A `value` beside a count is what each of those units had, or else what they had together."""
    if "unit" in found or options.success is not None or frequencies.of_values(profile, found):
        return True
    column = found.pop("value")
    if (role := sums.role_beside_a_count(profile, column, found["count"])) is None:
        count, title = (names.distinct_name(profile.table, at) for at in (found["count"], column))
        raise AmbiguousError(
            f"{profile.table.name}: beside the count {quoted(count)}, {quoted(title)} could be a sum, a mean "
            "or each unit's outcome; pass it as --successes, --sum or --mean, or as --value with --count",
            *({"count": count, each: title, "value": None} for each in ("successes", "sum")),
        )
    found[role] = column
    return True
