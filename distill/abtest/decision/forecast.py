"""What a sceptic expects of each lift, and the chance that the traffic left settles what is open."""

import numpy as np

from distill.abtest.decision.group import Group
from distill.base.arrays import Array, Floats
from distill.stats.evidence.control import AgainstControl
from distill.stats.evidence.sequential import Evidence
from distill.stats.maximum import log_normal_cdf
from distill.stats.posterior.beliefs import Beliefs
from distill.stats.posterior.sceptical import Mixture, ScepticalPrior, sceptical_posterior

_PAIR_SHARE = 0.45  # what a leading challenger and the control would each get from here on


def true_lifts(
    sceptic: ScepticalPrior, beliefs: Beliefs, against: AgainstControl, planned_units: Floats
) -> Mixture:
    """The sceptic's belief in each arm's mean less the control's."""
    evidence, noise = against.evidence, beliefs.noise_variance
    pair = noise + (noise * evidence.is_control).sum(-1, keepdims=True)
    each = np.maximum(planned_units, 1)[..., None] / noise.shape[-1]
    return sceptical_posterior(
        sceptic, evidence.lift.estimate, evidence.standard_error, np.sqrt(pair / each)
    )


def chance_to_confirm(group: Group, against: AgainstControl, lifts: Mixture) -> Floats:
    """That the likeliest challenger's score ends above the boundary; 0 if the best one is confirmed."""
    problem, evidence = group.problem, against.evidence
    controls = (problem.noise_variance * problem.is_control).sum(-1, keepdims=True)
    noise = problem.noise_variance + controls
    to_come = (problem.budget + problem.pending.sum(-1))[:, None]
    error = np.sqrt(noise / (_PAIR_SHARE * to_come))
    weight, mean, variance = (np.stack([*map(group.own, each)]) for each in lifts)
    chances = _chance_to_cross(
        group.own(evidence.score(against.sign)),
        group.own(evidence.unspent),
        drift=against.sign * mean / error,
        doubt=np.sqrt(variance) / error,
        evidence=evidence,
    )
    confirmed = group.own(against.confirmed)
    chance = ((weight * chances).sum(0) * ~confirmed * ~problem.is_control).max(-1)
    best = np.where(problem.is_control, -np.inf, problem.merit).argmax(-1)
    return np.where(confirmed[np.arange(len(best)), best], 0, chance)


def chance_to_clear(group: Group, against: AgainstControl, picked: Array) -> Floats:
    """The largest chance that one of a pick's open guardrails is settled, either way.

    A guardrail has no prior, so its drift is that of its own score so far. With no events in any
    arm, there is no sign that any will come.
    """
    chances = [np.zeros(picked.shape)]
    for column, guardrail in against.guardrails.items():
        excess = guardrail.excess
        score = group.own(np.maximum(excess.score(1), excess.score(-1))).clip(0)
        unspent = group.own(excess.unspent)
        spent = np.maximum(1 - unspent, 1e-9)
        drift, doubt = score / spent * unspent**0.5, (unspent / spent) ** 0.5
        has_events = against.metrics[column].results.total.any(-2).any(-1, keepdims=True)
        is_open = picked & group.own(has_events & ~guardrail.passed & ~guardrail.failed)
        chances.append(np.where(is_open, _chance_to_cross(score, unspent, drift, doubt, excess), 0))
    return np.max(chances, axis=(0, -1))


def _chance_to_cross(
    score: Floats, unspent: Floats, drift: Floats, doubt: Floats, evidence: Evidence
) -> Floats:
    """The rest of the test adds √unspent z to the score, where z is N(drift, 1 + doubt²)."""
    root = np.sqrt(np.maximum(unspent, 1e-18))
    z = ((score - evidence.boundary.at_the_end) / root + drift) / np.sqrt(1 + doubt**2)
    return np.where(unspent > 1e-9, np.exp(log_normal_cdf(z)), 0)
