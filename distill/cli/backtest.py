"""`distill backtest`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distill.abtest.reading.options import ReadOptions
from distill.base.text import counted, with_error
from distill.cli.flags import with_flags
from distill.cli.numbers import number_option
from distill.cli.shared import Engine, Format, Seed
from distill.cli.terminal import print_table, print_text
from distill.errors import DistillError
from distill.stats.goals import BEST, goal_asked_for


@with_flags(ReadOptions)
def backtest(
    archives: Annotated[list[Path], Argument(help="Past tests, with a row per arm.")],
    batches: Annotated[
        int, number_option(kind=int, least=1, most=100, help="Equal batches in each replay.")
    ] = 5,
    min_arms: Annotated[
        int, number_option(kind=int, least=2, help="Score only tests with this many arms or more.")
    ] = 2,
    traffic: Annotated[
        float, number_option(kind=float, help="Units, as a multiple of each test's own.")
    ] = 1.0,
    runs: Annotated[
        int | None,
        number_option(
            kind=int, least=2, most=10**6, help="Replays of each test. By default, set by the size."
        ),
    ] = None,
    policies: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Policy names, or general exports' folders. By default, set by the goal.",
        ),
    ] = None,
    units_after: Annotated[
        int | None,
        number_option(
            kind=int,
            least=0,
            help="Score earnings, with this many units after each test.",
            rich_help_panel="Goal",
        ),
    ] = None,
    top: Annotated[
        int | None,
        number_option(
            kind=int,
            least=1,
            metavar="K",
            help="Score a shortlist of this many arms.",
            rich_help_panel="Goal",
        ),
    ] = None,
    output_format: Format = "table",
    seed: Seed = 0,
    engine: Engine = "onnxruntime",
    **options: Any,
) -> None:
    """Measure each policy's regret by replaying past tests.

    \b
    Example:
      distill backtest past.csv --test test_id --min-arms 3
    """
    from distill.abtest.reading.archive import read_archive
    from distill.policy.evaluation.backtest import backtest as replay
    from distill.policy.evaluation.simulation.scoring import meaning

    if not 0 < traffic <= 1000:
        raise DistillError(f"--traffic must be above 0 and at most 1000, not {traffic}")
    goal_spec = goal_asked_for(top, units_after) or BEST
    results = replay(
        read_archive(archives, ReadOptions(**options)),
        [name.strip() for name in policies.split(",")] if policies else None,
        batches=batches,
        min_arms=min_arms,
        traffic=traffic,
        runs=runs,
        minimize=options["minimize"],
        goal_spec=goal_spec,
        seed=seed,
        engine=engine,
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
            with_error(r.lost_during, r.lost_during_error),
        ]
        for r in results
    ]
    header = [
        "policy",
        "regret",
        "% of uniform",
        "± across tests",
        "picks best, %",
        "lost in a test",
    ]
    print_table(header, rows)
    print()
    print_text(
        f"{counted(results[0].tests, 'test')}, each replayed {results[0].runs:,} times in {batches} batches. "
        f"{meaning(goal_spec)} Lost in a test counts successes, or the outcome's sum, against giving every "
        "unit the best arm. Logged means stand in for the truth. They hold noise, so arms differ more "
        "here than they did."
    )
