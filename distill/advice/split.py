"""From the policy's proposal to a split that is safe to run.

A policy believes that arms can be measured one at a time. Where the baseline moves they can only be
compared, so leaders must run side by side. A control needs its share, and users dislike being moved.
"""

from dataclasses import replace

import numpy as np

from distill.advice.constrained import constrained
from distill.advice.moves import moderated, within
from distill.advice.situation import Situation
from distill.experiment.belief import Array, Floats
from distill.experiment.constraints import Constraints

CONTROL_FLOOR = 0.25
_FOR_CONFIRMING = 0.35  # of the challengers' traffic goes by their chance of being best
_MOST = 0.89  # on one arm, so that rounding stays below nine tenths
_ABOVE_A_PAIR = 0.05  # how far an arm may exceed its part of the best comparison of two
_LEADER_FLOOR = 0.25  # of the largest share


def safe_split(
    proposal: Floats, situation: Situation, limits: Constraints, max_move: float | None = None
) -> Floats:
    """All arrays and `limits` are over the live arms."""
    beliefs, aim = situation.beliefs, situation.horizon.aim
    with_floor = _with_control_floor(limits, situation)
    if situation.control is not None:
        shares = with_floor.project(_with_control(proposal, situation))
    elif aim.name == "best" and proposal.ndim == 1:
        shares = constrained(proposal, limits, situation.merit, situation.sigma, situation.kappa)
    else:
        shares = limits.project(proposal)
    if situation.last_split is None or shares.shape[-1] < 2:
        return shares

    if beliefs.by_batch:
        shares = _with_an_anchor(shares, situation, with_floor)
    shares = np.maximum(
        _capped(shares, situation, with_floor), with_floor.floor
    )  # against rounding
    if max_move is not None:
        return within(max_move, shares, situation, with_floor, limits)
    if beliefs.by_batch and aim.name == "best":
        return moderated(shares, situation, with_floor)
    return shares


def first_split(situation: Situation, limits: Constraints) -> Floats:
    """With nothing known: even, but for the control's share."""
    even = np.full_like(situation.merit, 1 / situation.merit.shape[-1])
    shares = even if situation.control is None else _with_control(even, situation)
    return _with_control_floor(limits, situation).project(shares)


def _with_control_floor(limits: Constraints, situation: Situation) -> Constraints:
    """A share that the user has fixed stands, and the floor yields to the other arms' own."""
    free_control = situation.is_control & ~limits.fixed
    room = 1 - limits.floor[~free_control].sum()
    floor = np.maximum(limits.floor, min(CONTROL_FLOOR, room) * free_control)
    return replace(limits, floor=floor)


def _with_control(proposal: Floats, situation: Situation) -> Floats:
    """The control gets the square-root rule's share, for the challengers that are really running.

    Against m challengers with equal shares, 1 / (1 + √m) gives their lifts the least variance.
    """
    control = situation.is_control
    if control.all():
        return proposal
    challengers = _normalised(proposal, ~control)
    if situation.beliefs.has_data and situation.horizon.aim.name == "best":
        likely = _normalised(situation.now.probability, ~control)
        challengers = challengers + _FOR_CONFIRMING * (likely - challengers)
    running = 1 / (challengers**2).sum(-1, keepdims=True)
    share = 1 / (1 + np.sqrt(running))
    if situation.horizon.aim.name == "earnings":
        share = proposal[..., control]  # measuring it beyond its floor would cost earnings
    return np.where(control, share, (1 - share) * challengers)


def _with_an_anchor(shares: Floats, situation: Situation, limits: Constraints) -> Floats:
    """The leader runs beside its rivals, which also links this batch to the earlier ones."""
    has_run = situation.beliefs.results.units[..., situation.live] > 0
    standing = situation.merit if situation.horizon.aim.name == "best" else shares
    anchor = _one_hot(np.where(has_run, standing, -np.inf)) & ~limits.fixed
    wanted = _LEADER_FLOOR * shares.max(-1, keepdims=True)
    lacking = ((wanted - shares).clip(0) * anchor).sum(-1, keepdims=True)
    spare = (shares - limits.floor).clip(0) * ~anchor
    taken = np.minimum(lacking, spare.sum(-1, keepdims=True))
    return shares + taken * (anchor - _normalised(spare, ~anchor))


def _capped(shares: Floats, situation: Situation, limits: Constraints) -> Floats:
    """No arm runs alone. What one has too much of goes to those most likely to be best."""
    largest, most = _one_hot(shares), np.full_like(shares, _MOST)
    others = ~largest & ~limits.fixed
    if situation.beliefs.by_batch and situation.horizon.aim.name != "earnings":
        deviation = np.sqrt(situation.noise_variance)
        partner = (deviation * _normalised(shares, ~largest)).sum(-1, keepdims=True)
        leeway = _ABOVE_A_PAIR if shares.shape[-1] > 2 else 0
        most = (deviation / (deviation + partner) + leeway).clip(0.5, _MOST)
    excess = ((shares - np.maximum(most, limits.floor)).clip(0) * largest).sum(-1, keepdims=True)
    excess = excess * others.any(-1, keepdims=True)
    # The proposal's own small shares keep the rivals' order where their chances have all vanished.
    heirs = _normalised(situation.now.probability + 1e-6 * shares, others)
    return shares + excess * (heirs - largest)


def _one_hot(values: Floats) -> Array:
    return np.arange(values.shape[-1]) == values.argmax(-1, keepdims=True)


def _normalised(weights: Floats, among: Array) -> Floats:
    weights = (weights + 1e-200) * among
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)
