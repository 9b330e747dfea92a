"""One training run, from a config to a finished checkpoint and its export."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.utilities import rank_zero_only
from pytorch_lightning.utilities.exceptions import SIGTERMException

from distill.errors import DistillError, warn
from distill.network.layers import PolicyNetwork
from distill.storage import locked, writing
from distill.training.callbacks import Monitor, Save
from distill.training.checkpoint import FILE_NAME, AtomicCheckpointIO, Checkpoint, read_checkpoint
from distill.training.config import Config
from distill.training.modules import ExperimentModule, FamilyModule
from distill.training.publish import Export, export

# Trainer arguments that distill sets itself, or that would break exact resumption.
_RESERVED = (
    *("callbacks", "plugins", "default_root_dir", "enable_checkpointing", "fast_dev_run"),
    *("max_epochs", "min_epochs", "min_steps", "limit_train_batches", "overfit_batches"),
    *("accumulate_grad_batches", "barebones"),
)


def train(config: Config, out: Path, *, restart: bool = False) -> Export | None:
    """Train, or resume, and export. Under DDP every rank but the first returns None."""
    if rank_zero_only.rank != 0:  # type: ignore[attr-defined]
        fit(config, out, restart=restart)
        return None
    with locked(out / "checkpoints" / config.name):
        with locked(out / "export" / config.name):
            pass  # learn now, not after training, that the export cannot be written
        checkpoint = read_checkpoint(fit(config, out, restart=restart))
        if checkpoint.step < config.steps:
            message = f"the Trainer stopped at step {checkpoint.step} of {config.steps}"
            warn(f"{message}; run again to go on")
        return export(checkpoint, out)


def fit(config: Config, out: Path, *, restart: bool = False) -> Path:
    """Bring the run's checkpoint to its last step, and return its path."""
    path = out / "checkpoints" / config.name / FILE_NAME
    earlier = read_checkpoint(path) if path.exists() and not restart else None
    start_from = config.training.start_from
    source = earlier or (read_checkpoint(Path(start_from)) if start_from is not None else None)
    if source:  # `model` keys that the config leaves out are the checkpoint's, not today's defaults
        model = source.config.model.model_copy(update=config.model.model_dump(exclude_unset=True))
        config = config.model_copy(update={"model": model})
    if earlier:
        _require_same(earlier.config, config, path)
        if rank_zero_only.rank == 0:  # type: ignore[attr-defined]
            print(f"{path} is at step {earlier.step:,} of {config.steps:,}", file=sys.stderr)
        if earlier.step >= config.steps:
            return path

    torch.set_num_threads(config.training.threads)
    network = earlier.network if earlier else _first_network(config, source)
    module = (ExperimentModule if config.experiment else FamilyModule)(config, network)
    with writing(path.parent), lightning_quietly():
        trainer = _trainer(config, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            trainer.fit(module, ckpt_path=path if earlier else None, weights_only=True)
        except RuntimeError as error:
            if trainer.world_size == 1:
                raise
            raise DistillError(
                f"a training process failed; run again to resume: {error}"
            ) from error
    return path


@contextmanager
def lightning_quietly() -> Iterator[None]:
    """Drop Lightning's advice about data loaders, and let no interruption pass for success."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    torch.set_flush_denormal(True)  # vanishing shares would slow the CPU several times over
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|torch")
            yield
    except SIGTERMException:
        print("stopped by SIGTERM; run the same command to resume", file=sys.stderr)
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:  # Lightning turns Ctrl-C into this
        raise KeyboardInterrupt from stop
    finally:
        torch.set_flush_denormal(False)


def _first_network(config: Config, start: Checkpoint | None) -> PolicyNetwork:
    if start is None:
        torch.manual_seed(config.training.seed)
        return PolicyNetwork(config.model.widths, config.model.heads)
    if start.config.model != config.model:
        raise DistillError(
            f"training.start_from: {start.path} has another `model` section "
            f"({start.config.model}); leave the section out, and the checkpoint's is used"
        )
    if start.config.objective == "rho":
        start.network.ignore_batch_fraction()
    return start.network


def _require_same(before: Config, now: Config, path: Path) -> None:
    old, new = _flat(before.model_dump()), _flat(now.model_dump())
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            raise DistillError(
                f"{path} was trained with another config: {key} was {old.get(key)!r:.80} and is now "
                f"{new.get(key)!r:.80}. Change it back to resume, use another name or --out, "
                "or pass --restart to replace that run"
            )


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _trainer(config: Config, path: Path) -> Trainer:
    for key in _RESERVED:
        if key in config.trainer:
            raise DistillError(f"trainer.{key} is set by distill; a run's length is training.steps")
    os.environ.setdefault("OMP_NUM_THREADS", str(config.training.threads))  # for DDP's processes
    arguments: dict[str, Any] = {"accelerator": "cpu", "devices": 1, "log_every_n_steps": 20}
    arguments |= config.trainer
    arguments |= {"max_steps": config.steps, "enable_progress_bar": False}
    if arguments.get("logger", True):
        arguments["logger"] = TensorBoardLogger(path.parent, "logs", "", default_hp_metric=False)
    try:
        return Trainer(
            **{"enable_model_summary": False, **arguments},
            enable_checkpointing=False,
            callbacks=[Save(path, config.training.checkpoint_every), Monitor(config)],
            plugins=[AtomicCheckpointIO()],
        )
    except (
        TypeError,
        ValueError,
        RuntimeError,
        AttributeError,
        MisconfigurationException,
    ) as error:
        raise DistillError(f"trainer: Lightning refuses this section: {error}") from error
