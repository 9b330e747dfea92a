"""The options of the believing stage."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from distill.base.arrays import MAX_UNITS
from distill.base.kinds import is_number
from distill.base.messages import opt
from distill.base.options import StageOptions, option
from distill.base.text import quoted
from distill.errors import DistillError
from distill.stats.posterior.saved_prior import prior_in

_arms = partial(option, "Arms", names=True)
_prior = partial(option, "Beliefs")
_control = partial(option, "Control and verdict")


@dataclass(frozen=True, kw_only=True)
class BeliefOptions(StageOptions):
    arms: Sequence[str] | None = _arms("All arms, in your flag system's order.", "A,B")
    add: Sequence[str] | None = _arms("A new arm, with no results yet. Repeatable.", "ARM")
    prior_mean: float | None = _prior(
        f"Each arm's prior mean; needs {opt.prior_std}.", within=(-1e100, 1e100)
    )
    prior_std: float | None = _prior(
        "How far an arm's mean may well be from the others'.", within=(1e-100, 1e100)
    )
    prior: Mapping[str, Any] | None = _prior(
        "A prior that `distill prior` fitted to past tests.", "FILE"
    )
    noise_variance: Sequence[float] | float | None = _prior(
        "The variance of one unit's outcome, for all arms or each. By default it is estimated.",
        "F,F",
    )
    mu: Sequence[float] | None = _prior("In place of results: each arm's posterior mean.", "F,F")
    sigma: Sequence[float] | None = _prior(f"With {opt.mu}: each arm's posterior deviation.", "F,F")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prior_mean is not None and self.prior_std is None:
            raise DistillError(f"{opt.prior_mean} needs {opt.prior_std}")
        if self.prior is not None:
            prior_in(self.prior)
            if self.prior_std is not None:
                raise DistillError(f"give {opt.prior_std} or {opt.prior}, not both")
        if (self.mu is None) != (self.sigma is None):
            raise DistillError(f"{opt.mu} and {opt.sigma} go together")


@dataclass(frozen=True, kw_only=True)
class ControlOptions(StageOptions):
    control: str | None = _control("The arm that the others must beat.", "ARM", names=True)
    guardrail: Mapping[str, str] | None = _control(
        "A column that may rise (+10%) or fall (-2%) by at most this against the control. Repeatable.",
        "COL=+10%",
    )
    metric: Sequence[str] | None = _control(
        "A further column to report against the control. It steers nothing. Repeatable.",
        "COL",
        names=True,
    )
    outcomes: Literal["late", "immediate"] | None = _control(
        "Whether a batch's outcomes may belong to earlier batches' units. By default, late for "
        "running totals, and else immediate."
    )
    fixed_split: bool = _control(
        "The split never changed, so totals with no dates can be compared as they are.",
        default=False,
    )
    alpha: float = _control(
        "The chance of a false winner, over all arms and looks.", default=0.05, within=(1e-9, 0.4)
    )
    planned_units: int | None = _control(
        "The units planned at the start, if the test has since been cut short or extended.",
        within=(1, MAX_UNITS),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("guardrail", "metric"):
            if getattr(self, name) and self.control is None:
                raise DistillError(
                    f"{opt[name]} compares arms with the control, so it needs {opt.control}"
                )
        self.margins()

    def other_metrics(self) -> list[str]:
        """The columns of the guardrails, and then of the further metrics."""
        return list(dict.fromkeys([*self.margins(), *(self.metric or ())]))

    def margins(self) -> dict[str, float]:
        """Each guardrail's allowed change, as a signed fraction of the control's mean."""
        return {column: _margin(column, text) for column, text in (self.guardrail or {}).items()}


def _margin(column: str, given: object) -> float:
    """A margin of zero keeps its sign, which says which way is the wrong one."""
    text = f"{given:+f}" if is_number(given) else str(given).replace("−", "-")
    written = re.fullmatch(r"\s*([-+]\d{0,9}\.?\d{1,9})\s*(%?)\s*", text)
    margin = float(written[1]) / (100 if written[2] else 1) if written else math.nan
    if not (written and margin > -1 and (written[2] or margin < 1)):
        raise DistillError(
            f"{opt.guardrail} on {quoted(column)}: write {quoted(given)} with a sign, as +10% if it may rise "
            "by at most a tenth, or -2% if it may fall by at most that"
        )
    return margin
