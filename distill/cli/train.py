"""`distill init`, `distill train` and `distill export`."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from distill.base.text import printable, with_error
from distill.cli.numbers import number_option
from distill.cli.shared import Out, Overrides
from distill.cli.terminal import print_table
from distill.errors import warn

if TYPE_CHECKING:
    from distill.policy.training.publish import Export


def init() -> None:
    """Print a commented config to start from."""
    print((files("distill.policy.training") / "starter.yaml").read_text("utf-8").rstrip())


def train(
    config: Annotated[Path, Argument(help="A YAML config; `distill init` prints one.")],
    out: Out = Path(),
    overrides: Overrides = None,
    steps: Annotated[
        int | None, number_option(kind=int, help="Short for --set training.steps=N.")
    ] = None,
    seed: Annotated[
        int | None, number_option(kind=int, help="Short for --set training.seed=N.")
    ] = None,
    restart: Annotated[
        bool, Option("--restart", help="Replace an earlier run of this name, and do not resume it.")
    ] = False,
) -> None:
    """Train a policy for every epoch and export it. An interrupted run resumes.

    \b
    Example:
      distill init > experiment.yaml
      distill train experiment.yaml
    """
    from distill.policy.training.config import Config
    from distill.policy.training.yaml_file import Document

    given = {"steps": steps, "seed": seed}
    short = [f"training.{key}={value}" for key, value in given.items() if value is not None]
    checked = Document(config, [*(overrides or []), *short]).validate(Config)

    from distill.policy.training import run

    if result := run.train(checked, out, restart=restart):
        _report(result)


def export(
    checkpoint: Annotated[Path, Argument(help="A checkpoint, or the folder that holds one.")],
    out: Out = Path(),
) -> None:
    """Export a checkpoint to ONNX, and verify the files.

    \b
    Example:
      distill export checkpoints/headlines
    """
    from distill.policy.training.checkpoint import read_checkpoint
    from distill.policy.training.publish import export as write_export

    saved = read_checkpoint(checkpoint)
    if saved.step < saved.config.steps:
        message = f"{saved.path} is unfinished, at step {saved.step} of {saved.config.steps}"
        warn(message)
    _report(write_export(saved, out))


def _report(result: "Export") -> None:
    from distill.policy.training.baseline import outcome

    baseline = printable(result.baseline or "")
    poor = _print_efficiency(result, baseline) if result.scores else []
    gains = [(score.difference, score.difference_error) for score in result.scores]
    if result.losses:
        poor += _print_losses(result, baseline)
        gains = [(x.difference and -x.difference, x.difference_error) for x in result.losses]
    if gains:
        print(f"On the whole, this policy is {outcome(gains)} {baseline}.")
    difference = result.largest_difference
    print(f"Exported to {result.folder}. ONNX and torch agree within {difference:.0e}.")
    if poor:
        warn(f"the policy is poor at {', '.join(dict.fromkeys(poor))}; train for more steps")


def _print_efficiency(result: "Export", baseline: str) -> list[str]:
    """Print the table, and name the groups in which the policy is poor."""
    rows = []
    for score in result.scores:
        figures = (score.mean, score.standard_error, score.p05, score.p01, score.uniform)
        cells = ["-" if x is None else f"{x:.4f}" for x in figures]
        change = _change(score.difference, score.difference_error, places=4)
        rows.append([score.group, str(score.states), *cells, change])
    print("Efficiency on unseen states (1 is the online RHO solver's):")
    headings = ["", "states", "mean", "±", "5th pct", "1st pct", "uniform", f"less {baseline}"]
    print_table(headings, rows)
    judged = result.scores
    if result.objective == "lookahead" and judged[0].group.startswith("epoch"):
        print("Lookahead departs from RHO before the last epoch, so judge it by the next table.")
        judged = judged[-1:]
    return [score.group for score in judged if score.poor]


def _print_losses(result: "Export", baseline: str) -> list[str]:
    rows = [
        [
            loss.group,
            f"{loss.runs:,}",
            with_error(loss.percent_of_uniform, loss.standard_error),
            "-" if loss.baseline is None else f"{loss.baseline:.2f}",
            _change(loss.difference, loss.difference_error, places=2),
        ]
        for loss in result.losses
    ]
    print("Loss in unseen simulated experiments, as a % of an even split's (lower is better):")
    print_table(["", "runs", "this policy", baseline, "difference"], rows)
    return [loss.group for loss in result.losses if loss.poor]


def _change(difference: float | None, error: float | None, places: int) -> str:
    return "-" if difference is None else f"{difference:+z.{places}f} ± {error:.{places}f}"
