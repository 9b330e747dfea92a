"""Put a finished run into the package. Usage: python -m distill.policy.training.shipping [NAME DIR]

The wheel carries each shipped policy's export, and its weights for `training.start_from`.
With no arguments, this writes every shipped advice file again, and leaves the policies as they are.
"""

import shutil
import sys
from pathlib import Path

import torch

from distill.base.storage import readable_json
from distill.policy.training.checkpoint import read_checkpoint, stamp
from distill.policy.training.publish import advice_file, export
from distill.policy.training.start import SHIPPED_WEIGHTS
from distill.runtime.manifest import FILE_NAME, read_manifest
from distill.runtime.policies import SHIPPED, export_folder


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


def renew_advice(name: str) -> None:
    weights, folder = (
        read_checkpoint(SHIPPED_WEIGHTS / f"{name}.ckpt"),
        export_folder(name, shipped=True),
    )
    file = advice_file(weights.config, weights.network.double())
    document = read_manifest(folder).document | {"advice": file.entry}
    (folder / file.name).write_bytes(file.verified.content)
    (folder / FILE_NAME).write_bytes(readable_json(document))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        ship(sys.argv[1], Path(sys.argv[2]))
    else:
        for each in SHIPPED:
            renew_advice(each)
