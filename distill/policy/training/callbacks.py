"""What happens around the training steps: progress, validation and checkpoints."""

from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer

from distill.base.progress import Progress
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Best, Goal
from distill.policy.training.config import Config
from distill.policy.training.rollouts import Rollouts
from distill.policy.training.validation import Yardstick


class Monitor(Callback):
    """On rank 0, show progress, and log each group's efficiency or loss to TensorBoard."""

    def __init__(self, config: Config, goal: Goal) -> None:
        self.config = config
        self.goal = goal
        self._yardstick: Yardstick | Rollouts | None = None
        self._progress: Progress | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero and self.config.trainer.get("enable_progress_bar", True):
            label = f"training {self.config.name}"
            self._progress = Progress(label, self.config.steps, done=trainer.global_step)
        if trainer.is_global_zero and trainer.global_step == 0 and trainer.loggers:
            untrained = self._validate(trainer, module)
            for logger in trainer.loggers:  # this also starts each curve, at step 0
                logger.log_hyperparams(self.config.model_dump(mode="json"), untrained)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        if self._progress:
            self._progress.advance()
        is_due = trainer.global_step % self.config.training.validate_every == 0
        if trainer.is_global_zero and is_due:
            self._validate(trainer, module)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.is_global_zero and trainer.global_step % self.config.training.validate_every:
            self._validate(trainer, module)
        self._close()

    def on_exception(self, *_: Any) -> None:
        self._close()

    def _validate(self, trainer: Trainer, module: LightningModule) -> dict[str, float]:
        """Measure the network, and return the values that were logged."""
        assert isinstance(module.network, PolicyNetwork)
        if self._yardstick is None and isinstance(self.goal, Best):
            self._yardstick = Yardstick(self.config)
        elif self._yardstick is None:
            self._yardstick = Rollouts(self.config, self.goal, final=False)
        curves = self._yardstick.curves(module.network)
        tagged = {name.replace(" ", "_"): value for name, value in curves.items()}
        for logger in trainer.loggers if trainer.global_step else ():
            logger.log_metrics(tagged, trainer.global_step)
        if self._progress and curves:
            measure = next(iter(curves)).partition("/")[0].replace("_", " ")
            self._progress.note = f"{measure} {np.mean(list(curves.values())):.4g}"
        return tagged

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
