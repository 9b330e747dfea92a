"""Where a run's weights come from: chance, another checkpoint, or its own earlier steps."""

from pathlib import Path
from typing import Any

import torch

from distill.base.messages import opt
from distill.errors import DistillError
from distill.policy.network.features import BY_NAME, REACHES
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Goal, goal_for
from distill.policy.training.checkpoint import FILE_NAME, Checkpoint, new_network, read_checkpoint
from distill.policy.training.config import Config, ModelSection
from distill.policy.training.modules import ExperimentModule, FamilyModule, PolicyModule
from distill.runtime.policies import SHIPPED
from distill.stats.goals import BEST

SHIPPED_WEIGHTS = Path(__file__).with_name("shipped")

# RHO for one experiment of few arms is an easy thing to learn. A smaller network and a shorter run
# reach the same efficiency, and the files are faster. The run's length and rate come from a grid
# search on configs/baseline.yaml.
_EASY_ARMS = 30
_EASY_RUN = {"steps": 1400, "learning_rate": 0.026}
# What a run that is resumed may have had by default, in this release or an earlier one.
_PAST_DEFAULTS = {"steps": (5500, 3000, 1400), "learning_rate": (0.007, 0.026)}
_EASY_MODEL = ModelSection(widths=[32, 32, 16], heads=[0, 2, 0])
_MAY_CHANGE = ("trainer.max_time",)  # between a run and its resumption


def new_module(config: Config, goal: Goal | None = None) -> PolicyModule:
    """A module at step 0."""
    goal = goal or goal_for(config.goal.build())
    features = BY_NAME[goal.features]
    torch.manual_seed(config.training.seed)
    if config.training.start_from is None:
        config = _made_easy(config) if _is_easy(config) else config
        return _module(config, new_network(config, features), goal)

    start = read_checkpoint(_checkpoint_named(config.training.start_from))
    earlier = start.path.parent / "earlier" / start.path.name
    if _with_model_of(start, config).model != start.config.model and earlier.exists():
        # For a config that spells out an earlier release's network.
        start = read_checkpoint(earlier)
    config = _with_model_of(start, config)
    if start.config.model != config.model:
        raise DistillError(
            f"training.start_from: {start.path} has another `model` section "
            f"({start.config.model}); leave the section out, and the checkpoint's is used"
        )
    kept = start.network.features
    if kept is not features and (kept, features.name) != (REACHES, "pairs"):
        raise DistillError(
            f"training.start_from: {config.training.start_from} is for the goal "
            f"`{start.config.goal.name}`, which is too unlike `{config.goal.name}`; start from a "
            "policy for this goal, or leave start_from out"
        )
    if start.config.objective == "rho":
        start.network.ignore_batch_fraction()
    network, weights = new_network(config, kept), start.network.state_dict()
    if start.config.experiment != config.experiment:
        weights.pop("arm_bias", None)
    network.load_state_dict(weights, strict=False)
    return _module(config, network, goal)


def resumed_module(config: Config, earlier: Checkpoint, goal: Goal | None = None) -> PolicyModule:
    """A module with the earlier weights, if the config is still the same."""
    config = _with_model_of(earlier, config)
    had = {key: getattr(earlier.config.training, key) for key in _PAST_DEFAULTS}
    config = _with_defaults(config, {k: v for k, v in had.items() if v in _PAST_DEFAULTS[k]})
    old, new = _flat(earlier.config.model_dump()), _flat(config.model_dump())
    for key in {**old, **new}:
        if old.get(key) != new.get(key) and not key.startswith(_MAY_CHANGE):
            raise DistillError(
                f"{earlier.path} was trained with another config: {key} was {old.get(key)!r:.80} and "
                f"is now {new.get(key)!r:.80}. Change it back to resume, use another name or {opt.out}, "
                f"or pass {opt.restart(True)} to replace that run"
            )
    return _module(config, earlier.network, goal)


def _checkpoint_named(name: str) -> Path:
    """A path, or else the weights of the shipped policy of that name."""
    path = Path(name)
    is_own = path.is_file() or (path / FILE_NAME).exists()
    return SHIPPED_WEIGHTS / f"{name}.ckpt" if name in SHIPPED and not is_own else path


def _is_easy(config: Config) -> bool:
    plain = (config.objective, config.goal.build(), config.constraints) == ("rho", BEST, None)
    few = config.experiment is not None and len(config.experiment.build().arms) <= _EASY_ARMS
    return plain and few and not config.model.model_fields_set


def _made_easy(config: Config) -> Config:
    return _with_defaults(config, _EASY_RUN).model_copy(update={"model": _EASY_MODEL})


def _with_defaults(config: Config, defaults: dict[str, Any]) -> Config:
    """With these values for the `training` keys that the config leaves out."""
    unset = {k: v for k, v in defaults.items() if k not in config.training.model_fields_set}
    return config.model_copy(update={"training": config.training.model_copy(update=unset)})


def _module(config: Config, network: PolicyNetwork, goal: Goal | None) -> PolicyModule:
    return (ExperimentModule if config.experiment else FamilyModule)(config, network, goal)


def _with_model_of(source: Checkpoint, config: Config) -> Config:
    """`model` keys that the config leaves out are the checkpoint's, not today's defaults."""
    model = source.config.model.model_copy(update=config.model.model_dump(exclude_unset=True))
    return config.model_copy(update={"model": model})


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
