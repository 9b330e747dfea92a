"""An export's manifest: what the folder holds, and the hashes that prove it is intact."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distill.base.arrays import Floats
from distill.errors import DistillError
from distill.stats.constraints import Constraints
from distill.stats.experiment import Experiment
from distill.stats.goals import BEST, GoalSpec, goal_named
from distill.stats.inputs import (
    ADVICE_OUTPUTS,
    advice_inputs,
    checked_inputs,
    epoch_inputs,
    general_inputs,
)

# Format 2 has a goal or constraints, which a reader of format 1 would overlook. Format 3 has
# the goal `confirm`, whose files take more inputs, and format 4 the goal `pick`.
FORMAT_VERSION = 4
FILE_NAME = "manifest.json"


@dataclass(frozen=True)
class Manifest:
    """A checked manifest, with the bytes of its models. A general policy has no experiment."""

    name: str
    objective: str
    goal_spec: GoalSpec
    experiment: Experiment | None
    limits: Constraints | None  # built into the models
    paths: tuple[Path, ...]
    models: tuple[bytes, ...]
    document: dict[str, Any]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled every goal as one class, so it is read again."""
        vars(self).update(state, goal_spec=goal_named(**state["document"].get("goal", {})))

    @property
    def inputs(self) -> tuple[str, ...]:
        """Those of each model, in order."""
        if self.experiment:
            return epoch_inputs(self.goal_spec)
        return general_inputs(self.objective, self.goal_spec)

    def references(self, model: int) -> list[tuple[dict[str, Floats], Floats]]:
        """A model's reference vectors: checked inputs, and the shares that they must give."""
        arms, found = len(self.experiment.arms) if self.experiment else None, []
        try:
            for each in self.document["models"][model]["references"]:
                given = {name: each["inputs"][name] for name in self.inputs}
                inputs, _ = checked_inputs(given, arms)
                shares = np.array(each["allocation"], float).reshape(inputs["mu"].shape)
                found.append(({k: np.ascontiguousarray(x) for k, x in inputs.items()}, shares))
        except (LookupError, TypeError, ValueError) as error:
            path = self.paths[model].with_name(FILE_NAME)
            raise _damaged(path, "its reference vectors are not valid") from error
        return found

    @property
    def has_advice(self) -> bool:
        return self.experiment is None and "advice" in self.document

    def advice(self) -> tuple[Path, bytes]:
        """The file that takes counts. It is read only now, since the policy does not need it."""
        path = self.paths[0].with_name(FILE_NAME)
        if self.experiment:
            raise DistillError(
                f"{path.parent} is a per-epoch export, which has no file that takes counts; "
                "use a shipped policy, or train one with a `family` section"
            )
        if not self.has_advice:
            raise DistillError(
                f"{path.parent} has no file that takes counts; `distill export` on its checkpoint "
                "writes one"
            )
        return _model(path, self.document["advice"])

    def advice_references(self) -> list[dict[str, Floats]]:
        """That file's reference vectors. Each holds its inputs, and then the outputs they must give."""
        try:
            return [
                {
                    name: np.array(each["inputs"][name], float)
                    for name in advice_inputs(self.goal_spec)
                }
                | {name: np.array(each[name], float) for name in ADVICE_OUTPUTS}
                for each in self.document["advice"]["references"]
            ]
        except (LookupError, TypeError, ValueError) as error:
            path = self.paths[0].with_name(FILE_NAME)
            raise _damaged(path, "its reference vectors are not valid") from error


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def experiment_sha256(experiment: Experiment) -> str:
    """The prior is applied outside the models, so it needs a hash of its own."""
    return sha256(json.dumps(experiment.to_dict(), sort_keys=True).encode())


def read_manifest(folder: Path) -> Manifest:
    """Read a whole export at once, so that a later export cannot change it under a server."""
    path = folder / FILE_NAME
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise DistillError(
            f"{folder} is not an export: cannot read {path}: {error.strerror}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"it is not JSON ({error})") from error

    version = _field(path, document, "format_version", int)
    if version > FORMAT_VERSION:
        raise DistillError(
            f"{path} has format version {version}, newer than this release reads "
            f"({FORMAT_VERSION}); upgrade rho-distill"
        )
    if version < 1:
        raise _damaged(path, f"there is no format version {version}")
    name, objective = (_field(path, document, key, str) for key in ("name", "objective"))
    if objective not in ("rho", "lookahead"):
        raise _damaged(path, f'"{objective}" is not an objective')
    experiment = _experiment(path, document)

    entries = _field(path, document, "models", list)
    expected = experiment.epochs if experiment else 1
    if len(entries) != expected:
        raise _damaged(path, f"it lists {len(entries)} models, where {expected} are needed")
    if experiment and [_field(path, each, "epoch", int) for each in entries] != [*range(expected)]:
        raise _damaged(path, "its models are not in the order of their epochs")
    paths, models = zip(*(_model(path, entry) for entry in entries), strict=True)
    goal_spec = _goal(path, document, experiment) if version > 1 else BEST
    limits = _limits(path, document, experiment) if version > 1 else None
    return Manifest(name, objective, goal_spec, experiment, limits, paths, models, document)


def _experiment(path: Path, document: dict[str, Any]) -> Experiment | None:
    kind = _field(path, document, "kind", str)
    if kind == "general" and "experiment" not in document:
        return None
    if kind != "per-epoch":
        raise _damaged(path, f'its kind is "{kind}"')
    fields = _field(path, document, "experiment", dict)
    try:
        experiment = Experiment.create(**fields)
    except (TypeError, ValueError, OverflowError) as error:
        raise _damaged(path, f"its experiment is not valid ({error})") from error
    if experiment_sha256(experiment) != _field(path, document, "experiment_sha256", str):
        raise _damaged(path, "its experiment is not the one that the models were trained for")
    return experiment


def _goal(path: Path, document: dict[str, Any], experiment: Experiment | None) -> GoalSpec:
    fields = _field(path, document, "goal", dict)
    try:
        goal_spec = goal_named(**fields)
    except (TypeError, ValueError) as error:
        raise _damaged(path, f"its goal is not valid ({error})") from error
    if experiment and not goal_spec.fits(len(experiment.arms)):
        raise _damaged(path, "its shortlist does not fit its arms")
    return goal_spec


def _limits(
    path: Path, document: dict[str, Any], experiment: Experiment | None
) -> Constraints | None:
    if "constraints" not in document or experiment is None:
        return None
    fields = _field(path, document, "constraints", dict)
    try:
        return Constraints.create(experiment.arms, **fields)
    except (TypeError, ValueError, AttributeError) as error:
        raise _damaged(path, f"its constraints are not valid ({error})") from error


def _model(manifest: Path, entry: Any) -> tuple[Path, bytes]:
    name = _field(manifest, entry, "file", str)
    path = manifest.parent / name
    plain = name.isprintable() and not any(mark in name for mark in "/\\:")
    try:
        if not (plain and path.resolve().is_relative_to(manifest.parent.resolve())):
            raise _damaged(manifest, f"the file {name!r} points outside its folder")
        content = path.read_bytes()
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of links
        raise DistillError(f"{path} is missing or unreadable; export the policy again") from error
    if sha256(content) != _field(manifest, entry, "sha256", str):
        raise _damaged(path, "its SHA-256 hash differs from the manifest's")
    return path, content


def _field(path: Path, holder: Any, key: str, kind: type) -> Any:
    if not isinstance(holder, dict) or type(holder.get(key)) is not kind:
        raise _damaged(path, f'"{key}" is missing or has the wrong type')
    return holder[key]


def _damaged(path: Path, reason: str) -> DistillError:
    return DistillError(f"{path} is damaged: {reason}; export the policy again")
