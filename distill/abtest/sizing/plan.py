"""A plan for a test, from what a user asks to the table that they read."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

from distill.abtest.answer import display, markup
from distill.abtest.decision.horizon import default_with_a_control
from distill.abtest.sizing.chances import MOST_BATCHES, Chances, Scenario, chances
from distill.base.frames import HasRows
from distill.base.options import flag, is_number
from distill.base.text import counted, plain, probability
from distill.errors import DistillError
from distill.runtime.engine import EngineName

_WORK = 12_000  # runs x arms, when the runs are not given
_WHOLE = {
    "arms": (2, 1000),
    "batch_size": (2, 10**12),
    "batches": (1, MOST_BATCHES),
    "runs": (20, 100_000),
    "seed": (0, 2**32 - 1),
}
_REAL = {
    "std": (1e-50, 1e50),
    "power": (0.05, 0.99),
    "alpha": (1e-6, 0.4),
    "correlation": (-0.99, 0.99),
}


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

    def to_dict(self) -> dict[str, Any]:
        """What `distill plan --format json` prints."""
        return asdict(self)

    def _rows(self) -> list[dict[str, Any]]:
        return [{"split": name} | asdict(getattr(self, name)) for name in ("advice", "even_split")]

    def _repr_html_(self) -> str:
        heading, table, remarks = in_words(self)
        return markup.in_a_notebook([heading], [table], remarks)


def make_plan(
    *,
    arms: int,
    baseline: float,
    lift: float,
    batch_size: int,
    batches: int,
    std: float | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    outcomes: Literal["late", "immediate"] = "immediate",
    correlation: float = 0.0,
    runs: int | None = None,
    seed: int = 0,
    engine: EngineName = "onnxruntime",
) -> Plan:
    """`distill plan`: a test's chance of finding a winner, and how long it needs.

    It simulates the advice where one arm is better by `lift`, and the rest are like the control.

    Args:
        arms: how many, the control included.
        baseline: the control's rate, such as 0.03, or its mean with `std`.
        lift: the relative lift that matters, such as 0.15. Below 0 if lower is better.
        batch_size: the units in each batch.
        batches: the batches in the test.
        std: for amounts, one unit's standard deviation.
        power: the chance that you want.
        alpha: the chance of a false winner.
        outcomes: "late" if the results will be running totals, whose split only drops arms.
        correlation: that of a covariate with the outcome, for CUPED.
        runs: simulated tests. By default, set by the arms.
        seed: the same seed gives the same plan.
        engine: what runs the policy.
    """
    _require_ranges(locals())
    scenario = Scenario(
        int(arms),
        baseline,
        abs(baseline) * lift,
        std,
        int(batch_size),
        alpha,
        outcomes,
        correlation,
    )
    _require_sense(scenario)
    runs = int(runs or max(100, min(2500, _WORK // arms)))
    policy = default_with_a_control(engine)
    advised, even = chances(
        scenario, policy, batches=int(batches), wanted=power, runs=runs, seed=int(seed)
    )
    return Plan(
        **asdict(scenario),
        batches=int(batches),
        power=power,
        runs=runs,
        advice=advised,
        even_split=even,
    )


def _require_ranges(given: dict[str, Any]) -> None:
    for name, (least, most) in (_WHOLE | _REAL).items():
        value = given[name]
        fits = (
            is_number(value) and least <= value <= most and (name in _REAL or value == int(value))
        )
        if not fits and not (value is None and name in ("std", "runs")):
            kind = "a whole number " if name in _WHOLE else ""
            raise DistillError(
                f"{flag(name)} must be {kind}from {least:,} to {most:,}, not {value!r}"
            )
    if not (is_number(given["lift"]) and 0 < abs(given["lift"]) < math.inf):
        raise DistillError(
            f"--lift must be a change against the baseline, such as 0.1 or -0.05, not {given['lift']!r}"
        )
    if not (is_number(given["baseline"]) and 1e-50 < abs(given["baseline"]) < 1e50):
        raise DistillError(
            "--lift is relative to --baseline, which must therefore be a number other than 0"
        )
    if given["outcomes"] not in ("late", "immediate"):
        raise DistillError("--outcomes is late or immediate")


def _require_sense(scenario: Scenario) -> None:
    means = (scenario.baseline, scenario.baseline + scenario.lift)
    if scenario.std is None and not all(0 < mean < 1 for mean in means):
        raise DistillError(
            "--baseline is a rate, so it must lie between 0 and 100% with the lift too; write 3% with "
            "its sign, or as 0.03, or for an amount add --std"
        )
    if abs(scenario.lift) > 1e60:
        raise DistillError("--lift is too large")
    if scenario.batch_size < 10 * scenario.arms:
        raise DistillError("--batch-size must give each arm at least 10 units")


def in_words(plan: Plan) -> tuple[str, display.Table, list[str]]:
    """A heading, a table, and remarks."""

    def mean(value: float) -> str:
        return f"{plain(100 * value)}%" if plan.std is None else plain(value)

    def chance(value: float, error: float) -> str:
        return probability(value, places=0) + (f" ± {100 * error:.1f}" if error > 5e-4 else "")

    def cells(each: Chances) -> list[str]:
        return [
            chance(each.probability_pick, each.probability_pick_error),
            chance(each.probability_confirm, each.probability_confirm_error),
            f"{round(each.expected_units, -2 if each.expected_units > 1e4 else 0):,.0f}",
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
        f"batches to pick it, {plan.power:.0%} of the time",
        f"batches to confirm it, {plan.power:.0%} of the time",
    ]
    rows = [
        list(row) for row in zip(labels, cells(plan.advice), cells(plan.even_split), strict=True)
    ]
    remarks = [
        f"The advice is from {plan.runs:,} simulated tests with a look after every batch, and ± is one "
        "standard error. The even split looks once, at the end, with Dunnett's test."
    ]
    if plan.outcomes == "late":
        remarks.append(
            "Outcomes that come after the last look are not seen, and lower both chances."
        )
    gap = plan.even_split.probability_confirm - plan.advice.probability_confirm
    if gap > 2 * plan.advice.probability_confirm_error:
        remarks.insert(
            0,
            "If all you need is one confirmation at the end, an even split is the better tool here.",
        )
    return heading, (["", "with the advice", "even split"], rows), remarks
