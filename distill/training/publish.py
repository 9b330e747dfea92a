"""Turn a checkpoint into a folder of verified ONNX files and their manifest."""

import copy
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from distill.errors import DistillError
from distill.experiment.belief import Floats
from distill.export import graph
from distill.network.layers import PolicyNetwork
from distill.runtime import manifest
from distill.runtime.model import Model
from distill.storage import write_folder
from distill.training.checkpoint import Checkpoint
from distill.training.states import experiment_states
from distill.training.unseen import EXPORT_STREAM, thompson_states
from distill.training.validation import Score, final_scores

TOLERANCE = 1e-5
Inputs = dict[str, Floats]
_Verified = tuple[bytes, float, list[dict[str, Any]]]  # a file, its largest error, its references


@dataclass(frozen=True)
class Export:
    folder: Path
    objective: str
    scores: list[Score]
    largest_difference: float  # between onnxruntime's shares and torch's


@dataclass(frozen=True)
class _Candidate:
    """A file's models, fastest first. A trial has the graph's inputs, and the network's four."""

    entry: dict[str, Any]
    models: list[onnx.ModelProto]
    trials: list[tuple[Inputs, tuple[Floats, ...]]]


def export(checkpoint: Checkpoint, out: Path) -> Export:
    """Write `out/export/NAME`, whole or not at all."""
    config = checkpoint.config
    torch.set_num_threads(config.training.threads)
    scores = final_scores(config, checkpoint.network)
    exact = copy.deepcopy(checkpoint.network).double()
    files, entries, differences = {}, [], []
    for index, candidate in enumerate(_candidates(checkpoint)):
        name = candidate.entry["file"]
        files[name], difference, references = _first_that_agrees(candidate, exact)
        differences.append(difference)
        entries.append(
            candidate.entry
            | {
                "sha256": manifest.sha256(files[name]),
                "efficiency": [
                    asdict(s) for s in ([scores[index]] if config.experiment else scores)
                ],
                "references": references,
            }
        )

    document: dict[str, Any] = {
        "format_version": manifest.FORMAT_VERSION,
        "name": config.name,
        "kind": "per-epoch" if config.experiment else "general",
        "objective": config.objective,
    }
    if config.experiment:
        experiment = config.experiment.build()
        document["experiment"] = experiment.to_dict()
        document["experiment_sha256"] = manifest.experiment_sha256(experiment)
    document["training"] = {
        "config": config.model_dump(),
        "steps": checkpoint.step,
        "versions": {name: version(name) for name in ("rho-distill", "torch", "onnx")},
    }
    document["models"] = entries
    files[manifest.FILE_NAME] = _dumps(document).encode() + b"\n"
    folder = out / "export" / config.name
    write_folder(
        folder, files, replaces=("epoch_[0-9][0-9].onnx", "policy.onnx", manifest.FILE_NAME)
    )
    return Export(folder, config.objective, scores, max(differences))


def _candidates(checkpoint: Checkpoint) -> Iterator[_Candidate]:
    config, network = checkpoint.config, checkpoint.network
    rng = np.random.default_rng([config.training.seed, EXPORT_STREAM])
    lookahead = config.objective == "lookahead"
    trials: list[tuple[Inputs, tuple[Floats, ...]]] = []
    if config.experiment is None:
        for states, arms in ((3, 2), (4, 5), (1, 30), (64, 10), (16, 100), (2, 1000)):
            mu, sigma, kappa, _ = thompson_states(rng, states, arms)
            mu[0], sigma[0], kappa[0] = 1e7, 1, arms  # all tied
            budget = np.full(states, 1e4)
            noise_variance = 1e4 * sigma**2 / kappa
            inputs = {"mu": mu, "sigma": sigma, "noise_variance": noise_variance, "budget": budget}
            if lookahead:
                inputs["batch_size"] = budget / rng.integers(1, 11, states)
            trials.append((inputs, (mu, sigma, kappa, inputs.get("batch_size", budget) / budget)))
        dtypes = (np.float32, np.float64)
        models = [graph.general_model(network, config.objective, dtype) for dtype in dtypes]
        yield _Candidate({"file": "policy.onnx"}, models, trials)
        return

    experiment = config.experiment.build()
    for epoch, size in enumerate(experiment.batch_sizes):
        units, trials = experiment.budget(epoch), []
        for states in (3, 1, 32):
            mu, sigma, _, fraction = experiment_states(rng, experiment, np.full(states, epoch))
            mu[0], sigma[0] = experiment.prior_mean.max(), experiment.prior_std  # tied
            kappa = units * sigma**2 / experiment.noise_variance
            fraction = fraction if lookahead else np.ones(states)
            trials.append(({"mu": mu, "sigma": sigma}, (mu, sigma, kappa, fraction)))
        entry = {
            "file": f"epoch_{epoch:02}.onnx",
            "epoch": epoch,
            "budget": units,
            "batch_size": size,
        }
        yield _Candidate(
            entry, [graph.epoch_model(network, config.objective, experiment, epoch)], trials
        )


def _first_that_agrees(candidate: _Candidate, exact: PolicyNetwork) -> _Verified:
    for model in candidate.models[:-1]:
        with suppress(DistillError):
            return _verify(model, candidate, exact)
    return _verify(candidate.models[-1], candidate, exact)


def _verify(graph_model: onnx.ModelProto, candidate: _Candidate, exact: PolicyNetwork) -> _Verified:
    """Compare onnxruntime with torch in float64. The smallest trials become reference vectors."""
    name = candidate.entry["file"]
    try:
        onnx.checker.check_model(graph_model, full_check=True)
    except (onnx.checker.ValidationError, onnx.shape_inference.InferenceError) as error:
        raise DistillError(
            f"{name} fails the ONNX checker, so nothing was exported: {error}"
        ) from error
    content = graph_model.SerializeToString()
    model = Model(content, name, tuple(candidate.trials[0][0]), None)
    largest = 0.0
    references: list[dict[str, Any]] = []
    for inputs, state in candidate.trials:
        allocation = model.run(tuple(inputs.values()))
        with torch.no_grad():
            difference = np.abs(allocation - exact(*map(torch.tensor, state)).numpy()).max()
        if not difference <= TOLERANCE:
            raise DistillError(
                f"{name}: onnxruntime and torch differ by {difference:.1e}, more than "
                f"{TOLERANCE:g}, so nothing was exported"
            )
        largest = max(largest, float(difference))
        if not references or allocation.size <= 30:
            lists = {key: value.tolist() for key, value in inputs.items()}
            references.append({"inputs": lists, "allocation": allocation.tolist()})
    return content, largest, references


def _dumps(value: Any, indent: str = "") -> str:
    """JSON with a line for each key, and each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_dumps(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _dumps(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
