"""Flags that several commands have."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from distill.abtest.reading.options import CLOCK
from distill.cli.numbers import number_option
from distill.runtime.engine import EngineName

PolicySource = Annotated[
    str | None,
    Option(
        "--policy",
        metavar="NAME|DIR",
        help="pick, confirm, lookahead, rho, earn, top, or an export's folder. By default, set by the goal.",
    ),
]
Events = Annotated[
    list[Path] | None,
    Option(
        "--events",
        metavar="FILE",
        help="Outcomes, such as orders. The other files then hold the exposures. Repeatable.",
        rich_help_panel=CLOCK,
    ),
]
Archive = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Past tests, with the same columns, to fit a prior on.",
        rich_help_panel="Beliefs",
    ),
]
SavedPrior = Annotated[
    Path | None,
    Option(metavar="FILE", help="A prior that `distill prior` saved.", rich_help_panel="Beliefs"),
]
Engine = Annotated[EngineName, Option(help="What runs the policy. native needs a C compiler.")]
Format = Annotated[Literal["table", "json"], Option("--format", help="How to print the results.")]
Seed = Annotated[
    int,
    number_option(kind=int, within=(0, 2**32 - 1), help="The same seed gives the same output."),
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder that holds checkpoints/ and export/.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override the config, as in training.draws=64."),
]
