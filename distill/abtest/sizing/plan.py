"""A plan for a test, from what a user asks to the table that they read."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

from distill.abtest.answer import display, markup
from distill.abtest.decision.calendar import WEEK
from distill.abtest.decision.horizon import default_policy
from distill.abtest.sizing.chances import Chances, chances
from distill.abtest.sizing.options import MOST_BATCHES, PlanOptions
from distill.base.frames import HasRows
from distill.base.text import counted, plain, probability
from distill.base.times import DAY, duration, length_in_words

_WORK = 12_000  # runs x arms, when the runs are not given


@dataclass(frozen=True)
class Plan(HasRows):
    """A test's chances with the advice, and with an even split and Dunnett's test at the end."""

    arms: int
    baseline: float
    lift: float  # in the outcome's units
    std: float | None
    batch_size: int
    alpha: float
    outcomes: Literal["late", "immediate"]
    correlation: float
    batches: int
    power: float
    runs: int
    advice: Chances
    even_split: Chances
    window: str | None = None
    batch_length: str | None = None
    days: float | None = None  # from the first exposure to the readout

    def to_dict(self) -> dict[str, Any]:
        """What `distill plan --format json` prints."""
        return asdict(self)

    def _rows(self) -> list[dict[str, Any]]:
        return [{"split": name} | asdict(getattr(self, name)) for name in ("advice", "even_split")]

    def _repr_html_(self) -> str:
        heading, table, remarks = in_words(self)
        return markup.in_a_notebook([heading], [table], remarks)


def make_plan(asked: PlanOptions) -> Plan:
    """Simulate the advice where one arm is better by the lift, and the rest are like the control."""
    runs = asked.runs or max(100, min(2500, _WORK // asked.arms))
    advised, even = chances(asked, default_policy("confirm", asked.engine), runs)
    echoed: Any = {f.name: getattr(asked, f.name) for f in fields(Plan) if f.name in asked.kinds}
    echoed.update(lift=asked.difference, runs=runs, days=asked.days)
    return Plan(**echoed, advice=advised, even_split=even)


def in_words(plan: Plan) -> tuple[str, display.Table, list[str]]:
    """A heading, a table, and remarks."""

    def mean(value: float) -> str:
        return f"{plain(100 * value)}%" if plan.std is None else plain(value)

    def chance(value: float, error: float) -> str:
        return probability(value, places=0) + (f" ± {100 * error:.1f}" if error > 5e-4 else "")

    def units(number: float | None) -> str:
        return "-" if number is None else f"{round(number, -2 if number > 1e4 else 0):,.0f}"

    def cells(each: Chances) -> list[str]:
        return [
            chance(each.probability_pick, each.probability_pick_error),
            chance(each.probability_confirm, each.probability_confirm_error),
            units(each.expected_units),
            units(each.expected_units_if_alike),
            str(each.batches_to_pick or f"over {MOST_BATCHES}"),
            str(each.batches_to_confirm or f"over {MOST_BATCHES}"),
        ]

    batches = counted(plan.batches, "batch", "batches")
    best, rest = mean(plan.baseline + plan.lift), mean(plan.baseline)
    heading = (
        f"{plan.arms} arms and {batches} of {plan.batch_size:,}. "
        f"One arm is at {best}, and the rest are like the control, at {rest}."
    )
    labels = [
        "chance of picking that arm",
        "chance of also confirming it",
        "units used, on average",
        "units used if no arm is better",
        f"batches to pick it, {plan.power:.0%} of the time",
        f"batches to confirm it, {plan.power:.0%} of the time",
    ]
    columns = labels, cells(plan.advice), cells(plan.even_split)
    rows = [list(row) for row in zip(*columns, strict=True)]
    remarks = [
        f"The advice is from {plan.runs:,} simulated tests with a look after every batch, and ± is one "
        "standard error. The even split looks once, at the end, with Dunnett's test."
    ]
    whole, if_alike = plan.even_split.expected_units, plan.advice.expected_units_if_alike
    if if_alike is not None and plan.batches > 1:
        saved, saved_if_alike = (
            f"{1 - x / whole:.0%}" for x in (plan.advice.expected_units, if_alike)
        )
        remarks.insert(
            0,
            f"Stopping early saves {saved} of the traffic, and {saved_if_alike} if no arm is better.",
        )
    if plan.batch_length and duration(plan.batch_length, "batch_length") < WEEK * DAY:
        remarks.append("With dates, a winner must also hold over whole weeks, which saves less.")
    if plan.outcomes == "late":
        remarks.append(
            "Outcomes that come after the last look are not seen, and lower both chances."
        )
    if plan.window and plan.days:
        length = length_in_words(duration(plan.window, "window"))
        due = f"The readout is due {plan.days:,.4g} days after the start."
        remarks.append(
            f"A unit steers the split only once its window of {length} has closed. {due}"
        )
    gap = plan.even_split.probability_confirm - plan.advice.probability_confirm
    if gap > 2 * plan.advice.probability_confirm_error:
        aim = "If all you need is one confirmation at the end"
        remarks.insert(0, f"{aim}, an even split is the better tool here.")
    return heading, (["", "with the advice", "even split"], rows), remarks
