"""The columns of what is read beside the outcome: other metrics, and a covariate."""

import re
from collections.abc import Mapping
from dataclasses import replace

from distill.errors import DistillError
from distill.tables import names
from distill.tables.guess import sums
from distill.tables.guess.layout import Layout, Roles
from distill.tables.options import ReadOptions
from distill.tables.profile import Profile
from distill.tables.table import Table
from distill.text import quoted

_SHARED = ("arm", "batch", "test", "unit")
_PRODUCT = r"product|cross|times|xy"


def metric_layout(table: Table, outcome: Layout, title: str, option: str) -> Layout:
    """Read `title` as the outcome is read: for each unit, or beside its count."""
    column = names.position(table, title, option)
    roles = {role: at for role, at in outcome.columns.items() if role in _SHARED}
    if outcome.row_is == "unit":
        return replace(outcome, columns=roles | {"value": column})
    if outcome.row_is == "frequency":
        raise DistillError(f"{option} {quoted(title)}: a frequency table has one outcome alone")
    count = outcome.columns["count"]
    role = sums.role_beside_a_count(Profile(table, None), column, count)
    if role is None:
        raise DistillError(
            f"{table.name}: beside the count {quoted(table.title(count))}, {quoted(title)} could be "
            'a sum or a mean; put "sum" or "mean" in its name'
        )
    spread = sums.spread_beside(table, column, [column, count], alone=False)
    if role == "successes" and "sum_squares" in spread:
        role = "sum"
    elif role == "successes" or (role == "mean" and "sum_squares" in spread):
        spread = {}
    return replace(outcome, columns=roles | {"count": count, role: column} | spread)


def covariate_columns(
    table: Table, options: ReadOptions, *, of_sums: bool, taken: Mapping[str, int] | None = None
) -> Roles:
    """The covariate's own column. Rows of sums also need its squares, and its product."""
    if options.covariate is None:
        return {}
    summed = (f"{options.covariate} sum", f"sum {options.covariate}")
    title = next(
        (t for t in (options.covariate, *summed) if names.matches(table, t)), options.covariate
    )
    column = names.position(table, title, "--covariate")
    if not (of_sums and taken):
        return {"covariate": column}
    free = [at for at in range(len(table.header)) if at not in taken.values()]
    squares = sums.spread_beside(table, column, taken.values(), alone=False).get("sum_squares")
    outcome = next(taken[role] for role in ("successes", "sum", "mean", "value") if role in taken)
    ours, theirs = (sums.stem(table.header[at]) for at in (column, outcome))

    def is_product(name: str) -> bool:
        return bool(re.search(_PRODUCT, name)) or (
            ours in name and theirs in name.replace(ours, "", 1)
        )

    products = [at for at in free if at != squares and is_product(names.folded(table.header[at]))]
    found = {
        "covariate_squares": squares,
        "covariate_product": products[0] if len(products) == 1 else None,
    }
    for role, meaning in zip(found, ("its squares", "its products with the outcome"), strict=True):
        if taken.get(role, found[role]) is None:
            flag = "--" + role.replace("_", "-")
            problem = f"has sums, so --covariate needs the sum of {meaning}; name it with {flag}"
            raise DistillError(names.listing(table, problem))
    return {role: at for role, at in found.items() if at is not None and role not in taken}
