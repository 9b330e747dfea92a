"""The columns that are read beside the outcome: its spread, other metrics, and a covariate."""

import re
from dataclasses import replace

from distill.abtest.reading.guess.ignored import repeated_order
from distill.abtest.reading.guess.layout import Layout, outcome_role
from distill.abtest.reading.guess.row_kinds import role_beside_a_count
from distill.abtest.reading.names import folded
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Column, Profile, Roles
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError

_SPREADS = {
    "sum_squares": "(sum)?(of)?(squared|squares?|sqrd?|sq|ss|2)(sum)?",
    "variance": "variance|varp?",
    "std": "std|sd|stdevp?|stddevp?",
    "standard_error": "se|sem|stderr",
}
_PRODUCT = r"product|cross|times|xy"


def stem(column: Column) -> str:
    """What a column measures, without words such as "sum" or "mean"."""
    plain = ("sum", "total", "mean", "avg", "average", "of")
    return "".join(word for word in column.words if word not in plain)


def spread_beside(outcome: Column, taken: Roles, *, alone: bool = True) -> Roles:
    """A column such as "revenue_squared" for "revenue". With `alone`, a bare "sum of squares" too."""
    core, whole = stem(outcome), folded(outcome.title)
    free = [c for c in outcome.profile.columns if c is not outcome and c not in taken.values()]
    for role, pattern in _SPREADS.items():
        for column in free:
            name = folded(column.title)
            rest = name.replace(whole if name.startswith(whole) else core, "", 1)
            if (alone or core in name) and re.fullmatch(f"(sum|total)?(of)?({pattern})(of)?", rest):
                return {role: column}
    return {}


def metric_layout(outcome: Layout, name: str, use: str, options: ReadOptions) -> Layout:
    """The layout that reads another column as the outcome is read: for each unit, or by its count."""
    column = outcome.profile.named(name, use)
    shared = ("arm", "batch", "test", "unit", "cluster", "segment")
    roles = {role: each for role, each in outcome.columns.items() if role in shared}
    if outcome.row_is == "unit":
        roles["value"] = column
        return replace(outcome, columns=roles | repeated_order(column, roles, options))
    if outcome.row_is == "frequency":
        raise DistillError(f"{opt[use]} {quoted(name)}: a frequency table has one outcome alone")
    count = roles["count"] = outcome.columns["count"]
    role = role_beside_a_count(column, count)
    if role is None:
        raise DistillError(
            f"{outcome.profile.table.name}: beside the count {quoted(count.title)}, {quoted(name)} "
            'could be a sum or a mean; put "sum" or "mean" in its name'
        )
    spread = spread_beside(column, roles, alone=False)
    if role == "successes" and "sum_squares" in spread:
        role = "sum"
    elif role == "successes" or (role == "mean" and "sum_squares" in spread):
        spread = {}
    return replace(outcome, columns=roles | {role: column} | spread)


def covariate_column(profile: Profile, name: str) -> Column:
    """Among sums, "before" may also name the column "before_sum"."""
    spellings = (name, f"{name} sum", f"sum {name}")
    return profile.named(next(filter(profile.matching, spellings), name), "covariate")


def covariate_sums(profile: Profile, roles: Roles) -> Roles:
    """The columns of a covariate's squares and of its products with the outcome, in rows of sums."""
    ours, theirs = stem(roles["covariate"]), stem(roles[outcome_role(roles)])
    squares = spread_beside(roles["covariate"], roles, alone=False).get("sum_squares")

    def is_product(name: str) -> bool:
        names_both = ours in name and theirs in name.replace(ours, "", 1)
        return names_both or bool(re.search(_PRODUCT, name))

    free = [c for c in profile.columns if c not in (squares, *roles.values())]
    products = [column for column in free if is_product(folded(column.title))]
    product = products[0] if len(products) == 1 else None
    found = {}
    for role, guessed, meaning in (
        ("covariate_squares", squares, "its squares"),
        ("covariate_product", product, "its products with the outcome"),
    ):
        if not (column := roles.get(role, guessed)):
            needs = f"{opt.covariate} needs the sum of {meaning}; name it with {opt[role]}"
            raise DistillError(profile.listing(f"has sums, so {needs}"))
        found[role] = column
    return found
