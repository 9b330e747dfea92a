"""Whether further columns name the arms too, so that the arms which were read each add up several."""

from distill.abtest.reading.checks.doubt import Case
from distill.abtest.reading.guess import other_columns
from distill.abtest.reading.profile import Column, Roles
from distill.base.messages import opt
from distill.base.text import listed, quoted
from distill.stats.cells import cell_name, levels_in
from distill.stats.checks import FACTORS, Check

_CONTROLS = r"(?i)^(control|baseline|original|default|current|old|none|off|a|0)$"
_MOST_NAMED = 3


def pooled_factors(case: Case) -> Check | None:
    return hint_at_factors(case.roles, [*case.ledger.arms]) if "arm" in case.roles else None


def hint_at_factors(roles: Roles, named_arms: list[str]) -> Check | None:
    """A warning if a column says that it is a factor, and a note if it only could be one.

    Args:
        named_arms: those that the user has named, with the control last.
    """
    arm, of_sums = roles["arm"], "count" in roles and "unit" not in roles
    name, crossed = arm.profile.table.name, other_columns.crossed_with(arm, roles)
    if factors := other_columns.likely_factors(arm, roles):
        others = [column for column in crossed if column.name in factors]
        control = ""
        if named_arms:
            cell = _likely_control(arm, others, named_arms[-1])
            control = f", and name arms by their levels, as in {opt.control(cell)}"
        message = (
            f"{name}: {listed([*map(quoted, factors)])} seem to name the arms together, but each arm of "
            f"{quoted(arm.title)} was added up over the rest. To test the combinations, pass "
            f"{opt.factor(factors)}{control}. If they add up, pass {opt.as_is}"
        )
        return Check(FACTORS, "warning", message)
    possible = [c.name for c in crossed if of_sums or other_columns.is_evenly_split(c)]
    if not possible:
        return None
    own = arm.profile.table.factors or (arm.name,)
    message = (
        f"Each arm was added up over {listed([*map(quoted, possible)], _MOST_NAMED)}. If the test varied "
        f"that too, pass {opt.factor([*own, *possible[:_MOST_NAMED]])}."
    )
    return Check(FACTORS, "ok", message, checked=False)


def _likely_control(arm: Column, others: list[Column], control: str) -> str:
    """The cell with the control's own level, and in each other factor one that is named like a control."""
    levels = {arm: levels_in(control) if arm.profile.table.factors else [control]}
    for column in others:
        values = column.text.drop_nulls().unique(maintain_order=True).str.strip_chars()
        levels[column] = [[*values.filter(values.str.contains(_CONTROLS)), *values][0]]
    return cell_name([x for c in sorted(levels, key=lambda c: c.position) for x in levels[c]])
