"""Checkpoints: written whole or not at all, and read without running any code from them."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError
from pytorch_lightning.plugins.io import CheckpointIO

from distill.base.messages import opt
from distill.base.storage import write_file
from distill.errors import DistillError
from distill.policy.network.features import BY_NAME, REACHES, Features
from distill.policy.network.layers import PolicyNetwork, Tailoring
from distill.policy.training.config import Config
from distill.stats.constraints import Constraints

FORMAT_VERSION = 5  # 2 names its features; 3 adds goals and constraints; 4 `confirm`; 5 `pick`
FILE_NAME = "last.ckpt"


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    config: Config
    network: PolicyNetwork
    step: int


def new_network(config: Config, features: Features) -> PolicyNetwork:
    """A network with random weights, tied to the config's arms if it must tell them apart."""
    tailoring = None
    if config.experiment and (config.constraints or features.absolute):
        experiment = config.experiment.build()
        tailoring = Tailoring(
            limits=config.limits or Constraints.create(experiment.arms, 0.0, {}),
            centre=float(experiment.prior_mean.mean()),
            scale=float(experiment.prior_std.max()),
        )
    return PolicyNetwork(config.model.widths, config.model.heads, features, tailoring)


def stamp(config: Config, network: PolicyNetwork) -> dict[str, Any]:
    """What distill adds to Lightning's checkpoint, under the key `distill`."""
    contents = {"config": config.model_dump(), "features": network.features.name}
    return {"format_version": FORMAT_VERSION, **contents}


def read_checkpoint(path: Path) -> Checkpoint:
    """Open a checkpoint file, or the one in a run's folder."""
    path = path / FILE_NAME if path.is_dir() else path
    content = _read(path)
    try:
        version = content["distill"]["format_version"]
        if version > FORMAT_VERSION:
            raise DistillError(
                f"{path} has format {version}, newer than this release reads; upgrade rho-distill"
            )
        config = Config.model_validate(content["distill"]["config"])
        features = BY_NAME[content["distill"]["features"]] if version > 1 else REACHES
        network = new_network(config, features)
        weights = content["state_dict"].items()
        network.load_state_dict({name.removeprefix("network."): value for name, value in weights})
        return Checkpoint(path, config, network, int(content["global_step"]))
    except (LookupError, TypeError, AttributeError, RuntimeError, ValidationError) as error:
        raise DistillError(f"{path} is not a distill checkpoint") from error


def _read(path: Path) -> Any:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DistillError(f"cannot read the checkpoint {path}: {error.strerror}") from error
    try:
        # torch does not check the archive's checksums, and would load altered weights.
        if zipfile.ZipFile(io.BytesIO(content)).testzip() is not None:
            raise zipfile.BadZipFile
        return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged archive or pickle can raise anything
        raise DistillError(
            f"{path} is damaged, or is not a checkpoint of plain values; restore it from a copy, "
            f"or train again with {opt.restart(True)}"
        ) from error


class AtomicCheckpointIO(CheckpointIO):
    """Lightning's own save crosses file systems and skips fsync, so a crash can truncate it."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        write_file(Path(path), buffer.getvalue())

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        """Always as plain values, whatever `weights_only` says."""
        checkpoint = _read(Path(path))
        # trainer.max_time limits each command, so that a run which it stopped can go on.
        checkpoint.get("callbacks", {}).pop("Timer", None)
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink()
