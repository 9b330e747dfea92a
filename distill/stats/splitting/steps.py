"""Make room for a control and for new arms, and keep arms running side by side.

Most policies believe that arms can be measured one at a time, and know of no control.

So against m running challengers, the control gets 1 / (1 + √m), and never less than an even share.
With batches, the leader gets at least a quarter of the largest share. `moves.py` limits how much
traffic changes arm.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from distill.base.arrays import Array, Floats, width
from distill.stats.constraints import Constraints
from distill.stats.first_split import control_weight
from distill.stats.splitting.moves import comebacks
from distill.stats.splitting.problem import DecisionProblem, Step

_MOST = 0.89  # on one arm, so that rounding stays below nine tenths
_MOST_IN_A_ROTATION = 0.98  # where the rest is a cost that never ends
# These two were tuned for the least regret under a moving baseline, at 2 to 50 arms.
_ABOVE_A_PAIR = 0.05  # how far an arm may exceed its part of the best comparison of two
_LEADER_FLOOR = 0.25  # of the largest share
_BY_CHANCE = 7  # standard deviations of a chi-squared


def first_split(problem: DecisionProblem, limits: Constraints) -> Floats:
    """With nothing known: even, but for the control's share."""
    challengers = width(problem.merit) - 1
    weights = np.where(
        problem.is_control, control_weight(challengers, late=False), np.ones_like(problem.merit)
    )
    return limits.project(weights)


def kept_split(problem: DecisionProblem, limits: Constraints, units: Floats) -> Floats:
    """The split that these units ran under. If they fit the advised, the first or an even one, it is that."""
    total = units.sum(-1, keepdims=True)
    shares, least = limits.project(units + 1e-9), np.full(total.shape, np.inf)
    if not problem.has_run.any():
        shares = limits.project(with_newcomers(shares, replace(problem, has_run=units > 0), limits))
    freedom = units.shape[-1] - 1
    even = np.ones_like(units)
    for designed in (
        limits.project(even),
        first_split(problem, limits),
        limits.project(even * problem.advised + 1e-12),
    ):
        expected = total * designed
        misfit = ((units - expected) ** 2 / np.maximum(expected, 1)).sum(-1, keepdims=True)
        fits = misfit <= np.minimum(least, freedom + _BY_CHANCE * (2 * freedom) ** 0.5)
        shares, least = np.where(fits, designed, shares), np.where(fits, misfit, least)
    return shares


def scaled_to_fit(shares: Floats, _: DecisionProblem, limits: Constraints) -> Floats:
    return limits.project(shares)


def with_newcomers(proposal: Floats, problem: DecisionProblem, _: Constraints) -> Floats:
    """An arm that has just joined gets at least an even share. Training has none that join late."""
    even = 1 / width(proposal)
    raised = ((~problem.has_run & (problem.pending == 0)) | problem.restarted) & (proposal < even)
    rest = 1 - even * raised.sum(-1, keepdims=True)
    return np.where(raised, even, rest * _normalised(proposal, ~raised))


def with_control_floor(limits: Constraints, problem: DecisionProblem) -> Constraints:
    """An even split's share. One that the user has fixed stands, as do the other arms' floors."""
    free_control = problem.is_control & ~limits.fixed
    room = 1 - (limits.floor * ~free_control).sum(-1, keepdims=True)
    share = np.minimum(1 / free_control.shape[-1], room)
    return replace(limits, floor=np.maximum(limits.floor, share * free_control))


def with_control(proposal: Floats, problem: DecisionProblem, _: Constraints) -> Floats:
    """The control gets the square-root rule's share (Dunnett, 1955).

    Against m challengers with equal shares, 1 / (1 + √m) gives their lifts the least variance.
    """
    control = problem.is_control
    if control.all() or not control.any():
        return proposal
    challengers = _normalised(proposal, ~control)
    effective_challengers = 1 / (challengers**2).sum(-1, keepdims=True)
    share = 1 / (1 + np.sqrt(effective_challengers))
    return np.where(control, share, (1 - share) * challengers)


def _beside_its_rivals(
    shares: Floats, problem: DecisionProblem, limits: Constraints, *, by_merit: bool
) -> Floats:
    """The arm with the most merit, or share, runs beside its rivals. That also links the batches."""
    if not problem.stratified:
        return shares
    by = problem.merit if by_merit else shares
    leader = _one_hot(np.where(problem.has_run, by, -np.inf)) & ~limits.fixed
    wanted = _LEADER_FLOOR * shares.max(-1, keepdims=True)
    lacking = ((wanted - shares).clip(0) * leader).sum(-1, keepdims=True)
    spare = (shares - limits.floor).clip(0) * ~leader
    taken = np.minimum(lacking, spare.sum(-1, keepdims=True))
    return shares + taken * (leader - _normalised(spare, ~leader))


def _capped(
    shares: Floats,
    problem: DecisionProblem,
    limits: Constraints,
    *,
    in_pairs: bool,
    cap: float = _MOST,
) -> Floats:
    """No arm runs alone. What one has too much of goes to those most likely to be best.

    `in_pairs` holds it near its Neyman allocation against the others, as a moving baseline needs.
    """
    largest, most = _one_hot(shares), np.full_like(shares, cap)
    others = ~largest & ~limits.fixed
    if in_pairs:
        deviation = np.sqrt(problem.noise_variance)
        partner = (deviation * _normalised(shares, ~largest)).sum(-1, keepdims=True)
        leeway = _ABOVE_A_PAIR * (width(shares) > 2)
        most = (deviation / (deviation + partner) + leeway).clip(0.5, cap)
    excess = ((shares - np.maximum(most, limits.floor)).clip(0) * largest).sum(-1, keepdims=True)
    excess = excess * others.any(-1, keepdims=True)
    # The proposal's own small shares keep the rivals' order where their chances have all vanished.
    chance = problem.probability_best + 1e-6 * shares
    recipients = _normalised(chance * np.where(comebacks(problem), 1e-9, 1), others)
    return shares + excess * (recipients - largest)


with_the_leader: Step = partial(_beside_its_rivals, by_merit=True)
with_the_largest: Step = partial(_beside_its_rivals, by_merit=False)
capped: Step = partial(_capped, in_pairs=False)
barely_capped: Step = partial(_capped, in_pairs=False, cap=_MOST_IN_A_ROTATION)
always_in_pairs: Step = partial(_capped, in_pairs=True)


def capped_in_pairs(shares: Floats, problem: DecisionProblem, limits: Constraints) -> Floats:
    """In pairs only where the baseline may move."""
    return _capped(shares, problem, limits, in_pairs=problem.stratified)


def _one_hot(values: Floats) -> Array:
    """A mask of the largest, or of the first among equals."""
    is_largest = values == values.max(-1, keepdims=True)
    return is_largest & (is_largest.cumsum(-1) == 1)


def _normalised(weights: Floats, among: Array) -> Floats:
    weights = (weights + 1e-200) * among
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)
