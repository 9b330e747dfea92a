"""What the results show against the control: each arm's lift, and the state of its guardrails."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from distill.beliefs.arms import known_arms
from distill.beliefs.evidence import Evidence, compare
from distill.beliefs.options import ControlOptions
from distill.beliefs.posterior import Beliefs
from distill.errors import DistillError
from distill.experiment.belief import Array, Floats
from distill.experiment.results import Results
from distill.text import quoted

GuardrailState = Literal["passed", "failed", "open"]


@dataclass(frozen=True)
class Guardrail:
    """Arrays are [arms]. `excess` is how far beyond the margin an arm is, with harm as positive."""

    excess: Evidence
    sign: float
    passed: Array
    failed: Array

    def state(self, arm: int) -> GuardrailState:
        if self.failed[arm]:
            return "failed"
        return "passed" if self.passed[arm] else "open"


@dataclass(frozen=True)
class AgainstControl:
    control: int
    evidence: Evidence
    confirmed: Array  # [..., arms]
    guardrails: dict[str, Guardrail] = field(default_factory=dict)

    @property
    def broken(self) -> Array:
        none = np.zeros(self.confirmed.shape[-1], bool)
        return np.any([none, *(each.failed for each in self.guardrails.values())], axis=0)


def against_control(
    beliefs: Beliefs, watched: Mapping[str, Results], options: ControlOptions, *, budget: int
) -> AgainstControl | None:
    """With no `planned_units`, the plan is the units so far and the `budget` that is left."""
    if options.control is None:
        return None
    results = _with_spread(beliefs.results, beliefs.noise_variance)
    arms = results.arms
    control = arms.index(known_arms([options.control], arms, "--control")[0])
    seen = results.units.sum(-1)
    planned = options.planned_units or seen + budget
    level = options.alpha / (len(arms) - 1)
    evidence = compare(_in_known_batches(results), control, planned_units=planned, level=level)
    confirmed = evidence.upper < 0 if options.minimize else evidence.lower > 0

    guardrails = {}
    for column, margin in options.margins().items():
        sums = watched.get(column, Results.empty()).over(arms)
        if np.isnan(sums.squares).any() and not sums.binary:
            raise DistillError(
                f"--guardrail {quoted(column)} has no spread, and too few rows to tell it from; add a "
                f"column named {quoted(column + '_squared')} for a sum, "
                f"or {quoted(column + '_std')} for a mean"
            )
        # Blanks may leave a guardrail other units than the outcome has.
        own_plan = planned * sums.units.sum() / max(seen, 1)
        guardrails[column] = _guardrail(_in_known_batches(sums), control, margin, own_plan, level)
    return AgainstControl(control, evidence, confirmed, guardrails)


def _guardrail(
    results: Results, control: int, margin: float, planned: float, level: float
) -> Guardrail:
    """An arm fails for good, since it then gets no traffic with which to recover."""
    factor = 1 + margin * (-1 if results.mean[control] < 0 else 1)
    excess = compare(results, control, planned_units=planned, level=level, factor=factor)
    sign = math.copysign(1, margin)
    passed = excess.upper < 0 if sign > 0 else excess.lower > 0
    passed[control] = True
    return Guardrail(excess, sign, passed, excess.ever_above if sign > 0 else excess.ever_below)


def _in_known_batches(results: Results) -> Results:
    return results if results.batches else results.pooled()


def _with_spread(results: Results, noise_variance: Floats) -> Results:
    """Where the table had none, that which the user gave."""
    if results.binary or not np.isnan(results.squares).any():
        return results
    return replace(results, squares=noise_variance * (results.count - 1).clip(0))
