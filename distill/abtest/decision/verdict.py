"""Whether the rest of the budget is worth spending, and what to pick if it is not."""

from typing import NamedTuple

import numpy as np

from distill.abtest.decision.calendar import WEEK, Calendar
from distill.abtest.decision.forecast import chance_to_clear, chance_to_confirm
from distill.abtest.decision.group import Group
from distill.abtest.decision.options import Options
from distill.abtest.decision.prospects import Prospects
from distill.base.arrays import Array, Floats
from distill.stats.posterior.sceptical import Mixture

# Of the standard deviation of the arms' means. In simulations, stopping there adds 1 to 2% to regret.
_TOLERANCE = 0.003
# That deviation counts as at most so many sigmas, so that one disastrous arm does not make the
# contest between the others look negligible.
_CEILING = 10
STILL_LIKELY = 0.05  # a chance of settling a guardrail that is worth the traffic
_FUTILE = 0.02  # a chance of confirming, with one challenger and five looks


class Verdict(NamedTuple):
    """Figures are [...], unless they are by arm."""

    stop: Array
    best_arm: Array  # its position among all arms; with no results yet, it is no pick
    place: Array  # by arm: 1 for the pick, up to k on a shortlist, and else 0
    probability_listed: Floats  # by arm: of belonging among the picks
    expected_loss: Floats
    chance_to_confirm: Floats  # a challenger, by the planned end; 0 if the best one is confirmed
    chance_to_clear: Floats  # the pick's open guardrails
    is_futile: Array  # whether it stops since no challenger is likely to be confirmed
    is_too_soon: Array  # whether it would stop, but for the days that it has run


class Context(NamedTuple):
    """What a verdict needs beside its group. Arrays are over all experiments."""

    options: Options
    looks: Array  # the number of planned ones
    lifts: Mixture | None  # against the control
    calendar: Calendar | None


def verdict_on(group: Group, prospects: Prospects, context: Context) -> Verdict:
    """Whether to stop, by the expected value of sample information and the chance of confirming.

    It stops once the traffic left can neither improve the pick, nor likely settle what is open. A test that
    is to confirm a winner also stops once that is out of reach, unless the user has set a tolerance.
    """
    problem, goal, given = group.problem, group.goal, group.beliefs.given
    ranking = goal.ranking(problem.merit, problem.sigma, problem.quadrature)
    is_worse = group.worse[:, group.live]
    order = np.lexsort((-ranking, is_worse, ~problem.has_run))  # never an untried arm
    rank = order.argsort(-1)
    picked = (rank < (goal.k or 1)) & (problem.has_run | given)

    loss, tolerance = prospects.loss, context.options.tolerance
    if tolerance is None:
        differences = np.sqrt(problem.merit.var(-1) + (problem.sigma**2).mean(-1))
        ceiling = _CEILING * problem.sigma.max(-1)
        threshold = np.nextafter(_TOLERANCE * np.minimum(differences, ceiling), np.inf)
    else:
        threshold = np.full(loss.shape, tolerance)
    go_on = goal.goes_on(prospects.reach(threshold), prospects.proposal)

    to_confirm, to_clear = np.zeros((2, *loss.shape))
    is_futile = np.zeros(loss.shape, bool)
    if group.against and context.lifts and not (group.is_over or given):
        to_confirm = chance_to_confirm(group, group.against, context.lifts)
        to_clear = chance_to_clear(group, group.against, picked)
        least = _least_chance(context.looks[group.rows], int(group.live.sum()) - 1)
        if goal.needs_control and tolerance is None:
            is_futile = (to_confirm < least) & _may_be_futile(group)
        go_on = (go_on & ~is_futile) | (to_confirm >= least) | (to_clear >= STILL_LIKELY)
    has_no_contest = is_worse.any(-1) & (group.contenders.sum(-1) <= (goal.k or 1))
    go_on = np.where(has_no_contest, to_clear >= STILL_LIKELY, go_on)

    ready = ~(go_on | context.options.ongoing) & (group.has_begun or given) & (not group.must_wait)
    is_too_soon = ready & _is_too_soon(group, picked, context) & (not group.is_over)
    stop = (ready & ~is_too_soon) | group.is_over
    best, place = np.flatnonzero(group.live)[order[:, 0]], picked * (rank + 1)
    figures = prospects.probability_listed, loss, to_confirm, to_clear
    return Verdict(stop, best, place, *figures, is_futile & stop, is_too_soon)


def _least_chance(looks: Array, challengers: int) -> Floats:
    """Below this chance of confirming, a test is futile. It is tuned to cost a point or two of power.

    More looks are more occasions to give up, and among more challengers each has a lower chance.
    """
    return np.asarray(_FUTILE * np.sqrt(np.minimum(1, 5 / looks)) / max(1, challengers) ** 0.25)


def _may_be_futile(group: Group) -> Array:
    """Not with a winner, and not where the evidence has had no fair chance to show one."""
    assert group.against is not None
    evidence, problem = group.against.evidence, group.problem
    is_hampered = group.own(evidence.bounded | ~evidence.can_tell)
    is_new = ~problem.has_run | problem.restarted
    is_past_its_plan = group.own(evidence.spent)[:, -1] >= 1 - 1e-9
    is_open = group.own(group.against.confirmed) | is_hampered | is_new | is_past_its_plan
    return np.asarray(~(is_open & group.contenders[:, group.live] & ~problem.is_control).any(-1))


def _is_too_soon(group: Group, picked: Array, context: Context) -> Array:
    """To stop on a winner: before `min_days`, or while the whole weeks alone would not confirm it."""
    calendar, least, against = context.calendar, context.options.min_days, group.against
    if calendar is None:
        return np.zeros(len(picked), bool)
    winners = picked & ~group.problem.is_control
    is_too_soon = winners.any(-1) & (calendar.days[group.rows] < least)
    if against and least >= WEEK and against.evidence.spent.shape[-2] == calendar.starts.shape[-1]:
        beyond = group.own(against.evidence.beyond(against.sign))
        by_weeks = beyond[np.arange(len(beyond)), calendar.last_of_whole_weeks[group.rows]]
        is_too_soon |= (winners & beyond[:, -1] & ~by_weeks).any(-1)
    return np.asarray(is_too_soon)
