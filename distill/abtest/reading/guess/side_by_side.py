"""Tables with no arm column, which hold their arms side by side."""

import os
import re
from collections import defaultdict
from itertools import permutations, product

from distill.abtest.reading import names
from distill.abtest.reading.names import MEASURES, SPREADS
from distill.abtest.reading.profile import Column, Profile, Roles

Grid = dict[str, dict[str, Column]]  # columns, by measure and then by arm

_HIGHEST_RATE = 0.8  # beyond it, the "successes" are likelier to be another arm's count


def arms_in_titles(found: list[Roles]) -> list[str]:
    """count_c and count_t are the arms c and t. "Red visitors" beside "Red orders" is Red."""
    first, *others = (role for role in MEASURES if role in found[0])
    titles = [roles[first].name for roles in found]
    shared = os.path.commonprefix(titles)  # noqa: RUF071 (text, not paths)
    arms = [title[max(map(shared.rfind, "_ .")) + 1 :] or title for title in titles]
    trimmed = []
    for arm, roles in zip(arms, found, strict=True):
        beside = names.words(roles[others[0]].name) if others else ()
        ends = [word.end() for word in re.finditer(r"[^\W_]+", arm) if word[0].casefold() in beside]
        trimmed.append(arm[: ends[-1]] if ends and names.words(arm)[-1] not in beside else arm)
    return trimmed if len(set(trimmed)) == len(arms) else arms


def measures_for_each_arm(profile: Profile) -> dict[str, str]:
    """Options with lists of columns, where names such as "Red visitors" repeat for each arm.

    The arm may be the first or the last one or two words of a name, and the measure the rest.
    """
    numeric = {c: names.words(c.name) for c in profile.unused() if c.is_numeric}
    for cut, arm_is_first in product((-1, 1, -2, 2), (True, False)):
        grid: Grid = defaultdict(dict)
        for column, words in numeric.items():
            start, end = " ".join(words[:cut]), " ".join(words[cut:])
            arm, measure = (start, end) if arm_is_first else (end, start)
            if arm and measure:
                grid[measure][arm] = column
        if roles := _by_role({measure: row for measure, row in grid.items() if len(row) > 1}):
            arms = roles["count"]
            return {role: ",".join(row[arm].name for arm in arms) for role, row in roles.items()}
    return {}


def _by_role(grid: Grid) -> Grid:
    """The measures' roles: by their names, or else a count and far fewer successes."""
    roles = ("count", "mean", *SPREADS)
    named = {role: grid[name] for role in roles for name in grid if names.is_obvious(name, role)}
    counted = named.get("count", {}).keys()
    if len(named) == 3 and all(row.keys() == counted for row in named.values()):
        return named
    sizes = {
        measure: [float(row[arm].numbers.sum()) for arm in sorted(row)]
        for measure, row in grid.items()
        if all(column.could_count for column in row.values())
    }
    by_size = sorted(sizes, key=lambda m: (not names.is_obvious(m, "count"), -sum(sizes[m])))
    for count, successes in permutations(by_size, 2):
        if grid[count].keys() == grid[successes].keys():
            pairs = zip(sizes[count], sizes[successes], strict=True)
            are_rates = all(won < _HIGHEST_RATE * max(units, 1) for units, won in pairs)
            if are_rates and max(sizes[successes]) < min(sizes[count]):
                return {"count": grid[count], "successes": grid[successes]}
    return {}
