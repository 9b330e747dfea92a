"""`distill backtest`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distill.advice.options import Reading
from distill.cli.evaluate import Format, Seed
from distill.cli.flags import with_flags
from distill.cli.terminal import print_table
from distill.errors import DistillError
from distill.text import with_error


@with_flags(Reading)
def backtest(
    archives: Annotated[list[Path], Argument(help="Past tests, with a row per arm.")],
    batches: Annotated[int, Option(min=1, max=100, help="Equal batches in each replay.")] = 5,
    min_arms: Annotated[
        int, Option(min=2, help="Score only tests with this many arms or more.")
    ] = 2,
    traffic: Annotated[float, Option(help="Units, as a multiple of each test's own.")] = 1.0,
    runs: Annotated[
        int | None,
        Option(min=2, max=10**6, help="Replays of each test. By default, set by the size."),
    ] = None,
    policies: Annotated[
        str, Option(metavar="A,B", help="Those of the default, or a general export's folder.")
    ] = "uniform,thompson,top-two-thompson,rho,lookahead",
    minimize: Annotated[bool, Option("--minimize", help="Lower outcomes are better.")] = False,
    output_format: Format = "table",
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Measure each policy's regret by replaying past tests."""
    from distill.simulation.backtest import backtest as replay
    from distill.tables.gather import read_archive

    if not 0 < traffic <= 1000:
        raise DistillError(f"--traffic must be above 0 and at most 1000, not {traffic}")
    tests = read_archive(archives, Reading(**options))
    names = [name.strip() for name in policies.split(",")]
    results = replay(
        tests,
        names,
        batches=batches,
        min_arms=min_arms,
        traffic=traffic,
        runs=runs,
        minimize=minimize,
        seed=seed,
    )
    if output_format == "json":
        print(json.dumps([asdict(result) for result in results], indent=2))
        return
    rows = [
        [
            r.policy,
            with_error(r.regret, r.standard_error),
            with_error(r.percent_of_uniform, r.percent_error),
            "-" if r.percent_error_across_tests is None else f"{r.percent_error_across_tests:.1f}",
            with_error(100 * r.probability_best, 100 * r.probability_best_error),
        ]
        for r in results
    ]
    print_table(["policy", "regret", "% of uniform", "± across tests", "picks best, %"], rows)
    print(
        f"\n{results[0].tests:,} test(s), each replayed {results[0].runs:,} times in {batches} batches."
    )
    print(
        "Logged means stand in for the truth. They hold noise, so arms differ more here than they did."
    )
