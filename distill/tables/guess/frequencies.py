"""Frequency tables: a row says that so many units of an arm had one and the same outcome."""

from collections.abc import Mapping

import polars as pl

from distill.tables import names
from distill.tables.profile import Profile

_SEVERAL_UNITS = 10  # a column that never gets this far may well count one unit's visits
_LOPSIDED = 3
_EXPLAINED = 0.6  # the part of the variance of log frequencies that their values explain, at least


def of_values(profile: Profile, layout: Mapping[str, int], outcome: str = "value") -> bool:
    """Whether only the outcome tells an arm's rows apart, and the arms share its values."""
    column, counts = layout[outcome], profile.numbers(layout["count"])
    if counts is None or column >= len(profile.sample) or not (counts >= _SEVERAL_UNITS).any():
        return False
    values = profile.sample[column].drop_nulls()
    if values.n_unique() > 0.75 * len(values) and "arm" in layout:
        return False
    keys = profile.keys(layout.values())
    keys += [
        layout[role] for role in ("batch", "test") if layout.get(role, 99) < len(profile.sample)
    ]
    keys = list(dict.fromkeys(keys))
    if profile.is_unique(keys):
        return False
    return profile.is_unique([*keys, column]) or (
        outcome == "successes" and _is_pasted(profile, keys, column, layout["count"])
    )


def are_likely(profile: Profile, layout: Mapping[str, int]) -> bool:
    """Whether the name or the shape says so too. Frequencies rise and fall alike in every arm.

    A factorial trial also has each level of a factor once in each arm, beside a whole number.
    """
    if layout["count"] in profile.counts or profile.sample[layout["value"]].n_unique() <= 2:
        return True
    rows = pl.DataFrame({"value": profile.sample[layout["value"]]})
    rows = rows.with_columns(size=profile.numbers(layout["count"])).drop_nulls()
    size = pl.col("size").clip(0).log1p()
    return bool(rows.select(size.mean().over("value").var() > _EXPLAINED * size.var()).item())


def _is_pasted(profile: Profile, keys: list[int], outcome: int, count: int) -> bool:
    """Whether it is a whole frequency table, several times over."""
    copies = profile.frame([*keys, outcome, count]).group_by(pl.all()).len()
    if not keys or copies["len"].n_unique() > 1:
        return False
    rows = copies.drop(str(count), "len")
    return rows.is_unique().all() and rows.drop(str(outcome)).is_duplicated().any()


def of_yes_and_no(profile: Profile, layout: Mapping[str, int]) -> bool:
    """Whether what is named like successes is the outcome, 0 or 1, of all of a row's units."""
    outcomes, counts = (profile.numbers(layout[role]) for role in ("successes", "count"))
    if outcomes is None or counts is None or set(outcomes.drop_nulls().unique()) != {0, 1}:
        return False
    if "unit" in layout or profile.named_units:
        return False
    if not of_values(profile, layout, "successes"):
        # Undated batches repeat the outcomes. A larger row of sums would have more successes.
        large, small = (counts.filter(outcomes == each) for each in (0, 1))
        as_many_of_each = len(large) <= 2 * len(small) and len(small) > 1
        typical = [float(each.sum()) / len(each) for each in (large, small)]
        return as_many_of_each and typical[0] >= max(_SEVERAL_UNITS, _LOPSIDED * typical[1])
    if names.is_obvious(profile.table.header[layout["successes"]], "value"):
        return True
    # Under a name such as "clicks", 0 and 1 could be the successes of two batches of like size.
    sizes = sorted(float(counts.filter(outcomes == each).sum()) for each in (0, 1))
    return sizes[1] > _LOPSIDED * sizes[0]
