"""Whether the rest of the budget is worth spending, and what to pick if it is not."""

from dataclasses import dataclass

import numpy as np

from distill.abtest.decision.problem import DecisionProblem
from distill.base.arrays import Array, Floats
from distill.stats.belief import spread
from distill.stats.evidence.control import AgainstControl
from distill.stats.evidence.sequential import Evidence
from distill.stats.maximum import log_normal_cdf
from distill.stats.shortlist import expected_shortlist

# Of the standard deviation of the arms' means. In simulations, stopping there adds 1 to 2% to regret.
_TOLERANCE = 0.003
STILL_LIKELY = 0.05  # a chance of confirming that is worth the traffic
_PAIR_SHARE = 0.45  # what a leading challenger and the control would each get from here on
_ALL_IN = 0.99  # an earning policy that gives the leader this much has stopped learning


@dataclass(frozen=True)
class Verdict:
    """Figures are [...], and arms are counted among the live ones."""

    stop: Array
    picks: Array  # [..., the length of the list], the best first
    expected_loss: Floats
    expected_gain: Floats  # from holding the split that was advised
    attainable_gain: Floats  # from the better of that split and the policy's own
    chance_to_confirm: Floats  # the best challenger, by the planned end; 0 if that is settled
    chance_to_clear: Floats  # the pick's open guardrails
    probability_listed: Floats | None = None  # [..., arms], for a shortlist


def stopping_decision(
    problem: DecisionProblem,
    proposal: Floats,
    allocation: Floats,
    against: AgainstControl | None,
    tolerance: float | None,
) -> Verdict:
    """Whether to stop, by the expected value of sample information and the chance of confirming.

    It stops once the traffic left can neither improve the pick, nor likely settle what is open.

    Args:
        proposal, allocation: the policy's shares and those advised, [..., live arms].
        tolerance: the least gain that is worth the traffic, in the outcome's units.
    """
    goal_spec, horizon, merit = problem.horizon.goal_spec, problem.horizon, problem.merit
    standing = problem.now.probability if goal_spec.name == "correct" else merit
    # Never an untried arm.
    picks = np.lexsort((-standing, ~problem.has_run))[..., : goal_spec.k or 1]
    # The earning policy's split is not the one that would learn the most.
    earning = goal_spec.name == "earnings"
    learning = (proposal + problem.now.probability) / 2 if earning else proposal
    loss, gains, listed = _values(problem, np.stack([allocation, learning]))
    attainable = gains.max(0)

    if tolerance is None:
        differences = np.sqrt(merit.var(-1) + (problem.sigma**2).mean(-1))
        worthwhile = attainable > _TOLERANCE * np.minimum(differences, _ceiling(problem))
    else:
        worthwhile = attainable >= tolerance
    if earning:
        worthwhile &= proposal.max(-1) < _ALL_IN
    to_confirm, to_clear = np.zeros((2, *loss.shape))
    if against is not None and horizon.budget:
        to_confirm = _chance_to_confirm(problem, against)
        to_clear = _chance_to_clear(problem, against, picks)
    go_on = worthwhile | (np.maximum(to_confirm, to_clear) >= STILL_LIKELY)
    go_on |= goal_spec.name == "own" or not problem.beliefs.has_data
    stop = ~go_on | (horizon.budget == 0)
    return Verdict(stop, picks, loss, gains[0], attainable, to_confirm, to_clear, listed)


def _ceiling(problem: DecisionProblem) -> Floats:
    """One disastrous arm must not make the contest between the others look negligible."""
    return 10 * problem.sigma.max(-1)


def _values(problem: DecisionProblem, splits: Floats) -> tuple[Floats, Floats, Floats | None]:
    """The loss of stopping, the gain from holding each split, and each arm's chance of the list."""
    k, merit = problem.horizon.goal_spec.k, problem.merit
    if k is None:
        return problem.now.gain, np.minimum(problem.gain(splits), problem.now.gain), None
    if k >= merit.shape[-1]:
        return np.zeros(merit.shape[:-1]), np.zeros(splits.shape[:-1]), np.ones_like(merit)
    spreads = (problem.sigma, *spread(problem.sigma, splits * problem.kappa))
    now, *later = (expected_shortlist(merit, v, k) for v in spreads)
    return now.gain, np.minimum([each.gain for each in later], now.gain), now.probability


def _chance_to_confirm(problem: DecisionProblem, against: AgainstControl) -> Floats:
    """The posterior probability that the best challenger's score ends above the boundary."""
    control, live = problem.is_control, problem.live
    if control.all():
        return np.zeros(problem.merit.shape[:-1])
    best = np.where(control, -np.inf, problem.merit).argmax(-1, keepdims=True)

    def its(values: Array) -> Array:
        return np.take_along_axis(values, best, -1)[..., 0]

    def with_controls(values: Floats) -> Floats:
        return its(values) + values[..., control][..., 0]

    evidence = against.evidence
    error = np.sqrt(with_controls(problem.noise_variance) / (_PAIR_SHARE * problem.horizon.budget))
    chance = _chance_to_cross(
        its(evidence.score(against.sign)[..., live]),
        its(evidence.unspent[..., live]),
        drift=(its(problem.merit) - problem.merit[..., control][..., 0]) / error,
        doubt=np.sqrt(with_controls(problem.sigma**2)) / error,
        evidence=evidence,
    )
    return np.where(its(against.confirmed[..., live]) | problem.beliefs.given, 0, chance)


def _chance_to_clear(problem: DecisionProblem, against: AgainstControl, picks: Array) -> Floats:
    """The largest chance that one of a pick's open guardrails is settled, either way.

    A guardrail has no prior, so its drift is that of its own score so far. With no events in any
    arm, there is no sign that any will come.
    """
    chances = [np.zeros(picks.shape[:-1])]
    for column, guardrail in against.guardrails.items():
        for arm in np.flatnonzero(problem.live)[picks]:
            excess = guardrail.excess
            score = max(excess.score(1)[arm], excess.score(-1)[arm], 0)
            unspent = excess.unspent[arm]
            if guardrail.state(arm) == "open" and against.metrics[column].results.total.any():
                spent = max(1 - unspent, 1e-9)
                drift, doubt = score / spent * unspent**0.5, (unspent / spent) ** 0.5
                chances.append(_chance_to_cross(np.asarray(score), unspent, drift, doubt, excess))
    return np.max(chances, axis=0)


def _chance_to_cross(
    score: Floats, unspent: Floats, drift: Floats, doubt: Floats, evidence: Evidence
) -> Floats:
    """The rest of the test adds √unspent z to the score, where z is N(drift, 1 + doubt²)."""
    root = np.sqrt(np.maximum(unspent, 1e-18))
    z = ((score - evidence.boundary.at_the_end) / root + drift) / np.sqrt(1 + doubt**2)
    return np.where(unspent > 1e-9, np.exp(log_normal_cdf(np.asarray(z))), 0)
