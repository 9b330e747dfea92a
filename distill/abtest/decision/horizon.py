"""Which policy serves the user's goal, and how much traffic is left for it."""

import os
from dataclasses import dataclass
from functools import cache

from distill.abtest.decision.options import HorizonOptions, Options
from distill.base.messages import opt
from distill.errors import DistillError
from distill.runtime.engine import EngineName
from distill.runtime.policies import SHIPPED, EpochPolicy, Policy, export_folder, load
from distill.stats.goals import GoalSpec

PolicySource = str | os.PathLike[str] | Policy
_DEFAULTS = ("confirm", "pick")
_MOST_ARMS = 100  # in simulations with more, `lookahead` does better than either of those
BATCHES_AHEAD = 20  # of a test with no end


@dataclass(frozen=True)
class Horizon:
    """Both counts are 0 in a final readout."""

    batch_size: int
    budget: int  # units left, the next batch included
    goal_spec: GoalSpec


def choose_policy(source: PolicySource | None, options: Options) -> Policy:
    """With no `source`, the shipped policy for the goal that the options name."""
    asked = options.goal()
    # Few segments have the traffic to confirm a winner, so each goes for its best arm.
    if source is None and not (asked or options.per_segment) and options.control is not None:
        source = default_policy("confirm", "onnxruntime")
    elif source is None and not asked and _suits_pick(options):
        source = default_policy("pick", "onnxruntime")
    elif source is None:
        source = _shipped("lookahead", "onnxruntime")
    policy = loaded_policy(source)
    if isinstance(policy, EpochPolicy):
        options.require_no_crossing(f'"{policy.name}" has its own prior, so it')
    if policy.goal_spec.needs_control and options.control is None:
        raise DistillError(
            f'"{policy.name}" confirms a winner against a control, so it needs {opt.control}'
        )
    if asked is None or asked.name == policy.goal_spec.name:
        return policy
    if policy.name == "lookahead" and not isinstance(policy, EpochPolicy):
        return _shipped(asked.shipped, policy.engine)
    option = opt.ongoing if options.ongoing else opt[asked.inputs[0]]
    raise DistillError(
        f'"{policy.name}" is for the goal `{policy.goal_spec.name}`; leave out {option}, or {opt.policy}'
    )


def _suits_pick(options: Options) -> bool:
    """It plans for a moving baseline and from the last split, and weighs for itself how much to move."""
    return not options.steady and options.mu is None and options.max_move is None


@cache
def default_policy(name: str, engine: EngineName) -> Policy:
    """An object of its own, so that `for_arms` can tell it from one that was asked for."""
    return load(export_folder(name, shipped=True), engine=engine)


def for_arms(policy: Policy, arms: int) -> Policy:
    """The same policy, unless it is a default and there are very many arms."""
    is_beyond = arms > _MOST_ARMS and policy.name in _DEFAULTS
    if is_beyond and policy is default_policy(policy.name, policy.engine):
        return _shipped("lookahead", policy.engine)
    return policy


def horizon_of(policy: Policy, options: HorizonOptions) -> Horizon:
    """The units in the next batch and in all that are left, from the options or from an export."""
    goal_spec = _goal(policy, options)
    if options.ongoing:
        return _of_a_rotation(policy, options, goal_spec)
    if options.batches_left == 0 or options.budget == 0:
        if options.batches_left or options.budget:
            raise DistillError(f"give {opt.batches_left} or {opt.budget}, not both")
        return Horizon(0, 0, goal_spec)
    if isinstance(policy, EpochPolicy):
        return _of_an_export(policy, options, goal_spec)
    if options.epoch is not None:
        raise DistillError(f"{opt.epoch} needs {opt.policy} with the folder of a per-epoch export")
    if options.batch_size is None or (options.batches_left is None) == (options.budget is None):
        raise DistillError(
            f"give {opt.batch_size} with {opt.batches_left} (or with {opt.budget}), "
            f"or {opt.policy} with {opt.epoch}"
        )
    size = options.batch_size
    budget = options.budget or size * (options.batches_left or 1)
    if budget < size:
        raise DistillError(
            f"{opt.budget} includes the next batch, so it cannot be less than {opt.batch_size}"
        )
    return Horizon(size, budget, goal_spec)


def _of_a_rotation(policy: Policy, options: HorizonOptions, goal_spec: GoalSpec) -> Horizon:
    """It looks the same way ahead at every step."""
    if isinstance(policy, EpochPolicy) or 0 in (options.batches_left, options.budget):
        raise DistillError(
            f"{opt.ongoing} has no end, so it has no readout and no per-epoch export"
        )
    if options.batch_size is None:
        raise DistillError(f"{opt.ongoing} needs {opt.batch_size}")
    size = options.batch_size
    return Horizon(
        size, max(size, options.budget or size * (options.batches_left or BATCHES_AHEAD)), goal_spec
    )


def _of_an_export(policy: EpochPolicy, options: HorizonOptions, goal_spec: GoalSpec) -> Horizon:
    if options.epoch is None:
        raise DistillError(
            f'"{policy.name}" needs {opt.epoch}: the next batch, from 0 to {policy.epochs - 1}'
        )
    if options.batches_left or options.budget:
        raise DistillError(
            f'"{policy.name}" has its own batches; leave out {opt.batches_left} and {opt.budget}'
        )
    epoch, experiment = policy.checked_epoch(options.epoch), policy.experiment
    size = experiment.batch_sizes[epoch]
    if options.batch_size not in (None, size):
        raise DistillError(
            f'"{policy.name}" was trained for {size:,} units at epoch {epoch}; leave out {opt.batch_size}'
        )
    return Horizon(size, experiment.budget(epoch), goal_spec)


def _goal(policy: Policy, options: HorizonOptions) -> GoalSpec:
    asked, own = options.goal(), policy.goal_spec
    if isinstance(policy, EpochPolicy):
        if asked and asked.inputs_for(own) != own.inputs_for(own):
            raise DistillError(
                f'"{policy.name}" has its goal built in; leave out {opt.top} and {opt.units_after}'
            )
        return own
    if "top" in own.inputs and asked is None:
        raise DistillError(f'"{policy.name}" needs {opt.top}, the length of the shortlist')
    return asked or own


def loaded_policy(source: PolicySource) -> Policy:
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "allocate"):
            raise DistillError(
                f"{opt.policy} takes a name, a folder or a loaded policy, not {source!r:.40}"
            )
        return source
    shipped = source in SHIPPED and export_folder(source).is_absolute()
    return _shipped(str(source), "onnxruntime") if shipped else load(source)


@cache
def _shipped(name: str, engine: EngineName) -> Policy:
    """Loading takes longer than the advice does, and a shipped policy never changes."""
    return load(export_folder(name, shipped=True), engine=engine)
