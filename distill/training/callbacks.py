"""What happens around the training steps: progress, validation and checkpoints."""

from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer

from distill.network.layers import PolicyNetwork
from distill.progress import Progress
from distill.training.config import Config
from distill.training.validation import Yardstick


class Monitor(Callback):
    """On rank 0, show progress, and log each group's efficiency to TensorBoard."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._yardstick: Yardstick | None = None
        self._progress: Progress | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero and self.config.trainer.get("enable_progress_bar", True):
            label = f"training {self.config.name}"
            self._progress = Progress(label, self.config.steps, done=trainer.global_step)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        if self._progress:
            self._progress.advance()
        if (
            trainer.is_global_zero
            and trainer.global_step % self.config.training.validate_every == 0
        ):
            self._validate(trainer, module)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero and trainer.global_step % self.config.training.validate_every:
            self._validate(trainer, module)
        self._close()

    def on_exception(self, *_: Any) -> None:
        self._close()

    def _validate(self, trainer: Trainer, module: LightningModule) -> None:
        assert isinstance(module.network, PolicyNetwork)
        self._yardstick = self._yardstick or Yardstick(self.config)
        curves = {
            f"efficiency/{score.group.replace(' ', '_')}": score.mean
            for score in self._yardstick.measure(module.network)
            if score.mean is not None
        }
        for logger in trainer.loggers:
            logger.log_metrics(curves, trainer.global_step)
        if self._progress and curves:
            self._progress.note = f"efficiency {np.mean(list(curves.values())):.4f}"

    def _close(self) -> None:
        if self._progress:
            self._progress.close()
        self._progress = None


class Save(Callback):
    """Keep one checkpoint, the latest. Every rank takes part, and Lightning lets rank 0 write."""

    def __init__(self, path: Path, every: int) -> None:
        self.path = path
        self.every = every

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.global_step % self.every == 0:
            trainer.save_checkpoint(self.path, weights_only=False)

    def on_train_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.global_step % self.every:
            trainer.save_checkpoint(self.path, weights_only=False)
