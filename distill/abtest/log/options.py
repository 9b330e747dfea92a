"""The options that only a log has."""

from collections.abc import Mapping
from dataclasses import dataclass

from distill.abtest.decision.options import Options
from distill.base.arrays import MAX_UNITS
from distill.base.messages import opt
from distill.base.options import Declared, option
from distill.errors import DistillError


@dataclass(frozen=True, kw_only=True)
class ReadoutOptions(Declared):
    """They change nothing but the readout. A log keeps them, and a readout may be given others."""

    worth: float | None = option(
        "Readout", "Money for one unit of the outcome, such as one conversion.", within=(0, 1e15)
    )
    units_a_year: int | None = option(
        "Readout", "The traffic in a year after the test.", within=(1, MAX_UNITS)
    )
    hypothesis: str | None = option("Readout", "What you expected, and why.", "TEXT")


@dataclass(frozen=True, kw_only=True)
class LogOptions(Options, ReadoutOptions):
    replace: bool = option(
        "Corrections",
        "The file replaces the results that it overlaps, or the last undated ones, even with lower counts.",
        default=False,
    )
    rename: Mapping[str, str] | None = option(
        "Corrections",
        "An arm, or the outcome's column, keeps its history under a new name. Repeatable.",
        "OLD=NEW",
        names=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.rename or {}
        if not all(isinstance(name, str) and name.strip() for name in (*names, *names.values())):
            raise DistillError(
                f"{opt.rename} takes old names, each with a new one that is not blank"
            )
