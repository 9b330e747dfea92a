"""Ask the policy for its shares of the live arms."""

import numpy as np

from distill.advice.situation import Situation
from distill.experiment.belief import Floats
from distill.runtime.policies import EpochPolicy, Policy

_FAR_BEHIND = 8  # prior deviations


def propose(policy: Policy, situation: Situation) -> Floats:
    horizon, merit = situation.horizon, situation.merit
    if merit.shape[-1] <= (horizon.aim.k or 1):  # every arm that is left will be picked
        return np.full_like(merit, 1 / merit.shape[-1])
    if isinstance(policy, EpochPolicy):
        return _of_an_export(policy, situation)
    return policy.allocate(
        merit,
        situation.sigma,
        situation.noise_variance,
        horizon.budget,
        horizon.batch_size,
        **horizon.aim.inputs_for(policy.aim),
    )


def _of_an_export(policy: EpochPolicy, situation: Situation) -> Floats:
    """Its arms are fixed, so one that is not live is shown to it as far behind."""
    prior, live, mu = policy.experiment, situation.live, situation.beliefs.mu
    if situation.minimize:  # reflecting mu about the prior's mean keeps it in the trained range
        mu = 2 * prior.prior_mean.mean() - mu
    behind = mu[live].min() - _FAR_BEHIND * prior.prior_std.max()
    assert situation.horizon.epoch is not None
    shares = policy.allocate(
        np.where(live, mu, behind), situation.beliefs.sigma, situation.horizon.epoch
    )
    shares = shares[live] + 1e-300
    return shares / shares.sum()
