"""Write an export's folder: its files, and the manifest that `runtime.manifest` reads."""

from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from distill.base.storage import readable_json, write_folder
from distill.policy.export.parity import Verified
from distill.runtime import manifest
from distill.stats.experiment import Experiment
from distill.stats.goals import GoalSpec


class ModelFile(NamedTuple):
    name: str
    verified: Verified
    facts: dict[str, Any]  # the rest of its entry in the manifest

    @property
    def entry(self) -> dict[str, Any]:
        named = {"file": self.name, "sha256": manifest.sha256(self.verified.content)}
        return named | self.facts | {"references": self.verified.references}


def write_export(
    folder: Path,
    files: list[ModelFile],
    advice: ModelFile | None = None,
    *,
    objective: str,
    goal_spec: GoalSpec,
    experiment: Experiment | None,
    constraints: dict[str, Any] | None,
    training: dict[str, Any],
) -> None:
    """Whole or not at all, and in the oldest format that can describe it."""
    document: dict[str, Any] = {
        "format_version": max(goal_spec.export_format, 1 if constraints is None else 2),
        "name": folder.name,
        "kind": "per-epoch" if experiment else "general",
        "objective": objective,
        "goal": goal_spec.to_dict(),
    }
    if experiment:
        document["experiment"] = experiment.to_dict()
        document["experiment_sha256"] = manifest.experiment_sha256(experiment)
    if constraints is not None:
        document["constraints"] = constraints
    versions = {name: version(name) for name in ("rho-distill", "torch", "onnx")}
    document["training"] = training | {"versions": versions}
    document["models"] = [file.entry for file in files]
    contents = {file.name: file.verified.content for file in files}
    if advice:  # an older reader overlooks it and loses nothing, so it needs no newer format
        document["advice"], contents[advice.name] = advice.entry, advice.verified.content
    contents[manifest.FILE_NAME] = readable_json(document)
    ours = ("epoch_[0-9][0-9].onnx", "policy.onnx", "advice.onnx", manifest.FILE_NAME)
    write_folder(folder, contents, replaces=ours)
