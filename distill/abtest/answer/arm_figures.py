"""Each arm's row of the advice, from one experiment's decision."""

import numpy as np

from distill.abtest.answer.figures import ArmAdvice, MetricFigures
from distill.abtest.decision.decision import Decision
from distill.base.arrays import Floats
from distill.base.text import clean_name
from distill.stats.evidence.sequential import Evidence
from distill.stats.maximum import log_normal_cdf
from distill.stats.posterior.sceptical import FOR_LIFTS
from distill.stats.results import Results

_Z90 = 1.6448536269514722
_LIFTS = ("lift", "lift_lower", "lift_upper", "relative_lift", "relative_lower", "relative_upper")


def arm_figures(decision: Decision) -> list[ArmAdvice]:
    """What the advice reports for each arm."""
    beliefs, against, split = decision.beliefs, decision.against, decision.split
    results = beliefs.observed
    lower, upper = beliefs.mu + _Z90 * beliefs.sigma * np.array([[-1], [1]])
    if beliefs.is_rate and results.units.any():
        lower, upper = lower.clip(0, 1), upper.clip(0, 1)
    unknown = np.full(len(results.arms), np.nan)
    optional = _lifts(results, against.evidence if against else None) | {
        "control_mean": _finite(against.evidence.control_mean if against else unknown),
        "p_value": _finite(against.p_value if against else unknown),
        "probability_top": _finite(
            decision.verdict.probability_listed if decision.goal.k else unknown
        ),
    }
    optional |= {key: _finite(values) for key, values in _forecasts(decision).items()}
    others = against.metrics if against else {}
    metrics = {column: _lifts(each.results, each.evidence) for column, each in others.items()}
    guardrails = against.guardrails if against else {}
    confirmed = against.confirmed if against else unknown > 0
    probability, counts = decision.by_arm(lambda now: now.probability_best), results.units
    retired = {clean_name(name) for name in decision.options.retire or ()}
    return [
        ArmAdvice(
            arm=name,
            count=int(counts[arm]),
            mu=float(beliefs.mu[arm]),
            sigma=float(beliefs.sigma[arm]),
            lower=float(lower[arm]),
            upper=float(upper[arm]),
            probability_best=float(probability[arm]),
            allocation=float(split.shares[arm]),
            units=int(split.units[arm]),
            noise_variance=float(beliefs.noise_variance[arm]),
            retired=name in retired,
            confirmed=bool(confirmed[arm]),
            guardrails={column: each.state(arm) for column, each in guardrails.items()},
            metrics={
                column: MetricFigures(
                    **{key: values[arm] for key, values in figures.items()},
                    is_rate=others[column].results.binary,
                )
                for column, figures in metrics.items()
            },
            **{key: values[arm] for key, values in optional.items()},
        )
        for arm, name in enumerate(results.arms)
    ]


def _forecasts(decision: Decision) -> dict[str, Floats]:
    """The chance of beating the control, and the lift to plan on. That stays within the lift's interval."""
    beliefs, against, lifts = decision.beliefs, decision.against, decision.true_lifts(FOR_LIFTS)
    if against is None or lifts is None:
        return {}
    evidence, control = against.evidence, against.control
    gap = beliefs.mu - beliefs.mu[control]
    z = against.sign * gap / np.maximum(np.hypot(beliefs.sigma, beliefs.sigma[control]), 1e-300)
    is_compared = ~evidence.is_control & (
        beliefs.given | (beliefs.has_run & beliefs.has_run[control])
    )
    lift = evidence.lift
    expected = np.clip(gap if beliefs.prior_is_given else lifts.expected, lift.lower, lift.upper)
    base = np.where(np.isfinite(evidence.relative_lift.estimate), evidence.control_mean, np.nan)
    return {
        "probability_beats_control": np.where(is_compared, np.exp(log_normal_cdf(z)), np.nan),
        "expected_lift": expected / np.abs(base),
        "expected_difference": expected,
    }


def _lifts(results: Results, evidence: Evidence | None) -> dict[str, list[float | None]]:
    """A metric's observed means, and its lifts with their intervals."""
    unknown = np.full((len(_LIFTS), len(results.arms)), np.nan)
    figures = np.array([*evidence.lift, *evidence.relative_lift]) if evidence else unknown
    if results.binary:  # a rate cannot fall by more than all of it
        figures[3:] = np.where(np.isfinite(figures[3:]), figures[3:].clip(-1), figures[3:])
    means = np.where(results.units > 0, results.mean, np.nan)
    return {"mean": _finite(means)} | dict(zip(_LIFTS, map(_finite, figures), strict=True))


def _finite(values: Floats) -> list[float | None]:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
