"""Whether the rest of the budget is worth spending, and what to pick if it is not."""

from typing import NamedTuple

import numpy as np

from distill.abtest.decision.group import Group
from distill.base.arrays import Array, Floats
from distill.stats.evidence.control import AgainstControl
from distill.stats.evidence.sequential import Evidence
from distill.stats.maximum import log_normal_cdf

# Of the standard deviation of the arms' means. In simulations, stopping there adds 1 to 2% to regret.
_TOLERANCE = 0.003
# That deviation counts as at most so many sigmas, so that one disastrous arm does not make the
# contest between the others look negligible.
_CEILING = 10
STILL_LIKELY = 0.05  # a chance of confirming that is worth the traffic
_PAIR_SHARE = 0.45  # what a leading challenger and the control would each get from here on


class Verdict(NamedTuple):
    """Figures are [...], unless they are by arm."""

    stop: Array
    best_arm: Array  # its position among all arms; with no results yet, it is no pick
    place: Array  # by arm: 1 for the pick, up to k on a shortlist, and else 0
    probability_listed: Floats  # by arm: of belonging among the picks
    expected_loss: Floats
    expected_gain: Floats  # from holding the test's split
    attainable_gain: Floats  # from the better of that split and the policy's own
    chance_to_confirm: Floats  # the best challenger, by the planned end; 0 if that is settled
    chance_to_clear: Floats  # the pick's open guardrails


def verdict_on(group: Group, proposal: Floats, shares: Floats, tolerance: float | None) -> Verdict:
    """Whether to stop, by the expected value of sample information and the chance of confirming.

    It stops once the traffic left can neither improve the pick, nor likely settle what is open.

    Args:
        proposal, shares: the policy's split and the test's, [experiments, live arms].
        tolerance: the least gain that is worth the traffic, in the outcome's units.
    """
    problem, goal, given = group.problem, group.goal, group.beliefs.given
    ranking = goal.ranking(problem.merit, problem.sigma, problem.quadrature)
    order = np.lexsort((-ranking, ~problem.has_run))  # never an untried arm
    rank = order.argsort(-1)
    picked = (rank < (goal.k or 1)) & (problem.has_run | given)
    splits = np.stack([shares, goal.learning_split(proposal, problem)])
    loss, gains, listed = goal.prospects(*problem.with_pending_to_come(splits))
    gains = np.minimum(gains, loss)
    attainable = gains.max(0)

    if tolerance is None:
        differences = np.sqrt(problem.merit.var(-1) + (problem.sigma**2).mean(-1))
        ceiling = _CEILING * problem.sigma.max(-1)
        worthwhile = attainable > _TOLERANCE * np.minimum(differences, ceiling)
    else:
        worthwhile = attainable >= tolerance
    to_confirm, to_clear = np.zeros((2, *loss.shape))
    if group.against is not None and not group.is_over:
        to_confirm = _chance_to_confirm(group, group.against)
        to_clear = _chance_to_clear(group, group.against, picked)
    go_on = goal.goes_on(worthwhile, proposal) | (np.maximum(to_confirm, to_clear) >= STILL_LIKELY)
    stop = (~go_on & (group.has_begun or given) & (not group.must_wait)) | group.is_over
    best, place = np.flatnonzero(group.live)[order[:, 0]], picked * (rank + 1)
    return Verdict(stop, best, place, listed, loss, gains[0], attainable, to_confirm, to_clear)


def _chance_to_confirm(group: Group, against: AgainstControl) -> Floats:
    """The posterior probability that the best challenger's score ends above the boundary."""
    problem, control, evidence = group.problem, group.problem.is_control, against.evidence
    if control.all() or group.beliefs.given:
        return np.zeros(len(problem.merit))
    best = np.where(control, -np.inf, problem.merit).argmax(-1, keepdims=True)

    def its(values: Array) -> Array:
        return np.take_along_axis(values, best, -1)[:, 0]

    def with_controls(values: Floats) -> Floats:
        return its(values) + values[:, control.argmax()]

    to_come = problem.budget + problem.pending.sum(-1)
    error = np.sqrt(with_controls(problem.noise_variance) / (_PAIR_SHARE * to_come))
    chance = _chance_to_cross(
        its(group.own(evidence.score(against.sign))),
        its(group.own(evidence.unspent)),
        drift=(its(problem.merit) - problem.merit[:, control.argmax()]) / error,
        doubt=np.sqrt(with_controls(problem.sigma**2)) / error,
        evidence=evidence,
    )
    return np.where(its(group.own(against.confirmed)), 0, chance)


def _chance_to_clear(group: Group, against: AgainstControl, picked: Array) -> Floats:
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
