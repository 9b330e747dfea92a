"""Print the advice, for `allocate` and `next`."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from typer import Option

from distill.abtest.answer import display
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.flag_notes import flag_notes
from distill.abtest.flags import FLAG_SYSTEMS, FlagSystem
from distill.base.messages import worded
from distill.base.storage import read_json
from distill.base.text import printable
from distill.cli.terminal import print_table, print_text
from distill.errors import DistillError

AnswerFormat = Annotated[
    Literal["table", "json", "csv", "growthbook", "flagd", "launchdarkly", "unleash"],
    Option(
        "--format",
        metavar="FORMAT",
        help="table, json, csv, growthbook, flagd, launchdarkly or unleash.",
    ),
]
Current = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="Your flag's present JSON, to print with only its weights changed."
    ),
]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Also draw the advice, as .png, .svg or .pdf.")
]

_MOST_ARMS = 25
_SPARE = ("observed", "units", "90% interval")  # columns that may make way for long names


@dataclass(frozen=True)
class Answer:
    """All that can fail is done before anything is printed or stored."""

    advice: Advice
    text: str | None  # for a program; None for the table
    notes: list[str]

    def print(self) -> None:
        if self.text is None:
            _print_tables(self.advice)
        else:
            print(self.text, end="")
        for note in self.notes:
            print(f"note: {printable(note)}", file=sys.stderr)


def read_current(path: Path | None, output_format: str) -> dict[FlagSystem, Any]:
    if path and output_format not in FLAG_SYSTEMS:
        raise DistillError(
            f"--current needs --format with your flag system: {', '.join(FLAG_SYSTEMS)}"
        )
    document = read_json(path) if path else None
    if path and not isinstance(document, dict | list):
        raise DistillError(f"--current: {path} holds no flag")
    return {cast(FlagSystem, output_format): document} if path else {}


def prepared(
    advice: Advice, output_format: str, flags: dict[FlagSystem, Any], plot: Path | None
) -> Answer:
    text, notes = None, advice.notes
    if output_format not in ("table", "json"):  # these have no place for what was read and decided
        reading = [f"Read {advice.reading.summary}."] if advice.reading else []
        notes = [*reading, advice.reason, *notes]
    if output_format == "csv":
        text = advice.to_csv()
    elif output_format == "json":
        text = json.dumps(advice.to_dict(), indent=2, allow_nan=False) + "\n"
    elif output_format != "table":
        system = cast(FlagSystem, output_format)
        change = advice.flag_change(system, flags.get(system))
        text = json.dumps(change.document, indent=2) + "\n"
        notes = [*notes, *map(worded, flag_notes(advice, system, change, is_whole=bool(flags)))]
    if plot:
        from distill.abtest.answer.plot import write_plot

        write_plot(advice, plot)
    return Answer(advice, text, notes)


def _print_tables(advice: Advice) -> None:
    if advice.reading:
        print_text(advice.reading.summary)
        print()
    arms, rest = display.arms_that_matter(advice, _MOST_ARMS)
    first, *against_the_control = display.tables(advice, arms)
    for table in display.factor_tables(advice):
        print_table(*table)
        print()
    print_table(*first, spare=_SPARE)
    if rest:
        print_text(f"{rest} --format csv lists them all.")
    for table in against_the_control:
        print()
        print_table(*table, spare=("beats it",))
    segments, rest = display.segments_that_matter(advice)
    for at, table in enumerate(display.segment_tables(advice, segments)):
        print()
        print_table(*table, spare=("beats it", "likely lift") if at else _SPARE)
    if rest:
        print_text(f"{rest} --format csv lists them all.")
    print()
    print_text(f"Verdict: {advice.verdict}. {advice.reason}")
    if not advice.picks:
        return
    print()
    for line in display.checks_lines(advice):
        print_text(line)
    if advice.minimize:
        print("Lower is better.")
