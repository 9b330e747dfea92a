"""`distill allocate`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from distill.advice.answer import Advice
from distill.advice.options import Options
from distill.cli.flags import with_flags
from distill.cli.terminal import print_table
from distill.text import printable, rounded

PolicySource = Annotated[
    str, Option("--policy", metavar="NAME|DIR", help="lookahead, rho, or an export's folder.")
]
Format = Literal["table", "json", "csv", "growthbook", "flagd", "launchdarkly", "unleash"]


@with_flags(Options)
def allocate(
    files: Annotated[
        list[Path] | None, Argument(help="Results so far: CSV, TSV, xlsx, Parquet or JSON Lines.")
    ] = None,
    policy: PolicySource = "lookahead",
    output_format: Annotated[Format, Option("--format", help="How to print the advice.")] = "table",
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the advice, as .png, .svg or .pdf.")
    ] = None,
    archive: Annotated[
        Path | None,
        Option(metavar="FILE", help="Past tests, with the same columns, to fit a prior on."),
    ] = None,
    **options: Any,
) -> None:
    """Results so far in, the next batch's split out."""
    from distill.advice.advise import advise

    advice = advise(files, policy=policy, archive=archive, **options)
    if plot:
        from distill.advice.plot import write_plot

        write_plot(advice, plot)
    if output_format == "table":
        _print_advice(advice)
    elif output_format == "csv":
        print(advice.to_csv(), end="")
    else:
        document = advice.to_dict() if output_format == "json" else advice.weights(output_format)
        print(json.dumps(document, indent=2, allow_nan=False))
    notes = advice.notes
    if output_format == "launchdarkly":
        order = ", ".join(f"{i} = {arm.arm}" for i, arm in enumerate(advice.arms))
        notes = [*notes, f"The variations are {order}; --arms sets their order."]
    for note in notes:
        print(f"note: {printable(note)}", file=sys.stderr)


def _print_advice(advice: Advice) -> None:
    error = min((arm.sigma for arm in advice.arms if arm.sigma > 0), default=0)
    rows = [
        [
            arm.arm + " (retired)" * arm.retired,
            f"{arm.count:,}",
            "-" if arm.mean is None else rounded(arm.mean, error),
            rounded(arm.mu, error),
            f"{rounded(arm.lower, error)} to {rounded(arm.upper, error)}",
            f"{arm.probability_best:.1%}",
            f"{arm.allocation:.1%}",
            f"{arm.units:,}",
        ]
        for arm in advice.arms
    ]
    print_table(
        ["arm", "count", "mean", "estimate", "90% interval", "P(best)", "share", "units"], rows
    )
    print()
    print(f"Pick today: {printable(advice.best_arm)}{' (lower is better)' * advice.minimize}")
    print(f"Expected loss of stopping now: {advice.expected_loss:.3g} per unit")
    print(
        f"Expected gain from the {advice.budget:,} units left: at least {advice.expected_gain:.3g} per unit"
    )
    print("These are posterior quantities, not p-values.")
