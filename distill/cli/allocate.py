"""`distill allocate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from distill.abtest.decision.options import Options
from distill.cli.answers import AnswerFormat, Current, Plot, prepared, read_current
from distill.cli.flags import with_flags
from distill.cli.shared import Archive, Events, PolicySource, SavedPrior
from distill.cli.suggestions import whole_command
from distill.stats.checks import FACTORS


@with_flags(Options)
def allocate(
    files: Annotated[
        list[Path] | None, Argument(help="Results so far: CSV, xlsx, Parquet, JSON and more.")
    ] = None,
    policy: PolicySource = None,
    output_format: AnswerFormat = "table",
    current: Current = None,
    plot: Plot = None,
    prior: SavedPrior = None,
    archive: Archive = None,
    events: Events = None,
    **options: Any,
) -> None:
    """All results so far in, the next split and a verdict out.

    \b
    Example:
      distill allocate results.csv --control old --batch-size 20,000 \\
          --batches-left 3
    """
    from distill.abtest.advise import advise
    from distill.abtest.prior import prior_option

    flags = read_current(current, output_format)
    checked = Options(**options, prior=prior_option(prior))
    advice = advise(files or [], checked, policy, archive, flags, events or [])
    prepared(advice, output_format, flags, plot).print()
    if changes := advice._suggested(FACTORS):
        control = changes.get("control") if checked.control else None
        changes |= dict.fromkeys(("arm", "arms")) | {"control": control}
        print(f"Try:\n{whole_command(sys.argv[1:], changes)}", file=sys.stderr)
