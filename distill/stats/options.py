"""The options of the believing stage."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from distill.base.options import StageOptions, is_number, option
from distill.base.text import quoted
from distill.errors import DistillError

_arms = partial(option, "Arms")
_prior = partial(option, "Beliefs")
_control = partial(option, "Control and verdict")


@dataclass(frozen=True, kw_only=True)
class BeliefOptions(StageOptions):
    arms: Sequence[str] | None = _arms("All arms, in your flag system's order.", "A,B")
    add: Sequence[str] | None = _arms("A new arm, with no results yet. Repeatable.", "ARM")
    prior_mean: float | None = _prior("Each arm's prior mean; needs --prior-std.", "F")
    prior_std: float | None = _prior("How far an arm's mean may well be from the others'.", "F")
    noise_variance: Sequence[float] | float | None = _prior(
        "The variance of one unit's outcome, for all arms or each. By default it is estimated.",
        "F,F",
    )
    mu: Sequence[float] | None = _prior("In place of results: each arm's posterior mean.", "F,F")
    sigma: Sequence[float] | None = _prior("With --mu: each arm's posterior deviation.", "F,F")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_between("prior_mean", -1e100, 1e100)
        self._require_between("prior_std", 1e-100, 1e100)
        self._require_names("arms")
        self._require_names("add")
        if self.prior_mean is not None and self.prior_std is None:
            raise DistillError("--prior-mean needs --prior-std")
        if (self.mu is None) != (self.sigma is None):
            raise DistillError("--mu and --sigma go together")


@dataclass(frozen=True, kw_only=True)
class ControlOptions(StageOptions):
    control: str | None = _control("The arm that the others must beat.", "ARM")
    guardrail: Mapping[str, str] | None = _control(
        "A column that may rise (+10%) or fall (-2%) by at most this against the control. Repeatable.",
        "COL=+10%",
    )
    metric: Sequence[str] | None = _control(
        "A further column to report against the control. It steers nothing. Repeatable.", "COL"
    )
    outcomes: Literal["late", "immediate"] | None = _control(
        "Whether a batch's outcomes may belong to earlier batches' units. By default, late for "
        "running totals, and else immediate."
    )
    alpha: float = _control("The chance of a false winner, over all arms and looks.", "F", 0.05)
    planned_units: int | None = _control(
        "The units planned at the start, if the test has since been cut short or extended.", "N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_between("alpha", 1e-9, 0.4)
        self._require_whole("planned_units", 1)
        self._require_names("metric", "columns")
        for name in ("guardrail", "metric"):
            if getattr(self, name) and self.control is None:
                raise DistillError(
                    f"--{name} compares arms with the control, so it needs --control"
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
            f"--guardrail {quoted(column)}: write {quoted(given)} with a sign, as +10% if it may rise "
            "by at most a tenth, or -2% if it may fall by at most that"
        )
    return margin
