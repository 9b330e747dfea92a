"""Ask the policy for its shares of the live arms."""

from typing import Any

import numpy as np

from distill.abtest.decision.group import Group
from distill.abtest.decision.options import HorizonOptions
from distill.base.arrays import Array, Floats
from distill.runtime.policies import EpochPolicy, GeneralPolicy
from distill.stats.belief import narrowed
from distill.stats.constraints import Constraints
from distill.stats.evidence.sequential import Evidence

_FAR_BEHIND = 8  # prior deviations


def general_proposal(policy: GeneralPolicy, group: Group) -> Floats:
    """The policy's own shares for the next batch, before any limit, [experiments, live arms]."""
    problem = group.problem
    told = group.goal.inputs_for(policy.goal_spec) | _of_the_test_so_far(group, group.live)
    if group.units_after is not None and "units_after" in told:
        told["units_after"] = group.units_after
    # The pending units will narrow the beliefs whatever the split, so the policy plans from there.
    sigma = narrowed(problem.sigma, problem.pending * problem.sigma**2 / problem.noise_variance)
    state = problem.merit, sigma, problem.noise_variance
    shares = policy.allocate(*state, problem.budget, problem.batch_size, **told)
    return _with_untried_cells(shares, group) if group.beliefs.joint else shares


def _with_untried_cells(shares: Floats, group: Group) -> Floats:
    """A cell that has not run gets at least half of its chance of being the best.

    The policies take an arm with no traffic for one that was dropped, since training has no other kind.
    """
    beliefs, problem = group.beliefs, group.problem
    is_untried = group.own(beliefs.is_known & ~beliefs.has_run) & (problem.pending == 0)
    least = is_untried * problem.probability_best / 2
    return Constraints(least, np.zeros(1, bool)).project(shares)


def epoch_proposal(policy: EpochPolicy, group: Group, options: HorizonOptions) -> Floats:
    """The same for an export. Its arms are fixed, so one that is not live is shown as far behind."""
    prior, live = policy.experiment, group.live
    mu, sigma = group.beliefs.mu[group.rows], group.beliefs.sigma[group.rows]
    if options.minimize:  # reflecting mu about the prior's mean keeps it in the trained range
        mu = 2 * prior.prior_mean.mean() - mu
    behind = mu[:, live].min(-1, keepdims=True) - _FAR_BEHIND * prior.prior_std.max()
    told = _of_the_test_so_far(group, np.ones_like(live))
    epoch = policy.checked_epoch(options.epoch)
    shares = policy.allocate(np.where(live, mu, behind), sigma, epoch, **told)[:, live] + 1e-300
    return shares / shares.sum(-1, keepdims=True)


def standing(evidence: Evidence, sign: float) -> dict[str, Any]:
    """What a policy is told of the evidence against the control, where a lift of this `sign` is good."""
    return {
        "score": evidence.score(sign),
        "unspent": evidence.unspent,
        "critical": evidence.boundary.at_the_end,
    }


def _of_the_test_so_far(group: Group, shown: Array) -> dict[str, Any]:
    """The further inputs of a policy that knows more than the beliefs, for the arms in a mask."""
    against, rows, told = group.against, group.rows, {}
    if "last_share" in group.goal.inputs:
        last, even = group.beliefs.last_split[rows], group.live / group.live.sum()
        told["last_share"] = np.where(group.has_begun, last, even)[:, shown]
    if against and group.goal.needs_control:
        told |= standing(against.evidence, against.sign)
        told |= {name: told[name][rows][:, shown] for name in ("score", "unspent")}
        told["control"] = (shown.cumsum() - 1)[against.control[rows]]
    return told
