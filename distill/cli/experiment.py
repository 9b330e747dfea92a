"""`distill next` and `distill report`."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from distill.advice.options import Options
from distill.cli.answers import AnswerFormat, Current, Plot, prepared, read_current
from distill.cli.flags import with_flags
from distill.cli.shared import PolicySource
from distill.errors import DistillError, collecting
from distill.runtime.policies import SHIPPED
from distill.storage import write_file
from distill.text import printable

Log = Annotated[Path, Argument(help="The experiment's log, a .json file.")]


@with_flags(Options)
def next_batch(
    context: Context,
    log: Log,
    files: Annotated[list[Path] | None, Argument(help="The newest results.")] = None,
    undo: Annotated[bool, Option("--undo", help="Take the last step back.")] = False,
    policy: PolicySource = "lookahead",
    output_format: AnswerFormat = "table",
    current: Current = None,
    plot: Plot = None,
    **options: Any,
) -> None:
    """Run an experiment batch by batch. The log remembers the rest.

    \b
    Example:
      distill next pricing.json --arms a,b,c --control a \\
          --batch-size 20,000 --batches-left 4 --cumulative
      distill next pricing.json week1.csv
    """
    from distill.advice.log.file import editing
    from distill.advice.log.steps import advance, advice_of, undone

    options["policy"] = policy if policy in SHIPPED else str(Path(policy).resolve())
    names = ["policy", *(each.name for each in fields(Options))]
    sources = {name: context.get_parameter_source(name) for name in names}
    changes = {
        name: options[name]
        for name, source in sources.items()
        if source and source.name != "DEFAULT"
    }
    if undo and (files or changes):
        raise DistillError(
            "--undo takes a step back, and nothing else; give results or options next"
        )
    flag = read_current(current, output_format)
    if not log.exists() and (undo or not changes):
        raise DistillError(
            f"{log} does not exist; to start it, give --batch-size and --batches-left"
        )
    with editing(log) as steps:
        if undo:
            steps[:] = undone(steps)
            advice = advice_of(steps)
        else:
            steps[:], advice = advance(steps, files or [], changes)
        answer = prepared(advice, output_format, flag, plot)
    answer.print()


def report(
    log: Log,
    out: Annotated[
        Path | None, Option(metavar="FILE.html", help="By default, the log's name with .html.")
    ] = None,
) -> None:
    """Write an experiment's readout, as one offline page.

    \b
    Example:
      distill report pricing.json --out readout.html
    """
    from distill.advice.log.file import read_log
    from distill.advice.log.steps import advice_of
    from distill.advice.readout.page import render

    out = out or log.with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() == log.resolve():
        raise DistillError(f"--out {out}: name an .html file other than the log")
    steps = read_log(log)
    advice, warnings = collecting(lambda: advice_of(steps))
    write_file(out, render(log.stem, steps, advice, warnings).encode())
    print(f"Wrote {printable(str(out))}")
