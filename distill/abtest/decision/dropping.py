"""The split under late outcomes: drop arms, and never change the ratio of those that stay.

Each arm that runs is then owed outcomes in proportion to its traffic, so comparisons are exact for
any delay and any drift. This is successive elimination, by posterior probabilities.
"""

import numpy as np

from distill.abtest.decision.group import Group
from distill.base.arrays import Array, Floats, ratio
from distill.stats import periods
from distill.stats.first_split import control_weight

# An arm is dropped once its chance of being best is below this part of the leader's. It is tuned on
# simulated tests of 3 to 20 arms: dropping sooner raises the pick's regret above an even split's.
_PART_DONE, _CUT_OFF = (0.0, 0.2, 0.4, 0.6, 0.8), (0.0, 0.06, 0.12, 0.25, 0.4)
_SAME_RATIO = 3.5  # standard errors


def dropping_split(group: Group, max_move: float | None) -> Floats:
    """The next batch's shares by successive elimination, [experiments, live arms].

    `max_move` is the largest part of the traffic that may change arm, if there is one.
    """
    problem, limits = group.problem, group.limits.of(group.live)
    weight = control_weight(int(group.live.sum()) - 1, late=True)
    planned = np.where(problem.is_control, weight, 1.0)
    if not group.has_begun:
        return limits.project(planned)
    weights = _present_weights(group, planned) * ~(group.live_limits.fixed & ~limits.fixed)
    # Dropping an arm would change every other arm's ratio to one whose share is fixed.
    if not (limits.fixed & (limits.floor > 0)).any():
        weights = weights * ~_hopeless(group, weights, max_move)
    may_run = (weights > 0) | (limits.floor > 0) | ~weights.any(-1, keepdims=True)
    return limits.project(weights) * may_run


def _present_weights(group: Group, planned: Floats) -> Floats:
    """Each arm's traffic over the anchor's: the control's, or else the largest arm's.

    Counts that fit the planned weights, or even ones, are taken for them, so that chance does not
    add up from batch to batch. A new arm gets a challenger's weight, and a dropped one none.
    """
    problem, steady = group.problem, group.beliefs.steady_counts[group.rows]
    dropped = periods.after_dropping(steady)[:, -1, group.live]
    latest = periods.last_period(steady)[:, group.live]
    count = group.own(group.beliefs.results.count)
    is_new = (count.sum(-2) == 0) | (problem.restarted & dropped)
    running = ~dropped & ~is_new
    anchor = np.where(running, latest + problem.is_control * 1e30, -1).argmax(-1, keepdims=True)
    anchors = np.take_along_axis(count, anchor[..., None], -1)
    changed = periods.after_ratio_changed(count, anchors, count.sum(-1, keepdims=True))[..., -1, :]
    own = np.where(changed, latest, count.sum(-2))
    other = np.where(changed, np.take_along_axis(latest, anchor, -1), anchors.sum(-2))

    def misfit(weights: Floats) -> Floats:
        part = weights / (weights + np.take_along_axis(weights, anchor, -1))
        pair = own + other
        return running * ratio((own - part * pair) ** 2, pair * part * (1 - part))

    even = np.ones_like(planned)
    as_planned = misfit(planned).sum(-1, keepdims=True) <= misfit(even).sum(-1, keepdims=True)
    nominal = np.where(as_planned, planned, even)
    fits = misfit(nominal).max(-1, keepdims=True) < _SAME_RATIO**2
    weights = running * np.where(fits, nominal, ratio(own, other))
    challengers = np.where(problem.is_control, 0, weights).max(-1, keepdims=True)
    return np.where(is_new, np.where(challengers > 0, challengers, 1), weights)


def _hopeless(group: Group, weights: Floats, max_move: float | None) -> Array:
    """The challengers to drop now: the least likely first, and no more than `max_move` allows."""
    problem = group.problem
    contending = (weights > 0) & ~problem.is_control
    chance = problem.chance_among(contending, group.goal.k)
    seen = group.beliefs.observed.units[group.rows].sum(-1, keepdims=True)
    cut_off = np.interp(seen / (seen + problem.budget[:, None]), _PART_DONE, _CUT_OFF)
    hopeless = contending & (chance < cut_off * chance.max(-1, keepdims=True)) & ~problem.restarted

    order = np.argsort(np.where(contending, -chance, np.inf), axis=-1, kind="stable")
    rank = np.argsort(order, axis=-1)
    # What will be picked needs something to be compared with.
    hopeless &= rank >= (group.goal.k or 1) + (group.against is None)
    if max_move is None:
        return hopeless
    lost = np.take_along_axis(hopeless * ratio(weights, weights.sum(-1, keepdims=True)), order, -1)
    moved = np.take_along_axis(lost[..., ::-1].cumsum(-1)[..., ::-1], rank, -1)
    return hopeless & (moved <= max_move)
