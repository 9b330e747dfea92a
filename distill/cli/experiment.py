"""`distill next` and `distill report`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from distill.abtest.log.options import LogOptions, ReadoutOptions
from distill.base.text import printable
from distill.cli.answers import AnswerFormat, Current, Plot, prepared, read_current
from distill.cli.flags import with_flags
from distill.cli.shared import Events, PolicySource, SavedPrior
from distill.errors import DistillError

Log = Annotated[Path, Argument(help="The experiment's log, a .json file.")]


@with_flags(LogOptions)
def next_batch(
    context: Context,
    log: Log,
    files: Annotated[list[Path] | None, Argument(help="The newest results.")] = None,
    undo: Annotated[bool, Option("--undo", help="Take the last step back.")] = False,
    policy: PolicySource = None,
    output_format: AnswerFormat = "table",
    current: Current = None,
    plot: Plot = None,
    events: Events = None,
    prior: SavedPrior = None,
    **options: Any,
) -> None:
    """Run an experiment batch by batch. The log remembers the rest.

    \b
    Example:
      distill next pricing.json --arms a,b,c --control a \\
          --batch-size 20,000 --batches-left 4 --window 7d
      distill next pricing.json exposures.csv --events orders.csv
    """
    from distill.abtest.log.file import take_back, take_step
    from distill.abtest.prior import prior_option

    options |= {"policy": policy, "prior": prior_option(prior)}
    sources = {name: context.get_parameter_source(name) for name in options}
    given = (name for name, source in sources.items() if source and source.name != "DEFAULT")
    changes = {name: options[name] for name in given}
    if undo and (files or events or changes):
        raise DistillError(
            "--undo takes a step back, and nothing else; give results or options next"
        )
    flags = read_current(current, output_format)
    finish = partial(prepared, output_format=output_format, flags=flags, plot=plot)
    if undo:
        take_back(log, flags, finish).print()
    else:
        take_step(log, files or [], changes, flags, finish, events or []).print()


@with_flags(ReadoutOptions)
def report(
    log: Log,
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="By default, the log's name with .html.")
    ] = None,
    **options: Any,
) -> None:
    """Write an experiment's readout, as one offline page.

    \b
    Example:
      distill report pricing.json --worth 40 --units-a-year 2,000,000
    """
    from distill.abtest.report.page import write_readout

    print(f"Wrote {printable(str(write_readout(log, out, options)))}")
