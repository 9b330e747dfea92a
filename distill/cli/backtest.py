"""`distill backtest`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from distill.abtest.reading.options import CLOCK, CROSSING
from distill.base.text import counted, with_error
from distill.cli.flags import with_flags
from distill.cli.shared import Format
from distill.cli.terminal import print_table, print_text
from distill.policy.evaluation.options import BacktestOptions
from distill.stats.goals import BEST


@with_flags(BacktestOptions, bounded=True, without=(CLOCK, CROSSING, "cost"))
def backtest(
    archives: Annotated[list[Path], Argument(help="Past tests, with a row per arm.")],
    output_format: Format = "table",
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

    asked = BacktestOptions(**options)
    results = replay(read_archive(archives, asked), asked)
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
    header = ["policy", "regret", "% of uniform"]
    header += ["± across tests", "picks best, %", "lost in a test"]
    print_table(header, rows)
    print()
    first = results[0]
    print_text(
        f"{counted(first.tests, 'test')}, each replayed {first.runs:,} times in {asked.batches} batches. "
        f"{meaning(asked.goal() or BEST)} Lost in a test counts successes, or the outcome's sum, against "
        "giving every unit the best arm. Logged means stand in for the truth. They hold noise, so arms "
        "differ more here than they did."
    )
