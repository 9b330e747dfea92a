"""Put a finished run into the package. Usage: python -m distill.policy.training.shipping NAME DIR

The wheel carries each shipped policy's export, and its weights for `training.start_from`.
"""

import shutil
import sys
from pathlib import Path

import torch

from distill.policy.training.checkpoint import read_checkpoint, stamp
from distill.policy.training.publish import export
from distill.policy.training.start import SHIPPED_WEIGHTS
from distill.runtime.policies import export_folder


def ship(name: str, out: Path) -> None:
    checkpoint = read_checkpoint(out / "checkpoints" / name)
    folder = export(checkpoint, out).folder
    shutil.copytree(folder, export_folder(name, shipped=True), dirs_exist_ok=True)
    weights = {f"network.{key}": value for key, value in checkpoint.network.state_dict().items()}
    about = stamp(checkpoint.config, checkpoint.network)
    without_the_optimiser = {
        "distill": about,
        "state_dict": weights,
        "global_step": checkpoint.step,
    }
    torch.save(without_the_optimiser, SHIPPED_WEIGHTS / f"{name}.ckpt")


if __name__ == "__main__":
    ship(sys.argv[1], Path(sys.argv[2]))
