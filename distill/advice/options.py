"""Every option of the advice, defined once for Python, the command line and HTTP."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from distill.errors import DistillError
from distill.experiment.description import MAX_UNITS


def _option(description: str, metavar: str | None = None, default: Any = None) -> Any:
    return field(default=default, metadata={"help": description, "metavar": metavar})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a table. Columns with obvious names need no option."""

    arm: str | None = _option(
        "The column that names the arm. Without one, each file is an arm.", "COL"
    )
    value: str | None = _option("One unit's outcome, in a table with a row per unit.", "COL")
    count: str | None = _option("The number of units that a row sums up.", "COL")
    successes: str | None = _option("How many of those units succeeded.", "COL")
    mean: str | None = _option("Their mean outcome. With no spread column, it is a rate.", "COL")
    variance: str | None = _option("The sample variance of their outcomes.", "COL")
    std: str | None = _option("The sample standard deviation of their outcomes.", "COL")
    standard_error: str | None = _option("The standard error of their mean.", "COL")
    batch: str | None = _option(
        "The batch or date. A baseline that moves is then taken out.", "COL"
    )
    test: str | None = _option(
        "In an archive of past tests, the column that names the test.", "COL"
    )
    cumulative: bool = _option("Rows are running totals, not increments.", default=False)
    where: Mapping[str, str] | None = _option("Keep only these rows. Repeatable.", "COL=TEXT")
    sheet: str | None = _option("A workbook's sheet, if several hold results.", "NAME")
    encoding: str | None = _option("A text file's encoding, if it is not Unicode.", "NAME")
    decimal: Literal["point", "comma"] | None = _option("The decimal mark, if 1.234 is ambiguous.")
    date_order: Literal["dmy", "mdy"] | None = _option("Day or month first, if 01/02 is ambiguous.")

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.type == str | None and not isinstance(value, str | None):
                raise DistillError(f"{flag(each.name)} must be text, not {value!r}")
            if each.type is bool and value not in (True, False):
                raise DistillError(f"{flag(each.name)} must be true or false, not {value!r}")
        for name, allowed in (("decimal", ("point", "comma")), ("date_order", ("dmy", "mdy"))):
            if getattr(self, name) not in (None, *allowed):
                raise DistillError(f"{flag(name)} is {' or '.join(allowed)}")


@dataclass(frozen=True, kw_only=True)
class Options(Reading):
    """How to read the results, and what to advise."""

    batch_size: int | None = _option("Units in the next batch.", "N")
    batches_left: int | None = _option("Batches still to run, the next included.", "N")
    budget: int | None = _option(
        "Units still to run, the next batch included, if batches differ.", "N"
    )
    epoch: int | None = _option("With a per-epoch export: the next batch's number, from 0.", "N")
    minimize: bool = _option("Lower outcomes are better.", default=False)
    min_share: float = _option("Every live arm gets at least this share.", "F", 0.0)
    fix: Mapping[str, float] | None = _option("Hold an arm at this share. Repeatable.", "ARM=F")
    arms: Sequence[str] | None = _option("All arms, in your flag system's order.", "A,B")
    add: Sequence[str] | None = _option("A new arm, with no results yet. Repeatable.", "ARM")
    retire: Sequence[str] | None = _option(
        "An arm that gets no traffic and cannot win. Repeatable.", "ARM"
    )
    prior_mean: float | None = _option("Each arm's prior mean; needs --prior-std.", "F")
    prior_std: float | None = _option("How far an arm's mean may well be from the others'.", "F")
    noise_variance: Sequence[float] | float | None = _option(
        "The variance of one unit's outcome, for all arms or each. By default it is estimated.",
        "F,F",
    )
    mu: Sequence[float] | None = _option("In place of results: each arm's posterior mean.", "F,F")
    sigma: Sequence[float] | None = _option("With --mu: each arm's posterior deviation.", "F,F")
    seed: int = _option("Shuffles arms that are exactly tied.", "N", 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in (("batch_size", 1), ("batches_left", 1), ("budget", 1), ("seed", 0)):
            value = getattr(self, name)
            whole = _is_number(value) and least <= value <= MAX_UNITS and value == int(value)
            if value is not None and not whole:
                raise DistillError(
                    f"{flag(name)} must be a whole number from {least} to 1e15, not {value!r}"
                )
        shares = {"--min-share": self.min_share}
        shares |= {f"--fix {arm}": share for arm, share in (self.fix or {}).items()}
        for name, share in shares.items():
            if not (_is_number(share) and 0 <= share <= 1):
                raise DistillError(f"{name} must be a share from 0 to 1, not {share!r}")
        for name, lowest in (("prior_mean", -1e100), ("prior_std", 1e-100)):
            value = getattr(self, name)
            if value is not None and not (_is_number(value) and lowest <= value <= 1e100):
                raise DistillError(f"{flag(name)} must be from {lowest:g} to 1e100, not {value!r}")
        if self.prior_mean is not None and self.prior_std is None:
            raise DistillError("--prior-mean needs --prior-std")
        if (self.mu is None) != (self.sigma is None):
            raise DistillError("--mu and --sigma go together")
        for name in ("arms", "add", "retire"):
            names = getattr(self, name)
            if isinstance(names, str) or not all(
                isinstance(each, str) and each.strip() for each in (() if names is None else names)
            ):
                raise DistillError(
                    f"{flag(name)} takes a list of arms' names, as text that is not blank"
                )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(value) < math.inf  # type: ignore[operator]
