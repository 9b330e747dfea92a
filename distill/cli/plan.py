"""`distill plan`."""

import json
import math
from typing import Annotated, Literal

from typer import Option

from distill.cli.numbers import number_option, real
from distill.cli.shared import Engine, Format, Seed
from distill.cli.terminal import print_table, print_text
from distill.errors import DistillError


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
    outcomes: Annotated[
        Literal["late", "immediate"],
        Option(help="late for running totals, whose split only drops arms."),
    ] = "immediate",
    correlation: Annotated[
        float, number_option(kind=float, help="That of a covariate with the outcome, for CUPED.")
    ] = 0.0,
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
    from distill.abtest.sizing.plan import in_words, make_plan

    made = make_plan(
        arms=arms,
        baseline=baseline,
        lift=_relative(lift),
        batch_size=batch_size,
        batches=batches,
        std=std,
        power=power,
        alpha=alpha,
        outcomes=outcomes,
        correlation=correlation,
        runs=runs,
        seed=seed,
        engine=engine,
    )
    if output_format == "json":
        print(json.dumps(made.to_dict(), indent=2))
        return
    heading, table, remarks = in_words(made)
    print_text(heading)
    print()
    print_table(*table)
    print()
    for remark in remarks:
        print_text(remark)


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
