"""What the query is asked."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import partial
from typing import Literal

from distill.base.messages import opt
from distill.base.options import Declared, option
from distill.base.times import duration, moment
from distill.errors import DistillError

_needed = partial(option, "The tables", default=MISSING)
_more = partial(option, "Options")


@dataclass(frozen=True, kw_only=True)
class QueryOptions(Declared):
    dialect: Literal["duckdb", "postgres", "spark", "bigquery", "snowflake"] = _needed(
        "duckdb, postgres, spark, bigquery or snowflake.", "NAME"
    )
    exposures: str = _needed("The table of exposures, as in shop.exposures.", "TABLE")
    events: str | None = option(
        "The tables",
        "The table of outcomes. Without it, they are in the exposures' table.",
        "TABLE",
    )
    arm: str = _needed("The exposures' column that names the arm.", "COL")
    unit: str = _needed("A user's id.", "COL")
    batch: str = _needed("The time of an exposure or an event.", "COL")
    value: str | None = _more("An event's amount. Without it, the outcome is any event.", "COL")
    window: str | None = _more("An outcome counts for this long after the first exposure.", "7d")
    as_of: str | None = _more("Leave out what came later. By default, the latest time.", "TIME")
    event_unit: str | None = _more(f"The events' id, if it is not named as {opt.unit} is.", "COL")
    event_time: str | None = _more(
        f"The events' time, if it is not named as {opt.batch} is.", "COL"
    )
    metric: Sequence[str] | None = _more(
        "Another column of the events to sum, as for a guardrail. Repeatable.", "COL"
    )
    covariate: str | None = _more(
        f"A column of the exposures. If it is the {opt.value} or a {opt.metric}, its sum before the "
        "exposure, and if it is the word events, their number.",
        "COL",
    )
    where: Mapping[str, str] | None = _more(
        "Keep only these exposures. Repeatable.", "COL=TEXT", names=True, adds=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None:
            duration(self.window, "window")
        if self.as_of is not None:
            moment(self.as_of, "as_of")
        if self.events is None and self.value is None:
            raise DistillError(f"give {opt.events}, or the exposures' own outcome with {opt.value}")
