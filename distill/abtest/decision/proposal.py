"""Ask the policy for its shares of the live arms."""

from typing import Any

import numpy as np

from distill.abtest.decision.problem import DecisionProblem
from distill.base.arrays import Array, Floats
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.evidence.control import AgainstControl

_FAR_BEHIND = 8  # prior deviations


def propose(policy: Policy, problem: DecisionProblem, against: AgainstControl | None) -> Floats:
    """The policy's own shares for the next batch, before any limit, [..., live arms]."""
    horizon, merit = problem.horizon, problem.merit
    if merit.shape[-1] <= (horizon.goal_spec.k or 1):  # every arm that is left will be picked
        return np.full_like(merit, 1 / merit.shape[-1])
    if isinstance(policy, EpochPolicy):
        return _of_an_export(policy, problem, against)
    told: dict[str, Any] = horizon.goal_spec.inputs_for(policy.goal_spec)
    if against and policy.goal_spec.name == "confirm":
        told = standing(problem, against, problem.live)
    return policy.allocate(
        merit, problem.sigma, problem.noise_variance, horizon.budget, horizon.batch_size, **told
    )


def standing(problem: DecisionProblem, against: AgainstControl, shown: Array) -> dict[str, Any]:
    """The further inputs of a policy for the goal `confirm`, for the arms in a mask."""
    evidence, last = against.evidence, problem.last_split
    if last is None:
        last = np.ones_like(problem.beliefs.mu) * problem.live / problem.live.sum()
    return {
        "control": int(shown[: against.control].sum()),
        "score": evidence.score(against.sign)[..., shown],
        "unspent": evidence.unspent[..., shown],
        "last_share": last[..., shown],
        "critical": evidence.boundary.at_the_end,
    }


def _of_an_export(
    policy: EpochPolicy, problem: DecisionProblem, against: AgainstControl | None
) -> Floats:
    """Its arms are fixed, so one that is not live is shown to it as far behind."""
    prior, live, mu = policy.experiment, problem.live, problem.beliefs.mu
    if problem.minimize:  # reflecting mu about the prior's mean keeps it in the trained range
        mu = 2 * prior.prior_mean.mean() - mu
    behind = mu[..., live].min(-1, keepdims=True) - _FAR_BEHIND * prior.prior_std.max()
    told = {}
    if against and policy.goal_spec.name == "confirm":
        told = standing(problem, against, np.ones_like(live))
    assert problem.horizon.epoch is not None
    shares = policy.allocate(
        np.where(live, mu, behind), problem.beliefs.sigma, problem.horizon.epoch, **told
    )
    shares = shares[..., live] + 1e-300
    return shares / shares.sum(-1, keepdims=True)
