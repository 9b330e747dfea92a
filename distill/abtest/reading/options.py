"""The options of the reading stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, Literal, Self

from distill.base.kinds import is_number
from distill.base.messages import opt
from distill.base.options import StageOptions, option
from distill.base.times import duration, moment
from distill.errors import DistillError

_column = partial(option, "Columns, where their names are not obvious", metavar="COL")
_rows = partial(option, "What the rows mean")
EARLIER_EVENTS = "events"  # the covariate that is a unit's number of events before its exposure
CLOCK = "Exposures, events and their window"
_time = partial(option, CLOCK)
CROSSING = "Segments and factors"
_file = partial(option, "How the file is written")
_OF_UNITS = (
    "value",
    "mean",
    "variance",
    "std",
    "standard_error",
    "unit",
    "cluster",
    "covariate",
    "success",
    "any_event",
    "window",
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(StageOptions):
    arm: str | None = _column("The column that names the arm. Without one, each file is an arm.")
    value: str | None = _column(f"One unit's outcome. With {opt.count}, that many units had it.")
    count: str | None = _column("The number of units that a row sums up, or WON+LOST.")
    cost: str | None = _column(
        f"The spend that bought a row's outcomes, in place of {opt.count}. Shares, the batch size and "
        "the budget are then of spend."
    )
    successes: str | None = _column("How many of those units succeeded.")
    mean: str | None = _column("Their mean outcome. With no spread column, it is a rate.")
    variance: str | None = _column("The sample variance of their outcomes.")
    std: str | None = _column("The sample standard deviation of their outcomes.")
    standard_error: str | None = _column("The standard error of their mean.")
    sum: str | None = _column("The sum of their outcomes, for amounts.")
    sum_squares: str | None = _column("The sum of their squared outcomes.")
    unit: str | None = _column(
        f"A user's id. Its rows are combined; with {opt.count}, into a ratio."
    )
    cluster: str | None = _column(
        "What was randomised, such as an account. Means stay per row, and errors are clustered."
    )
    batch: str | None = _column("The batch or date, so that a moving baseline is taken out.")
    covariate: str | None = _column(
        "A number known before assignment, for CUPED; with sums, its sum."
    )
    covariate_squares: str | None = _column("With sums: the sum of the covariate's squares.")
    covariate_product: str | None = _column("With sums: the sum of its products with the outcome.")
    test: str | None = _column("In a table of many tests, the column that names the test.")

    segment: str | None = option(
        CROSSING,
        "Report each value of this column apart, and test whether effects differ. It must be known "
        "before assignment.",
        "COL",
    )
    factor: Sequence[str] | None = option(
        CROSSING,
        "Arms are the combinations of these columns, named as in short / green. Repeatable.",
        "COL",
        names=True,
    )

    window: str | None = _time(
        "An outcome counts for this long after a unit's first exposure, as in 36h, 7d or 2w. Units "
        "whose window is open are pending.",
        "7d",
    )
    as_of: str | None = _time(
        "When the export was made, as in 2026-03-02T09:30. By default, the latest time in it.",
        "TIME",
    )
    any_event: bool = _time("The outcome is whether a unit had any event.", default=False)
    event_unit: str | None = _time(f"The events' id, if it is not named as {opt.unit} is.", "COL")
    event_time: str | None = _time(
        f"The events' time, if it is not named as {opt.batch} is.", "COL"
    )

    where: Mapping[str, str] | None = _rows(
        "Keep only these rows. Repeatable.", "COL=TEXT", names=True, adds=True
    )
    exclude: Sequence[str] | None = _rows(
        "Leave out the rows of a name that is no arm, or of an id that is no user, as in user_id=0. "
        "Repeatable.",
        "NAME",
        names=True,
        adds=True,
    )
    success: str | None = _rows(f"The {opt.value} that counts as a success.", "TEXT", names=True)
    cumulative: bool = _rows("Rows are running totals, not increments.", default=False)
    blank: Literal["zero", "skip"] | None = _rows("What a blank outcome means.")
    missing: float | None = _rows(
        "A code, such as -99, that stands for no outcome.", within=(-1e100, 1e100)
    )
    percent: bool = _rows(f"{opt.mean} is in percent.", default=False)
    cap: float | None = _rows("Cap outcomes at this quantile of all units, as in 0.99.", "Q")
    floor: float | None = _rows(
        "Raise outcomes to this quantile of all units, as in 0.01.", "Q", within=(0, 1)
    )
    copies: Literal["keep", "drop"] | None = _rows("Whether rows that repeat earlier ones count.")
    as_is: bool = _rows(
        "Add the rows up as they stand: no copies, running totals, repeated users or second test.",
        default=False,
        reversible=True,
    )

    sheet: str | None = _file("A workbook's sheet, if several hold results.", "NAME")
    hidden_rows: Literal["read", "skip"] | None = _file("What to do with a sheet's hidden rows.")
    encoding: str | None = _file("A text file's encoding, if it is not Unicode.", "NAME")
    decimal: Literal["point", "comma"] | None = _file("The decimal mark, if 1.234 is ambiguous.")
    date_order: Literal["dmy", "mdy"] | None = _file("Day or month first, if 01/02 is ambiguous.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cap is not None and not (is_number(self.cap) and 0 < self.cap <= 1):
            raise DistillError(
                f"{opt.cap} must be a quantile above 0 and up to 1, not {self.cap!r}"
            )
        if self.covariate is None and (self.covariate_squares or self.covariate_product):
            raise DistillError(
                f"{opt.covariate_squares} and {opt.covariate_product} need {opt.covariate}"
            )

        if self.window_length and self.cumulative:
            raise DistillError(
                f"{opt.window} needs the day on which units were first seen, and running totals do not "
                f"have it; leave out {opt.cumulative} or {opt.window}"
            )
        if self.as_of is not None:
            moment(self.as_of, "as_of")
        if self.segment and self.cluster:
            raise DistillError(
                f"{opt.segment} cannot be used with {opt.cluster}, since a cluster's rows may lie in "
                f"several segments; look at one segment with {opt.where}"
            )
        for name in _OF_UNITS if self.cost else ():
            if getattr(self, name):
                raise DistillError(
                    f"{opt.cost} needs rows of sums; it cannot be used with {opt[name]}"
                )

    def with_cost_as_count(self) -> Self:
        """The reader takes spend for a count that need not be whole, and may be below the successes."""
        return replace(self, count=self.cost) if self.cost else self

    @property
    def factors(self) -> list[str]:
        """Beside other factors, a column that is named as the arm is the first."""
        named = [*(self.factor or ())]
        return [self.arm, *named] if named and self.arm and self.arm not in named else named

    def require_no_crossing(self, subject: str) -> None:
        for name in ("segment", "factor"):
            if getattr(self, name):
                raise DistillError(f"{subject} cannot be used with {opt[name]}")

    @property
    def window_length(self) -> timedelta | None:
        return None if self.window is None else duration(self.window, "window")

    @property
    def exported_at(self) -> datetime | None:
        return None if self.as_of is None else moment(self.as_of, "as_of")

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """With other values for the options that this stage has. Filters add to those there are."""
        own = {name: value for name, value in changes.items() if name in self.kinds}
        return replace(self, **self.together(vars(self), own))

    @classmethod
    def together(cls, first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
        both = {**first, **second}
        for name, kind in cls.kinds.items():
            if kind.adds and (old := first.get(name)) and (new := second.get(name)):
                both[name] = {**old, **new} if kind.holder is Mapping else [*old, *new]
        return both
