"""Each arm's figures: as arrays for many experiments, and as the rows of one's advice."""

from dataclasses import fields
from typing import Any

import numpy as np

from distill.abtest.answer.figures import ArmAdvice, FactorFigures, LevelFigures, MetricFigures
from distill.abtest.decision.decision import Decision
from distill.base.arrays import Array, Floats
from distill.base.text import clean_name
from distill.stats.evidence.sequential import Evidence
from distill.stats.maximum import log_normal_cdf
from distill.stats.posterior.sceptical import FOR_LIFTS
from distill.stats.results import Results
from distill.stats.splitting.correlated import chances, draws_of

_Z90 = 1.6448536269514722
_LIFTS = ("lift", "lift_lower", "lift_upper", "relative_lift", "relative_lower", "relative_upper")
_FORECASTS = ("probability_beats_control", "expected_lift", "expected_difference")


def arm_figures(decision: Decision) -> list[ArmAdvice]:
    """What one experiment's advice reports for each arm. Those of many experiments follow each other."""
    against, figures = decision.against, _listed(arm_columns(decision))
    scale = decision.beliefs.scale
    others, guardrails = (against.metrics, against.guardrails) if against else ({}, {})
    metrics = {
        x: _listed(metric_columns(each.results, each.evidence, scale)) for x, each in others.items()
    }
    states = {column: each.states.ravel().tolist() for column, each in guardrails.items()}
    figures["arm"] = list(decision.beliefs.results.arms) * decision.budget.size
    arms = range(len(figures["arm"]))
    figures["guardrails"] = [{column: each[arm] for column, each in states.items()} for arm in arms]
    figures["metrics"] = [
        {
            column: MetricFigures(
                **{key: values[arm] for key, values in lifts.items()},
                is_rate=others[column].results.binary and scale == 1,
            )
            for column, lifts in metrics.items()
        }
        for arm in arms
    ]
    return [*map(ArmAdvice, *(figures[each.name] for each in fields(ArmAdvice)))]


def factor_figures(decision: Decision) -> list[FactorFigures]:
    """There are none before the first results."""
    joint, scale, found = decision.beliefs.joint, decision.beliefs.scale, []
    if joint is None:
        return []
    sign, grid = -1 if decision.options.minimize else 1, joint.grid
    for factor, levels, (mean, covariance) in zip(
        grid.factors, grid.levels, joint.main_effects(), strict=True
    ):
        reach = _Z90 * np.sqrt(covariance.diagonal().clip(0))
        columns = (scale * np.array([mean, mean - reach, mean + reach])).tolist()
        best = chances(draws_of(sign * mean, covariance)).tolist()
        found.append(FactorFigures(factor, [*map(LevelFigures, levels, *columns, best)]))
    return found


def arm_columns(decision: Decision) -> dict[str, Array]:
    """The numbers and flags of `ArmAdvice`, [..., arms]. One that is not finite is unknown."""
    beliefs, against, split = decision.beliefs, decision.against, decision.split
    results, unknown = beliefs.observed, np.full(beliefs.mu.shape, np.nan)
    sigma = np.hypot(beliefs.sigma, np.sqrt(beliefs.level_variance))
    interval = np.array([beliefs.mu - _Z90 * sigma, beliefs.mu + _Z90 * sigma])
    if (beliefs.is_rate or results.binary) and results.units.any():
        interval = interval.clip(0, 1)
    scale = beliefs.scale
    interval *= scale
    retired = [clean_name(name) for name in decision.options.retire or ()]
    return {
        "count": (results.units / scale).round().astype(np.int64),
        "mu": beliefs.mu * scale,
        "sigma": sigma * scale,
        "lower": interval[0],
        "upper": interval[1],
        "probability_best": decision.by_arm(lambda problem: problem.probability_best),
        "allocation": split.shares,
        "units": split.units.astype(np.int64),
        "noise_variance": beliefs.noise_variance * scale,
        "retired": np.broadcast_to([arm in retired for arm in results.arms], unknown.shape),
        "confirmed": against.confirmed if against else unknown > 0,
        "control_mean": against.evidence.control_mean * scale if against else unknown,
        "p_value": against.p_value if against else unknown,
        "probability_top": decision.verdict.probability_listed if decision.goal.k else unknown,
        **metric_columns(results, against.evidence if against else None, scale),
        **dict(zip(_FORECASTS, _forecasts(decision) or [unknown] * 3, strict=True)),
    }


def _forecasts(decision: Decision) -> list[Floats] | None:
    """The chance of beating the control, and the lift to plan on. That stays within the lift's interval."""
    beliefs, against, lifts = decision.beliefs, decision.against, decision.true_lifts(FOR_LIFTS)
    if against is None or lifts is None:
        return None
    evidence = against.evidence

    def controls(values: Array) -> Array:
        return np.take_along_axis(values, against.control[..., None], -1)

    gap = beliefs.mu - controls(beliefs.mu)
    z = against.sign * gap / np.maximum(beliefs.sigma_of_difference(against.control), 1e-300)
    is_compared = beliefs.given | (beliefs.is_known & controls(beliefs.is_known))
    chance = np.where(is_compared & ~evidence.is_control, np.exp(log_normal_cdf(z)), np.nan)
    lift = evidence.lift
    expected = np.clip(gap if beliefs.prior_is_given else lifts.expected, lift.lower, lift.upper)
    base = np.where(np.isfinite(evidence.relative_lift.estimate), evidence.control_mean, np.nan)
    return [chance, expected / np.abs(base), expected * beliefs.scale]


def metric_columns(results: Results, evidence: Evidence | None, scale: int) -> dict[str, Floats]:
    """A metric's observed means, and its lifts with their intervals."""
    unknown = np.full((len(_LIFTS), *results.units.shape), np.nan)
    figures = np.array([*evidence.lift, *evidence.relative_lift]) if evidence else unknown
    if results.binary:  # a rate cannot fall by more than all of it
        figures[3:] = np.where(np.isfinite(figures[3:]), figures[3:].clip(-1), figures[3:])
    figures[:3] *= scale
    means = np.where(results.units > 0, results.mean * scale, np.nan)
    return {"mean": means} | dict(zip(_LIFTS, figures, strict=True))


def _listed(columns: dict[str, Array]) -> dict[str, list[Any]]:
    """With None for what is unknown."""
    return {
        key: np.where(np.isfinite(x), x, np.array(None)).ravel().tolist()
        for key, x in columns.items()
    }
