"""Lightning modules: they draw fresh states for each step, and hand them to a loss."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from pytorch_lightning import LightningModule
from torch import Tensor

from distill.errors import DistillError
from distill.network.layers import PolicyNetwork
from distill.training.checkpoint import stamp
from distill.training.config import Config, FamilySection
from distill.training.episodes import experiment_episodes, family_episodes
from distill.training.losses import contested, decided, lookahead_loss, rho_loss
from distill.training.optimizer import Soap
from distill.training.states import States, experiment_states, family_states

_WARM_UP = 50  # steps
_DECAY = 0.7  # the rate falls to zero over this last part of the run
_RHO_FIRST = 0.3  # the part of a lookahead run from scratch that learns RHO
_DIVERGED = 100.0  # sound weights stay below about 10


def default_states(arms: int) -> int:
    """States in a step, for one experiment. The cost of a step grows only slowly with the arms."""
    return max(4, round(2400 / arms**0.7))


class PolicyModule(LightningModule):
    """Everything random in a step comes from (seed, rank, step), and so does the learning rate.

    So ranks draw different states, and a resumed run repeats an unbroken one bit for bit.
    """

    def __init__(self, config: Config, network: PolicyNetwork) -> None:
        super().__init__()
        self.config = config
        self.network = network

    @abstractmethod
    def rho_term(self, rng: Generator, portion: float) -> Tensor:
        """The loss-min loss on `portion` of a step's states."""

    @abstractmethod
    def lookahead_term(self, rng: Generator, portion: float) -> Tensor:
        """The loss through whole experiments, on `portion` of a step's states."""

    def train_dataloader(self) -> Iterator[int]:
        return itertools.count()

    def training_step(self, _: int) -> Tensor:
        settings = self.config.training
        rng = np.random.default_rng([settings.seed, self.global_rank, self.global_step])
        portion = 1 / self.trainer.world_size
        if self._looking_ahead:
            # RHO is exact for a last batch. Its loss keeps that case, and decided states, sound.
            loss = self.lookahead_term(rng, portion) + 0.3 * self.rho_term(rng, portion / 4)
        else:
            loss = self.rho_term(rng, portion)
        if (self.global_step + 1) % self.trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            self.log("loss", loss, batch_size=1)
        return loss

    def configure_optimizers(self) -> Soap:
        return Soap(self.parameters(), lr=self.config.training.learning_rate, weight_decay=1e-3)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        step, steps = self.global_step, self.config.steps
        schedule = min((step + 1) / min(_WARM_UP, steps / 4), 1, (steps - step) / (_DECAY * steps))
        optimizer.param_groups[0]["lr"] = schedule * self.config.training.learning_rate
        if not torch.nn.utils.clip_grad_norm_(self.parameters(), 1.0).isfinite():
            raise self._diverged()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if not all(weight.abs().max() < _DIVERGED for weight in self.parameters()):
            raise self._diverged()
        checkpoint["distill"] = stamp(self.config, self.network)

    @property
    def _looking_ahead(self) -> bool:
        first = 0 if self.config.training.start_from else _RHO_FIRST * self.config.steps
        return self.config.objective == "lookahead" and self.global_step >= first

    def _diverged(self) -> DistillError:
        return DistillError(
            f"training diverged by step {self.global_step}, and nothing from it was saved; "
            "lower training.learning_rate, and run again with --restart"
        )

    def _rho(self, rng: Generator, states: States) -> Tensor:
        mu, sigma, kappa, fraction = self._tensors(states)
        noise = self._noise(rng)
        mu = contested(mu, sigma, kappa, rng=noise)
        if self.config.objective == "rho":
            fraction = torch.ones_like(fraction)
        elif self._looking_ahead:
            fraction = fraction.where(decided(mu, sigma, kappa), 1.0)
        allocation = self.network(mu, sigma, kappa, fraction)
        draws = self.config.training.draws
        return rho_loss(allocation, mu, sigma, kappa, draws=draws, rng=noise).mean()

    def _lookahead(self, rng: Generator, episodes: States) -> Tensor:
        draws = self.config.training.draws
        states = self._tensors(episodes)
        return lookahead_loss(self.network, *states, draws=draws, rng=self._noise(rng)).mean()

    def _tensors(self, states: States) -> list[Tensor]:
        return [torch.as_tensor(part, device=self.device) for part in states]

    def _noise(self, rng: Generator) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(int(rng.integers(2**63)))


class ExperimentModule(PolicyModule):
    """Per-epoch policies for one experiment. They share weights; kappa tells the epochs apart."""

    def __init__(self, config: Config, network: PolicyNetwork) -> None:
        super().__init__(config, network)
        assert config.experiment is not None
        self.experiment = config.experiment.build()
        self.states = config.training.states or default_states(len(self.experiment.arms))
        # Late epochs have little budget and sharp choices, and are the harder to learn.
        self._emphasis = 0.2 + np.linspace(0, 1, self.experiment.epochs) ** 2

    def rho_term(self, rng: Generator, portion: float) -> Tensor:
        states = math.ceil(self.states * portion)
        epochs = rng.choice(self.experiment.epochs, states, p=self._emphasis / self._emphasis.sum())
        return self._rho(rng, experiment_states(rng, self.experiment, epochs))

    def lookahead_term(self, rng: Generator, portion: float) -> Tensor:
        epoch = int(rng.integers(self.experiment.epochs)) if rng.random() < 0.25 else 0
        states = math.ceil(self.states * portion / 4)
        return self._lookahead(rng, experiment_episodes(rng, self.experiment, states, epoch))


class FamilyModule(PolicyModule):
    """One policy for any experiment. Each step has a group with few arms, some, and many."""

    _ARMS = (2, 8, 50, math.inf)  # the groups' limits

    def __init__(self, config: Config, network: PolicyNetwork) -> None:
        super().__init__(config, network)
        self.family = config.family or FamilySection()
        self.states = config.training.states or 640

    def rho_term(self, rng: Generator, portion: float) -> Tensor:
        loss = torch.zeros((), device=self.device)
        for group, weight in enumerate((0.45, 0.37, 0.18)):
            arms = self._arms(group, rng.random())
            states = math.ceil(self.states * portion * 1.7 / arms**0.75)
            drawn = family_states(rng, states, arms, late=self.family.late_states)
            loss = loss + weight * self._rho(rng, drawn)
        return loss

    def lookahead_term(self, rng: Generator, portion: float) -> Tensor:
        loss = torch.zeros((), device=self.device)
        for group, weight in enumerate((0.3, 0.45, 0.25)):
            arms = self._arms(group, rng.random() ** (2 if group == 2 else 1))
            batches = round(2 * (self.family.max_batches / 2) ** rng.random())
            states = math.ceil(self.states * portion * 2.5 / (arms**0.75 * batches**0.5))
            episodes = family_episodes(rng, states, arms, batches)
            loss = loss + weight * self._lookahead(rng, episodes)
        return loss

    def _arms(self, group: int, position: float) -> int:
        """The arm count at `position`, from 0 to 1, along the group's range on a log scale."""
        low, high = np.log(np.minimum(self._ARMS[group : group + 2], self.family.max_arms + 0.5))
        return int(np.exp(low + (high - low) * position) + 1e-9)
