"""States to judge a policy on. Training never draws from these generators."""

import numpy as np
import torch
from numpy.random import Generator

from distill.base.arrays import Floats
from distill.policy.network.layers import PolicyNetwork
from distill.policy.training.states import States
from distill.stats.belief import update
from distill.stats.experiment import Experiment


@torch.no_grad()
def played_states(
    rng: Generator, experiment: Experiment, network: PolicyNetwork, objective: str, runs: int
) -> list[States]:
    """Each epoch's states in simulated runs, with multinomial counts.

    Half the runs follow the policy. In the others, each batch ignores it half the time, for an
    even split or a random one.
    """
    shape = (runs, len(experiment.arms))
    noise_variance = experiment.noise_variance
    mu, sigma = np.full(shape, experiment.prior_mean), np.full(shape, experiment.prior_std)
    means = rng.normal(mu, sigma)
    wayward = np.arange(runs) % 2 == 1
    epochs = []
    for epoch, size in enumerate(experiment.batch_sizes):
        budget = experiment.budget(epoch)
        fraction = np.full(runs, size / budget if objective == "lookahead" else 1.0)
        epochs.append(States(mu, sigma, budget * sigma**2 / noise_variance, fraction))
        advice = network(*(torch.tensor(x).to(network.logit.weight.device) for x in epochs[-1]))
        other = rng.gamma(rng.choice([0.3, 1, 1000], (runs, 1)), size=shape) + 1e-12
        ignored = wayward & (rng.random(runs) < 0.5)
        shares = np.where(ignored[:, None], other, advice.cpu().double().numpy())
        count = rng.multinomial(size, shares / shares.sum(1, keepdims=True))
        total = rng.normal(count * means, np.sqrt(count * noise_variance))
        mu, sigma = update(mu, sigma, count=count, total=total, noise_variance=noise_variance)
    return epochs


def thompson_states(rng: Generator, states: int, arms: int) -> States:
    """States of Thompson sampling experiments, stopped after 0 to 8 batches with 1 to 10 to go.

    True means are heavy-tailed. Prior means, prior widths and noise each differ by arm in half
    the experiments. A batch holds from 0.03 to 10 arms times noise variance / prior variance.
    """
    shape = (states, arms)

    def sometimes(values: Floats, otherwise: float) -> Floats:
        return np.where(rng.random((states, 1)) < 0.5, values, otherwise)

    mu = sometimes(rng.uniform(-1, 1, shape), 0)
    sigma = sometimes(rng.uniform(0.4, 1.6, shape), 1)
    noise_variance = sometimes(rng.gamma(3, 1 / 3, shape), 1)
    means = mu + sigma * rng.standard_t(6, shape)
    size = 10 ** rng.uniform(np.log10(0.03), np.log10(10 * arms), (states, 1))
    done = rng.integers(0, 9, (states, 1))
    for batch in range(8):
        winners = rng.normal(mu, sigma, (40, *shape)).argmax(-1)
        count = np.zeros(shape)
        np.add.at(count, (np.arange(states), winners), 1 / 40)
        count *= size * (batch < done)
        total = rng.normal(count * means, np.sqrt(count * noise_variance))
        mu, sigma = update(mu, sigma, count=count, total=total, noise_variance=noise_variance)
    budget = size * rng.integers(1, 11, (states, 1))
    return States(mu, sigma, budget * sigma**2 / noise_variance, np.ones(states))
