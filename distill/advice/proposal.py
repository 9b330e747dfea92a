"""Ask the policy for its shares of the live arms."""

from typing import Any

import numpy as np

from distill.advice.situation import Situation
from distill.beliefs.control import AgainstControl
from distill.experiment.belief import Array, Floats
from distill.runtime.policies import EpochPolicy, Policy

_FAR_BEHIND = 8  # prior deviations


def propose(policy: Policy, situation: Situation, against: AgainstControl | None) -> Floats:
    """[..., live arms]"""
    horizon, merit = situation.horizon, situation.merit
    if merit.shape[-1] <= (horizon.aim.k or 1):  # every arm that is left will be picked
        return np.full_like(merit, 1 / merit.shape[-1])
    if isinstance(policy, EpochPolicy):
        return _of_an_export(policy, situation, against)
    told: dict[str, Any] = horizon.aim.inputs_for(policy.aim)
    if against and policy.aim.name == "confirm":
        told = standing(situation, against, situation.live)
    return policy.allocate(
        merit, situation.sigma, situation.noise_variance, horizon.budget, horizon.batch_size, **told
    )


def standing(situation: Situation, against: AgainstControl, shown: Array) -> dict[str, Any]:
    """The further inputs of a policy for the goal `confirm`, for the arms in a mask."""
    evidence, last = against.evidence, situation.last_split
    if last is None:
        last = np.ones_like(situation.beliefs.mu) * situation.live / situation.live.sum()
    return {
        "control": int(shown[: against.control].sum()),
        "score": evidence.score(against.sign)[..., shown],
        "unspent": evidence.unspent[..., shown],
        "last_share": last[..., shown],
        "critical": evidence.boundary.at_the_end,
    }


def _of_an_export(
    policy: EpochPolicy, situation: Situation, against: AgainstControl | None
) -> Floats:
    """Its arms are fixed, so one that is not live is shown to it as far behind."""
    prior, live, mu = policy.experiment, situation.live, situation.beliefs.mu
    if situation.minimize:  # reflecting mu about the prior's mean keeps it in the trained range
        mu = 2 * prior.prior_mean.mean() - mu
    behind = mu[..., live].min(-1, keepdims=True) - _FAR_BEHIND * prior.prior_std.max()
    told = {}
    if against and policy.aim.name == "confirm":
        told = standing(situation, against, np.ones_like(live))
    assert situation.horizon.epoch is not None
    shares = policy.allocate(
        np.where(live, mu, behind), situation.beliefs.sigma, situation.horizon.epoch, **told
    )
    shares = shares[..., live] + 1e-300
    return shares / shares.sum(-1, keepdims=True)
