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

from distill.base.storage import locked, writing
from distill.errors import DistillError, warn
from distill.policy.objectives.goals import Goal
from distill.policy.training.callbacks import Monitor, Save
from distill.policy.training.checkpoint import FILE_NAME, AtomicCheckpointIO, read_checkpoint
from distill.policy.training.config import Config
from distill.policy.training.modules import PolicyModule
from distill.policy.training.publish import Export, export
from distill.policy.training.start import new_module, resumed_module

# Trainer arguments that distill sets itself, or that would break exact resumption.
_RESERVED = (
    *("callbacks", "plugins", "default_root_dir", "enable_checkpointing", "fast_dev_run"),
    *("max_epochs", "min_epochs", "min_steps", "limit_train_batches", "overfit_batches"),
    *("accumulate_grad_batches", "barebones"),
)
_REFUSALS = (TypeError, ValueError, RuntimeError, AttributeError, MisconfigurationException)


def train(
    config: Config, out: Path, *, restart: bool = False, goal: Goal | None = None
) -> Export | None:
    """Train, or resume, and export. Under DDP every process but the first returns None."""
    if not _is_first_process(config):
        fit(config, out, restart=restart, goal=goal)
        return None
    with locked(out / "checkpoints" / config.name):
        with locked(out / "export" / config.name):
            pass  # learn now, not after training, that the export cannot be written
        checkpoint = read_checkpoint(fit(config, out, restart=restart, goal=goal))
        if checkpoint.step < checkpoint.config.steps:
            message = f"the Trainer stopped at step {checkpoint.step} of {checkpoint.config.steps}"
            warn(f"{message}; run again to go on")
        return export(checkpoint, out, goal)


def fit(config: Config, out: Path, *, restart: bool = False, goal: Goal | None = None) -> Path:
    """Bring the run's checkpoint to its last step, and return its path."""
    path = out / "checkpoints" / config.name / FILE_NAME
    earlier = read_checkpoint(path) if path.exists() and not restart else None
    module = resumed_module(config, earlier, goal) if earlier else new_module(config, goal)
    config = module.config
    if earlier:
        if _is_first_process(config):
            print(f"{path} is at step {earlier.step:,} of {config.steps:,}", file=sys.stderr)
        if earlier.step >= config.steps:
            return path

    torch.set_num_threads(config.training.threads)
    with writing(path.parent), lightning_quietly():
        trainer = _trainer(module, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        if _is_first_process(config):  # Lightning would keep an earlier run's
            (path.parent / "logs" / TensorBoardLogger.NAME_HPARAMS_FILE).unlink(missing_ok=True)
        try:
            trainer.fit(module, ckpt_path=path if earlier else None)
        except RuntimeError as error:
            if trainer.world_size == 1:
                raise
            raise DistillError(
                f"a training process failed; run again to resume: {error}"
            ) from error
    return path


def _is_first_process(config: Config) -> bool:
    """Before a Trainer exists, Lightning's rank is that within a machine, unless RANK is set."""
    later_node = config.trainer.get("num_nodes", 1) != 1 and os.environ.get("NODE_RANK", "0") != "0"
    return rank_zero_only.rank == 0 and not later_node  # type: ignore[attr-defined]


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


def _trainer(module: PolicyModule, path: Path) -> Trainer:
    config = module.config
    for key in _RESERVED:
        if key in config.trainer:
            raise DistillError(f"trainer.{key} is set by distill; a run's length is training.steps")
    if config.trainer.get("precision") == "16-true":
        raise DistillError(
            "trainer.precision: 16-true cannot hold the optimiser's small numbers; use 16-mixed, "
            "bf16-mixed, bf16-true, 32-true or 64-true"
        )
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
            callbacks=[Save(path, config.training.checkpoint_every), Monitor(config, module.goal)],
            plugins=[AtomicCheckpointIO()],
        )
    except _REFUSALS as error:
        raise DistillError(f"trainer: Lightning refuses this section: {error}") from error
