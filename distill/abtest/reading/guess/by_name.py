"""Settle the column for each role from the options and the columns' names.

A guess that rests on a name is sure. Where names do not tell, `by_content` suggests some options.
"""

import re
from collections.abc import Sequence
from pathlib import PurePath

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.batches import are_dates
from distill.abtest.reading.cells.labels import as_days, as_labels, as_text, is_usable
from distill.abtest.reading.guess import by_content, companions, ignored, row_kinds, scores
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.guess.side_by_side import arms_in_titles
from distill.abtest.reading.names import MEASURES, OUTCOMES, ROLES, SPREADS
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Column, Profile, Roles
from distill.base.messages import opt
from distill.base.text import clean_name, quoted
from distill.errors import AmbiguousError, DistillError

_WAYS = (
    f"use {opt.value} for a row per unit, or {opt.count} with {opt.successes}, "
    f"or {opt.count} with {opt.mean} and {opt.variance} or {opt.std}, or {opt.count} with {opt.sum}"
)
_SQUARES = {"sum_squares", *SPREADS}


def guess(
    profile: Profile, options: ReadOptions, arms: Sequence[str], *, needs_arm: bool
) -> list[Layout]:
    """One layout, or one for each arm of a table that holds them side by side."""
    given = _names_for_each_arm(profile, options)
    named = {column for name in names.asked_for(options) for column in profile.matching(name)}
    left = [column for column in profile.unused() if column not in named]
    # The one column that the user did not name is the arm, if it holds the arms that they did.
    is_sole = needs_arm and arms and len(left) == len(given) == 1 and left[0].is_label
    if is_sole and not profile.obvious("arm") and {*arms} <= {*as_labels(left[0].cells)}:
        given[0].setdefault("arm", left[0].name)
    found = [_roles(profile, g, named, options, needs_arm and len(given) == 1) for g in given]
    if any(roles.keys() != found[0].keys() for roles in found):
        problem = "has arms side by side whose columns are not of one kind; name each role's list"
        raise DistillError(profile.listing(problem))
    stem = PurePath(re.sub(r"\.(gz|bz2|xz)$", "", profile.table.name)).stem
    own_arm = clean_name(profile.table.own_arm or stem)
    titles = arms_in_titles(found) if len(found) > 1 else [own_arm]
    counted = "count" in found[0] and "unit" not in found[0] and not options.as_is
    running = options.cumulative or (counted and names.says_running(found[0]["count"].title))
    return [Layout(profile, roles, arm, running) for roles, arm in zip(found, titles, strict=True)]


def _names_for_each_arm(profile: Profile, options: ReadOptions) -> list[dict[str, str]]:
    """The names that the options give, by role. Lists of measures make one such set for each arm."""
    given = {role: name for role in ROLES if (name := getattr(options, role)) is not None}
    measures = {role: name for role, name in given.items() if role in MEASURES}
    lists = {role: [x] if profile.matching(x) else x.split(",") for role, x in measures.items()}
    widths = set(map(len, lists.values())) or {1}
    if widths != {1} and ("arm" in given or len(widths) > 1):
        needs = f"with no {opt.arm}, and a column for each in every list"
        raise DistillError(profile.listing(f"can hold arms side by side only {needs}"))
    return [given | {role: each[i] for role, each in lists.items()} for i in range(max(widths))]


def _roles(
    profile: Profile,
    given: dict[str, str],
    asked: set[Column],
    options: ReadOptions,
    needs_arm: bool,
) -> Roles:
    """The columns that were `asked` for, for any arm, are never taken for a date or an id."""
    found = {role: profile.named(name, role) for role, name in given.items()}
    if options.covariate is not None:
        found["covariate"] = companions.covariate_column(profile, options.covariate)
    _require_no_clash(found)
    has_arm = not needs_arm or _find(profile, found, "arm")
    named = dict(found)
    if options.success is not None and "value" not in found:
        found |= by_content.holding(profile, options.success, found)
    try:
        has_outcome = _find_outcome(profile, found, options)
    except AmbiguousError:
        if has_arm:
            raise
        has_outcome = False  # what a row is cannot be judged before its arm is known
    if options.success is not None and found.keys() & set(OUTCOMES) - {"value"}:
        raise DistillError(f"{opt.success} names one value of a column, so it needs {opt.value}")
    if not (has_arm and has_outcome):
        _require_a_header(profile)
        problem = f"outcome; {_WAYS}" if has_arm else f"arm column; name it with {opt.arm}"
        if has_arm and profile.ids and profile.dates:
            problem += f"; if these rows are exposures, give their outcomes with {opt.events}"
        known = found if has_outcome else named
        likely = by_content.suggestions(profile, known, options, needs_arm=not has_arm)
        if "arm" not in found and has_arm and scores.plain_arm_column(profile, known):
            with_arms = by_content.suggestions(profile, known, options, needs_arm=True)
            likely = with_arms._replace(options=with_arms.options + likely.options)
        message = profile.listing(f"has no obvious {problem}") + likely.said
        raise AmbiguousError(message, *likely.options, tied=likely.tied)

    if "sum" in found and not found.keys() & _SQUARES:
        found |= companions.spread_beside(found["sum"], found)
    of_units = "count" not in found or "unit" in found
    if "covariate" in found and not of_units:
        found |= companions.covariate_sums(profile, found)
    taken = {*asked, *found.values()}
    batches = [c for c in profile.batches if c not in taken and _is_batch(c, of_units)]
    if batches and "batch" not in found:
        found["batch"] = max(batches, key=lambda column: column.cells.n_unique())  # the finest
    ids = [column for column in profile.ids if column not in taken]
    if ids and not (found.keys() & {"count", "unit"} or options.as_is):
        found["unit"] = ids[0]
    if "value" in found and of_units and options.success is None:
        found |= ignored.repeated_order(found["value"], found, options)
    return found


def _require_no_clash(found: Roles) -> None:
    for role, column in found.items():
        if (other := next(each for each in found if found[each] is column)) != role:
            raise DistillError(f"{opt[other]} and {opt[role]} name the same column")
    spreads, outcomes = found.keys() & _SQUARES, found.keys() & set(OUTCOMES)
    if len(outcomes) > 1 or len(spreads) > 1 or (spreads and outcomes & {"value", "successes"}):
        raise DistillError(f"the outcome is given in more than one way; {_WAYS}")


def _require_a_header(profile: Profile) -> None:
    """Numbers that stand over numbers are a first row of data, unless they are a crosstab's 0 and 1."""
    numeric = [column.title for column in profile.unused() if column.is_numeric]
    worded = any(re.search(r"[^\W\d]", title) for title in numeric)
    known = names.KNOWN.intersection(map(names.folded, profile.table.header))
    if numeric and not (worded or known or row_kinds.successes_and_failures(profile)):
        problem = "seems to have no header; add a first row that names its columns"
        raise DistillError(profile.listing(problem))


def _is_batch(column: Column, of_units: bool) -> bool:
    """Beside a unit, a "time" that is no date is an outcome."""
    if not is_usable(column.cells.dtype) or column.cells.dtype == pl.Time:
        return False
    if not of_units or names.folded(column.title) not in ("time", "hour"):
        return True
    return are_dates(as_text(as_days(column.cells.drop_nulls().head(20))).drop_nulls().to_list())


def _find(profile: Profile, found: Roles, role: str, *, nearly: bool = False) -> bool:
    """Fill in the role if a name makes it obvious, and say whether it is filled."""
    if role in found:
        return True
    candidates = profile.obvious(role, found.values())
    if nearly and not candidates:
        candidates = profile.similar(role, found.values())
    return _take_the_one(profile, found, role, candidates)


def _take_the_one(profile: Profile, found: Roles, role: str, candidates: list[Column]) -> bool:
    if len(candidates) > 1:
        raise profile.choice(candidates, role)
    found.update((role, column) for column in candidates)
    return bool(candidates)


def _find_outcome(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    """Fill in the outcome and any count, and say whether they are found."""
    if found.keys() & {"successes", "mean", "sum", *_SQUARES}:
        return _find(profile, found, "count", nearly=True) and _find_summed(profile, found, options)
    of_units = "value" in found or options.success is not None
    if "count" in found or not (of_units or "unit" in found):
        if _find(profile, found, "count") and (of_units or _find_summed(profile, found, options)):
            return not of_units or _find(profile, found, "value")
        if options.count is not None:
            return _find(profile, found, "value") and _settle_value(profile, found, options)
        found.pop("count", None)
    if _find(profile, found, "value"):
        counted = _find_count_of_many(profile, found, options)
        return _settle_value(profile, found, options) if counted else True
    return _find(profile, found, "count", nearly=True) and (
        _find_summed(profile, found, options) or _find_sum_by_its_squares(profile, found)
    )


def _find_summed(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    """The outcome beside a count, in a table whose rows sum up units."""
    if "sum" in found or "sum_squares" in found:
        if not _find(profile, found, "sum") and _find(profile, found, "value"):
            found["sum"] = found.pop("value")
        return "sum" in found
    wants_mean = bool(found.keys() & {"mean", *SPREADS}) or options.percent
    if "successes" in found or (not wants_mean and _find(profile, found, "successes")):
        if not (options.as_is or options.cost) and row_kinds.successes_are_yes_or_no(
            profile, found
        ):
            found["value"] = found.pop("successes")
        return True
    if _find(profile, found, "mean"):
        for role in SPREADS:
            if found.keys().isdisjoint(SPREADS):
                _find(profile, found, role)
        return True
    if wants_mean:
        return False
    return _find(profile, found, "sum") or _find(profile, found, "successes", nearly=True)


def _find_sum_by_its_squares(profile: Profile, found: Roles) -> bool:
    """A name such as "revenue_sum" is the outcome, if its squares stand beside it.

    One that has a product beside it too is a covariate's.
    """
    candidates = [
        column
        for column in profile.columns
        if column not in found.values()
        and {"sum", "total"}.intersection(column.words)
        and not profile.matching(f"{companions.stem(column)} product")
        and "sum_squares" in companions.spread_beside(column, found)
    ]
    return _take_the_one(profile, found, "sum", candidates)


def _find_count_of_many(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    """A column of outcomes looks like a row per unit. An unused count beside it may say otherwise."""
    if options.as_is or "unit" in found or profile.ids:
        return False
    counts = profile.obvious("count", found.values()) or profile.similar("count", found.values())
    kinds = row_kinds.is_frequency_table, row_kinds.rows_are_sums
    candidates = [x for x in counts if any(kind(profile, found | {"count": x}) for kind in kinds)]
    return _take_the_one(profile, found, "count", candidates)


def _settle_value(profile: Profile, found: Roles, options: ReadOptions) -> bool:
    """A `value` beside a count is what each of those units had, or else what they had together."""
    is_each_units = "unit" in found or options.success is not None
    if is_each_units or row_kinds.is_frequency_table(profile, found):
        return True
    count, column = found["count"], found.pop("value")
    if role := row_kinds.role_beside_a_count(column, count):
        found[role] = column
        return role != "mean" or _find_summed(profile, found, options)  # which finds its spread
    likely = ("successes", "sum") if column.is_whole else ("sum",)
    raise AmbiguousError(
        f"{profile.table.name}: beside the count {quoted(count.name)}, {quoted(column.name)} could be a sum, "
        f"a mean or each unit's outcome; name it as {opt.successes}, {opt.sum} or {opt.mean}, "
        f"or as {opt.value} with {opt.count}",
        *({"count": count.name, each: column.name, "value": None} for each in likely),
    )
