"""`distill plan`."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from distill.cli.numbers import number_option, real
from distill.cli.shared import Engine, Format, Seed
from distill.cli.terminal import print_table, print_text
from distill.errors import DistillError
from distill.runtime.policies import load
from distill.text import counted, plain, probability

if TYPE_CHECKING:
    from distill.simulation.plan import Chances, Scenario

_WORK = 12_000  # runs x arms, when the runs are not given


def plan(
    arms: Annotated[
        int, number_option(kind=int, least=2, most=1000, help="How many, the control included.")
    ],
    baseline: Annotated[
        float, number_option(kind=float, help="The control's rate, or its mean with --std.")
    ],
    lift: Annotated[
        str,
        Option(metavar="F%", help="The relative lift that matters. Below 0 if lower is better."),
    ],
    batch_size: Annotated[
        int, number_option(kind=int, least=2, most=10**12, help="Units in each batch.")
    ],
    batches: Annotated[
        int, number_option(kind=int, least=1, most=100, help="Batches in the test.")
    ],
    std: Annotated[
        float | None,
        number_option(
            kind=float, least=1e-50, most=1e50, help="For amounts: one unit's standard deviation."
        ),
    ] = None,
    power: Annotated[
        float, number_option(kind=float, least=0.05, most=0.99, help="The chance that you want.")
    ] = 0.8,
    alpha: Annotated[
        float, number_option(kind=float, least=1e-6, most=0.4, help="The chance of a false winner.")
    ] = 0.05,
    runs: Annotated[
        int | None,
        number_option(
            kind=int, least=20, most=100_000, help="Simulated tests. By default, set by the arms."
        ),
    ] = None,
    output_format: Format = "table",
    seed: Seed = 0,
    engine: Engine = "onnxruntime",
) -> None:
    """Before a test: its chance of finding a winner, and how long it needs.

    \b
    Example:
      distill plan --arms 4 --baseline 3% --lift 10% \\
          --batch-size 20,000 --batches 4
    """
    from distill.simulation.plan import Scenario
    from distill.simulation.plan import plan as simulate

    scenario = Scenario(arms, baseline, abs(baseline) * _relative(lift), std, batch_size, alpha)
    _check(scenario)
    runs = runs or max(100, min(2500, _WORK // arms))
    policy = load("lookahead", engine=engine)
    advised, even = simulate(scenario, policy, batches=batches, wanted=power, runs=runs, seed=seed)
    if output_format == "json":
        figures = {
            "batches": batches,
            "power": power,
            "runs": runs,
            "advice": asdict(advised),
            "even_split": asdict(even),
        }
        print(json.dumps(asdict(scenario) | figures, indent=2))
    else:
        _print_plan(scenario, advised, even, batches, power, runs)


def _relative(lift: str) -> float:
    try:
        value = real(lift)
    except ValueError:
        value = math.nan
    if not 0 < abs(value) < (math.inf if "%" in lift else 1):
        raise DistillError(
            f"--lift {lift}: write a change against the baseline, such as 10% or -5%"
        )
    return value


def _check(scenario: "Scenario") -> None:
    means = (scenario.baseline, scenario.baseline + scenario.lift)
    if scenario.std is None and not all(0 < mean < 1 for mean in means):
        raise DistillError(
            "--baseline is a rate, so it must lie between 0 and 100% with the lift too; write 3% with "
            "its sign, or for an amount add --std"
        )
    if not 1e-50 < abs(scenario.baseline) < 1e50:
        raise DistillError("--lift is relative to --baseline, which therefore cannot be 0")
    if scenario.batch_size < 10 * scenario.arms:
        raise DistillError("--batch-size must give each arm at least 10 units")


def _print_plan(
    scenario: "Scenario", advised: "Chances", even: "Chances", batches: int, power: float, runs: int
) -> None:
    def mean(value: float) -> str:
        return f"{plain(100 * value)}%" if scenario.std is None else plain(value)

    def chance(value: float, error: float) -> str:
        return probability(value, places=0) + (f" ± {100 * error:.1f}" if error > 5e-4 else "")

    def cells(each: "Chances") -> list[str]:
        return [
            chance(each.probability_pick, each.probability_pick_error),
            chance(each.probability_confirm, each.probability_confirm_error),
            f"{round(each.expected_units, -2 if each.expected_units > 1e4 else 0):,.0f}",
            str(each.batches_to_pick or "over 100"),
            str(each.batches_to_confirm or "over 100"),
        ]

    print_text(
        f"{scenario.arms} arms and {counted(batches, 'batch', 'batches')} of {scenario.batch_size:,}. "
        f"One arm is at {mean(scenario.baseline + scenario.lift)}, "
        f"and the rest are like the control, at {mean(scenario.baseline)}."
    )
    print()
    labels = [
        "chance of picking that arm",
        "chance of also confirming it",
        "units used, on average",
        f"batches to pick it, {power:.0%} of the time",
        f"batches to confirm it, {power:.0%} of the time",
    ]
    print_table(
        ["", "with the advice", "even split"],
        list(zip(labels, cells(advised), cells(even), strict=True)),
    )
    print()
    gap = even.probability_confirm - advised.probability_confirm
    if gap > 2 * advised.probability_confirm_error:
        print_text(
            "If all you need is one confirmation at the end, an even split is the better tool here."
        )
    print_text(
        f"The advice is from {runs:,} simulated tests with a look after every batch, and ± is one standard "
        "error. The even split looks once, at the end, with Dunnett's test."
    )
