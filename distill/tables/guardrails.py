"""Read a guardrail's column as an outcome of the same rows."""

from dataclasses import replace
from typing import Any

from distill.errors import DistillError
from distill.tables import columns
from distill.tables.columns import MEASURES
from distill.tables.meaning import sums
from distill.tables.options import ReadOptions
from distill.tables.record import Record
from distill.tables.structure import Structure
from distill.text import quoted


def guardrail_options(title: str, main: Record) -> ReadOptions:
    """The options that read `title` as the outcome was read: for each unit, or beside its count."""
    table, options = main.tables[0], main.options
    if (
        "count" in main.columns
        and "," in main.columns["count"]
        and not columns.matches(table, main.columns["count"])
    ):
        raise DistillError("--guardrail needs an arm column; it cannot read arms side by side")
    column = columns.position(table, title, "--guardrail")
    changes: dict[str, Any] = dict.fromkeys([*MEASURES, "success", "missing", "cap"])
    changes["percent"] = False
    if "count" not in main.columns or options.unit is not None:
        changes["value"] = title
    elif "value" in main.columns:
        raise DistillError(f"--guardrail {quoted(title)}: a frequency table has one outcome alone")
    else:
        count = columns.position(table, main.columns["count"], "--count")
        remedy = 'put "sum" or "mean" in its name'
        role = sums.role_beside_a_count(Structure(table, None), column, count, remedy)
        changes |= {"count": main.columns["count"], role: title}
        if role != "successes":
            for spread, beside in sums.spread_beside(
                table, column, [column, count], alone=False
            ).items():
                if role == "sum" or spread != "sum_squares":
                    changes[spread] = table.title(beside)
    return replace(options, **changes)
