"""Policies that use no Bayesian belief."""

import numpy as np

from distill.base.arrays import Floats
from distill.policy.evaluation.simulation.simulator import Policy, View
from distill.stats.experiment import Experiment


def uniform(view: View) -> Floats:
    return np.full_like(view.mu, 1 / view.mu.shape[1])


def successive_elimination(experiment: Experiment, *, c: float, delta: float) -> Policy:
    """Split evenly, and drop for good each arm whose interval lies below another's.

    After n units an interval is the sample mean ± c s sqrt(log(n² K / delta) / n).
    """

    def allocate(view: View) -> Floats:
        n, alive = np.maximum(view.count, 1), view.previous > 0
        width = c * np.sqrt(experiment.noise_variance * np.log(n**2 * n.shape[1] / delta) / n)
        width[view.count == 0] = np.inf
        mean = view.total / n
        bar = np.where(alive, mean - width, -np.inf).max(1, keepdims=True)
        alive &= mean + width >= bar
        return alive / alive.sum(1, keepdims=True)

    return allocate
