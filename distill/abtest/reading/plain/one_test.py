"""One frame, read the quick way if the full reader would have nothing to say of it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distill.abtest.observed import Observed
from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import POSSIBLE_TOTAL, is_usable
from distill.abtest.reading.checks.arms import tiny_arms
from distill.abtest.reading.guess.layout import Layout, as_options
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.plain.grids import Grids
from distill.abtest.reading.plain.rows import PlainRows, is_plain
from distill.abtest.reading.profile import Column, Profile, Roles
from distill.abtest.reading.read.ledger import Ledger
from distill.abtest.reading.read.screening import BUCKET
from distill.abtest.reading.read.spellings import plain_spelling
from distill.abtest.reading.read.totals import AVERAGE
from distill.abtest.reading.table import Table
from distill.stats.results import Results

_NO_ARM = [re.compile(POSSIBLE_TOTAL).search, re.compile(AVERAGE).search, BUCKET.fullmatch]
_BY_NAME = ("arm", "count", "successes", "batch")


def plain_results(table: Table, options: ReadOptions, arms: Sequence[str]) -> Observed | None:
    """None unless the table is plain. `arms` are names that the user has said are arms."""
    layout = None if options.where or options.exclude else _layout(table, options)
    if layout is None or not is_plain(layout, options):
        return None
    rows = PlainRows.of({None: layout}, options)
    number = len(rows.count)
    grids = Grids(rows, np.arange(number), np.zeros(number, int), 1)
    if not grids.is_plain[0] or (grids.may_be_running()[0] and grids.doubt_of_running(0)):
        return None
    observed = grids.alone(0)
    if _may_hold_more_than_arms(observed.results, rows, arms):
        return None
    remarks = ["running totals"] * layout.running
    ledger = Ledger(options, arms, [table], as_options([layout]), rows=number, remarks=remarks)
    return replace(observed, reading=ledger.reading(len(observed.results.strata), []))


def _layout(table: Table, options: ReadOptions) -> Layout | None:
    """By the options, and by the usual names if the table has no other column that varies."""
    profile, roles = Profile(table), Roles()
    for role in names.ROLES:
        name = getattr(options, role)
        found = [] if name is None or role == "test" else profile.matching(name)
        if name is not None and role != "test" and (len(found) != 1 or found[0] in roles.values()):
            return None
        roles |= dict.fromkeys([role] * len(found), *found)
    named = len(roles)
    for role in _BY_NAME:
        is_open = role not in roles and (
            role != "successes" or not roles.keys() & {*names.OUTCOMES}
        )
        if is_open and len(found := profile.obvious(role, roles.values())) == 1:
            roles[role] = found[0]
    if "count" not in roles or not table.is_small or len(table.sample) < len(table.header):
        return None
    unused = [column for column in profile.columns if column not in roles.values()]
    if not all(_is_harmless(column, guessed=len(roles) > named) for column in unused):
        return None
    running = options.cumulative or (names.says_running(roles["count"].title) and not options.as_is)
    return Layout(profile, roles, "", running)


def _is_harmless(column: Column, *, guessed: bool) -> bool:
    """Whether no check looks at an unused column: it has one value, or is some other measure."""
    title, cells = column.title, column.profile.table.sample[column.position]
    if (
        column in column.profile.batches
        or names.names_a_unit(title)
        or names.names_a_cluster(title)
    ):
        return False
    has_a_role = names.folded(title) in names.KNOWN or any(
        names.is_similar(title, x) for x in _BY_NAME
    )
    if not is_usable(cells.dtype) or (
        guessed and has_a_role and not names.is_obvious(title, "test")
    ):
        return False
    distinct = cells.n_unique()
    is_a_measure = cells.dtype.is_numeric() and not (guessed or column.is_named_like_an_id)
    return distinct == 1 or (is_a_measure and 2 * distinct > len(cells))


def _may_hold_more_than_arms(results: Results, rows: PlainRows, known: Sequence[str]) -> bool:
    """Totals, buckets, one arm in two spellings, or outcomes that are each row's yes or no."""
    count, total, arms = rows.count, rows.metrics[None].total, results.arms
    unknown = [arm for arm in arms if arm not in known]
    return bool(
        any(fits(arm) for arm in unknown for fits in _NO_ARM)
        or any(map(_NO_ARM[0], results.strata[:1]))
        or len(set(map(plain_spelling, arms))) < len(arms)
        or (results.binary and total.max() <= 1)
        or ((2 * count == count.sum()) & (len(count) > 2)).any()
        or tiny_arms(results).any()
    )
