"""Exported policies, run through onnxruntime as users run them."""

import warnings

from distill.base.arrays import Floats
from distill.errors import DistillError, OutOfRangeWarning, warn
from distill.policy.evaluation.simulation.simulator import Policy, View
from distill.runtime.engine import EngineName
from distill.runtime.policies import GeneralPolicy, load
from distill.stats.experiment import Experiment
from distill.stats.goals import BEST, GoalSpec

NEEDS_A_CONTROL = (
    "{} confirms a winner against a control, and these simulations have none; `distill plan` "
    "simulates a test with one"
)


def exported(
    source: str,
    experiment: Experiment,
    goal_spec: GoalSpec = BEST,
    engine: EngineName = "onnxruntime",
) -> Policy:
    policy = load(source, engine=engine)
    if policy.goal_spec.needs_control:
        raise DistillError(NEEDS_A_CONTROL.format(source))

    def standing(view: View) -> dict[str, Floats]:
        return {"last_share": view.previous} if policy.goal_spec.standing else {}

    if isinstance(policy, GeneralPolicy):
        told = goal_spec.inputs_for(policy.goal_spec)
        noise, sizes, left = experiment.noise_variance, experiment.batch_sizes, experiment.budget
        return lambda view: policy.allocate(
            view.mu,
            view.sigma,
            noise,
            left(view.epoch),
            sizes[view.epoch],
            **told,
            **standing(view),
        )
    if (len(policy.arms), policy.epochs) != (len(experiment.arms), experiment.epochs):
        raise DistillError(
            f"{source} is for {len(policy.arms)} arms and {policy.epochs} epochs, but the setting "
            f"has {len(experiment.arms)} and {experiment.epochs}"
        )
    if policy.experiment.to_dict() | {"arms": 0} != experiment.to_dict() | {"arms": 0}:
        message = f"{source} was trained for another prior, noise or batch size than is simulated"
        warn(message, OutOfRangeWarning)

    def allocate(view: View) -> Floats:
        with warnings.catch_warnings(action="ignore", category=OutOfRangeWarning):  # said above
            return policy.allocate(view.mu, view.sigma, view.epoch, **standing(view))

    return allocate


def myopic(experiment: Experiment) -> Policy:
    """Plan as if each batch were the last: RHO, with the batch as its whole budget."""
    rho = load("rho")
    noise, sizes = experiment.noise_variance, experiment.batch_sizes
    return lambda view: rho.allocate(view.mu, view.sigma, noise, sizes[view.epoch])
