"""`distill plan`."""

import json
import math
from typing import Annotated, Any

from typer import Option

from distill.abtest.sizing.options import PlanOptions
from distill.base.parsing import real
from distill.cli.flags import with_flags
from distill.cli.shared import Format
from distill.cli.terminal import print_table, print_text
from distill.errors import DistillError


@with_flags(PlanOptions, bounded=True)
def plan(
    lift: Annotated[
        str,
        Option(
            metavar="F%",
            help="The relative lift that matters. Below 0 if lower is better.",
            rich_help_panel="The test",
        ),
    ],
    output_format: Format = "table",
    **options: Any,
) -> None:
    """Before a test: its chance of finding a winner, and how long it needs.

    \b
    Example:
      distill plan --arms 4 --baseline 3% --lift 10% \\
          --batch-size 20,000 --batches 4
    """
    from distill.abtest.sizing.plan import in_words, make_plan

    made = make_plan(PlanOptions(lift=_relative(lift), **options))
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
