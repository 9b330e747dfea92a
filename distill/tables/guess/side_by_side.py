"""Guess that a table has no arm column, and holds its arms side by side."""

from collections import defaultdict
from itertools import permutations
from typing import Any

from distill.tables import names
from distill.tables.guess.layout import Roles
from distill.tables.names import MEASURES, SPREADS, distinct_name
from distill.tables.profile import Profile


def counts_and_outcomes(profile: Profile, known: Roles) -> dict[str, str]:
    """Lists of columns, where names such as "Red visitors" repeat the same measures for each arm."""
    table = profile.table
    numeric = [at for at in profile.unused(()) if profile.numbers(at) is not None]
    if known.keys() & set(MEASURES) and not any(
        len(names.words(table.header[at])) > 1 for at in numeric
    ):
        return {}
    for cut in (-1, 1, -2, 2):
        parts = {at: names.words(distinct_name(table, at)) for at in numeric}
        halves = {
            at: (words[:cut], words[cut:]) for at, words in parts.items() if len(words) > abs(cut)
        }
        for measure_side in (1, 0):
            grid: dict[Any, dict[Any, int]] = defaultdict(dict)  # columns, by measure and arm
            for at, half in halves.items():
                grid[half[measure_side]][half[1 - measure_side]] = at
            if roles := _measures_of(profile, grid):
                return {
                    role: ",".join(distinct_name(table, by_arm[arm]) for arm in roles["count"])
                    for role, by_arm in roles.items()
                }
    return {}


def _measures_of(profile: Profile, grid: dict[Any, dict[Any, int]]) -> dict[str, dict[Any, int]]:
    """Each role's column for each arm: by the measures' names, or else a count and far fewer."""
    grid = {" ".join(measure): by_arm for measure, by_arm in grid.items() if len(by_arm) > 1}
    named = {
        r: grid[m] for r in ("count", "mean", *SPREADS) for m in grid if names.is_obvious(m, r)
    }
    if len(named) == 3 and all(each.keys() == named["count"].keys() for each in named.values()):
        return named
    whole = dict(profile.whole_numbers(()))
    sizes = {
        measure: [float(whole[at].sum()) for _, at in sorted(by_arm.items())]
        for measure, by_arm in grid.items()
        if set(by_arm.values()) <= whole.keys()
    }
    by_size = sorted(
        sizes, key=lambda measure: (not names.is_obvious(measure, "count"), -sum(sizes[measure]))
    )
    for count, successes in permutations(by_size, 2):
        if grid[count].keys() == grid[successes].keys():
            rates = [
                won / max(units, 1)
                for units, won in zip(sizes[count], sizes[successes], strict=True)
            ]
            # Read the other way round, "successes" would be another arm's counts, and as many.
            if max(rates) < 0.8 and max(sizes[successes]) < min(sizes[count]):
                return {"count": grid[count], "successes": grid[successes]}
    return {}
