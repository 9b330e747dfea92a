"""`distill fleet` and `distill prior`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from distill.abtest.decision.options import Options
from distill.abtest.reading.options import CLOCK, CROSSING, ReadOptions
from distill.base.progress import Progress
from distill.base.text import counted, printable
from distill.cli.flags import with_flags
from distill.cli.shared import Archive, PolicySource, SavedPrior
from distill.cli.terminal import print_text
from distill.errors import DistillError


@with_flags(Options)
def fleet(
    results: Annotated[Path, Argument(help="One long table, or a folder of Parquet files.")],
    settings: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A row for each test, and a column for each option that differs."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="A .parquet, .csv or .jsonl file. By default, CSV is printed."),
    ] = None,
    policy: PolicySource = None,
    prior: SavedPrior = None,
    archive: Archive = None,
    **options: Any,
) -> None:
    """Many tests in one table in, and each one's split and verdict out.

    \b
    Example:
      distill fleet hours.parquet --test story --batch-size 5,000 \\
          --batches-left 3 --out advice.parquet
    """
    from distill.abtest.fleet import output
    from distill.abtest.fleet.advise import Fleet
    from distill.abtest.prior import prior_option

    if out:
        output.require_a_known_format(out)
        _require_no_input(out, results, settings, archive)
    tests = Fleet(results, options | {"prior": prior_option(prior)}, settings, policy, archive)
    with Progress("tests", len(tests)) as bar:
        answer = tests.advised(bar.advance)
    served = answer.filter(answer["error"].is_null())["test"].n_unique()
    if len(answer) and not served:
        raise DistillError(f"no test got advice, so nothing was written: {answer['error'][0]}")
    if out:
        output.write(answer, out)
        print(f"Wrote the advice for {counted(served, 'test')} to {printable(str(out))}")
    else:
        print(output.flat(answer).write_csv(), end="")


@with_flags(ReadOptions, without=(CLOCK, CROSSING))
def prior(
    archive: Annotated[Path, Argument(help="Past tests, in one long table.")],
    out: Annotated[Path, Option(metavar="FILE.json", help="Where to save it.")] = Path(
        "prior.json"
    ),
    **options: Any,
) -> None:
    """Fit a prior to past tests, and save it for --prior.

    \b
    Example:
      distill prior archive.parquet --test story --out prior.json
    """
    from distill.abtest.prior import fit_prior

    _require_no_input(out, archive)
    fitted = fit_prior(archive, ReadOptions(**options))
    fitted.save(out)
    print_text(str(fitted))
    print(f"Wrote {printable(str(out))}")


def _require_no_input(out: Path, *inputs: Path | None) -> None:
    """A folder is read whole, so an answer within it would be taken for results next time."""
    for path in filter(None, inputs):
        if out.resolve().is_relative_to(path.resolve()):
            raise DistillError(
                f"--out {out} would write over the input {path}; choose another place"
            )
