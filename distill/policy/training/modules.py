"""Lightning modules: they draw fresh states for each step, and hand them to a loss."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.random import Generator
from pytorch_lightning import LightningModule
from torch import Tensor

from distill.base.arrays import Floats
from distill.base.messages import opt
from distill.errors import DistillError
from distill.policy.network.layers import PolicyNetwork
from distill.policy.objectives.goals import Best, Goal, WholeTestGoal, goal_for
from distill.policy.training.checkpoint import read_checkpoint, stamp
from distill.policy.training.config import Config, FamilySection
from distill.policy.training.episodes import experiment_episodes, family_episodes
from distill.policy.training.goal_losses import Episodes, lookahead_loss, planning_loss
from distill.policy.training.losses import contested, decided, rho_loss
from distill.policy.training.optimizer import Soap
from distill.policy.training.playing import play
from distill.policy.training.sharing import cost, parts_of
from distill.policy.training.states import States, experiment_states, family_states
from distill.policy.training.whole_tests import WholeTests, experiment_tests, family_tests
from distill.stats import streams

_WARM_UP = 50  # steps
_DECAY = 0.7  # the rate falls to zero over this last part of the run
_RHO_FIRST = 0.3  # the part of a lookahead run from scratch that learns RHO
_LAST_BATCH_WEIGHT = 0.3  # of RHO's loss, beside lookahead's
_HIGH_RATE = 0.02
_DIVERGED = 100.0  # sound weights stay below about 10


def default_states(arms: int) -> int:
    """States in a step, for one experiment. The cost of a step grows only slowly with the arms."""
    return max(4, round(2400 / arms**0.7))


class PolicyModule(LightningModule):
    """Everything random in a step comes from (seed, rank, step), and so does the learning rate.

    So ranks draw different states, and a resumed run repeats an unbroken one bit for bit.
    """

    def __init__(self, config: Config, network: PolicyNetwork, goal: Goal | None = None) -> None:
        super().__init__()
        self.save_hyperparameters(config.model_dump(mode="json"))
        self.config = config
        self.network = network
        self.goal = goal or goal_for(config.goal.build())
        self._controlled = config.goal.build().needs_control

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | Path, *, goal: Goal | None = None
    ) -> Self:
        """In place of Lightning's own, which imports whatever function a checkpoint names."""
        saved = read_checkpoint(Path(checkpoint_path))
        kind = ExperimentModule if saved.config.experiment else FamilyModule
        if not issubclass(cls, kind):
            raise DistillError(f"{saved.path} holds the weights of {kind.__name__}")
        return cls(saved.config, saved.network, goal)

    @abstractmethod
    def rho_term(self, rng: Generator, shapes: Generator, portion: float) -> Tensor:
        """The loss-min loss on this process's part of `portion` of a step's states."""

    @abstractmethod
    def lookahead_term(self, rng: Generator, shapes: Generator) -> Tensor:
        """The loss through whole experiments, on this process's part of a step's states."""

    @abstractmethod
    def whole_tests(self, rng: Generator, shapes: Generator) -> Iterator[tuple[float, WholeTests]]:
        """This process's part of a step's whole tests, in groups with their weights."""

    def train_dataloader(self) -> Iterator[int]:
        return itertools.count()

    def on_fit_start(self) -> None:
        """The learning rate falls to zero at the last step, so the Trainer's limit is the run's."""
        if self.trainer.max_steps <= 0:
            self.trainer.fit_loop.epoch_loop.max_steps = self.config.steps
        elif self.trainer.max_steps != self.config.steps:
            trainer = self.config.trainer | {"max_steps": self.trainer.max_steps}
            self.config = self.config.model_copy(update={"trainer": trainer})

    def training_step(self, _: int) -> Tensor:
        seed, step = self.config.training.seed, self.global_step
        rng = np.random.default_rng([seed, self.global_rank, step])
        # Processes wait for the slowest, so all draw the same numbers of arms and batches.
        alone = self.trainer.world_size == 1
        shapes = rng if alone else np.random.default_rng([seed, streams.SHAPES, step])
        if isinstance(self.goal, WholeTestGoal):
            loss = self._whole_test_loss(rng, shapes, self.goal)
        elif self._looking_ahead:
            # RHO is exact for a last batch. Its loss keeps that case, and decided states, sound.
            loss = self.lookahead_term(rng, shapes)
            loss = loss + _LAST_BATCH_WEIGHT * self.rho_term(rng, shapes, portion=1 / 4)
        else:
            loss = self.rho_term(rng, shapes, portion=1)
        if (step + 1) % max(1, self.trainer.log_every_n_steps) == 0:  # type: ignore[attr-defined]
            self.log("loss", loss, batch_size=1)
        return loss

    def configure_optimizers(self) -> Soap:
        rate = self.config.training.learning_rate
        # At a high rate the weights move fast, so the averages must forget sooner.
        betas = (0.9, 0.97) if rate > _HIGH_RATE else (0.95, 0.99)
        return Soap(self.parameters(), lr=rate, weight_decay=1e-3, betas=betas)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        step, steps = self.global_step, self.config.steps
        schedule = min((step + 1) / min(_WARM_UP, steps / 4), 1, (steps - step) / (_DECAY * steps))
        optimizer.param_groups[0]["lr"] = schedule * self.config.training.learning_rate
        finite = torch.nn.utils.clip_grad_norm_(self.parameters(), 1.0).isfinite()
        # fp16's scaler overflows on purpose now and then, and skips those steps.
        if not finite and getattr(self.trainer.precision_plugin, "scaler", None) is None:
            raise self._diverged()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if not all(weight.abs().max() < _DIVERGED for weight in self.parameters()):
            raise self._diverged()
        checkpoint["distill"] = stamp(self.config, self.network)

    @property
    def _looking_ahead(self) -> bool:
        """With a reward, RHO is greedy, and that is a poor place to start from."""
        at_once = self.config.training.start_from or self.goal.earns
        first = 0 if at_once else _RHO_FIRST * self.config.steps
        return self.config.objective == "lookahead" and self.global_step >= first

    def _diverged(self) -> DistillError:
        return DistillError(
            f"training diverged by step {self.global_step}, and nothing from it was saved; "
            f"lower training.learning_rate, and run again with {opt.restart(True)}"
        )

    def _rho(self, rng: Generator, goal: Goal, states: States, budget: Floats) -> Tensor:
        episodes, noise = self._tensors(states, budget), self._noise(rng)
        mu, sigma, kappa, fraction, units = episodes
        for_best = isinstance(goal, Best)
        if for_best:
            mu = contested(mu, sigma, kappa, rng=noise)
        if self.config.objective == "rho":
            fraction = torch.ones_like(fraction)
        elif self._looking_ahead:
            # Where nothing can change the leader, later batches have nothing to adapt to.
            settled = decided(mu, sigma, kappa) & (for_best or goal.earns) & goal.unit_free
            fraction = fraction.where(settled, 1.0)
        allocation = self.network(mu, sigma, kappa, fraction, goal.setting(units))
        draws = self.config.training.draws
        if for_best:
            return rho_loss(allocation, mu, sigma, kappa, draws=draws, rng=noise).mean()
        return planning_loss(allocation, goal, episodes, draws=draws, rng=noise).mean()

    def _lookahead(self, rng: Generator, goal: Goal, states: States, budget: Floats) -> Tensor:
        draws, episodes = self.config.training.draws, self._tensors(states, budget)
        noise = self._noise(rng)
        return lookahead_loss(self.network, goal, episodes, draws=draws, rng=noise).mean()

    def _whole_test_loss(self, rng: Generator, shapes: Generator, goal: WholeTestGoal) -> Tensor:
        losses = []
        for weight, tests in self.whole_tests(rng, shapes):
            noise = self._noise(rng)
            end = play(self.network, tests.to(self.device), noise)
            losses.append(weight * goal.loss(end, noise).mean())
        return torch.stack(losses).sum()

    def _tensors(self, states: States, budget: Floats) -> Episodes:
        return Episodes(*(torch.as_tensor(part, device=self.device) for part in (*states, budget)))

    def _noise(self, rng: Generator) -> torch.Generator:
        return torch.Generator(self.device).manual_seed(int(rng.integers(2**63)))


class ExperimentModule(PolicyModule):
    """Per-epoch policies for one experiment. They share weights; kappa tells the epochs apart."""

    def __init__(self, config: Config, network: PolicyNetwork, goal: Goal | None = None) -> None:
        super().__init__(config, network, goal)
        assert config.experiment is not None
        self.experiment = config.experiment.build()
        self.states = config.training.states or default_states(len(self.experiment.arms))
        epochs = self.experiment.epochs
        self._budgets = np.array([self.experiment.budget(epoch) for epoch in range(epochs)], float)
        # Late epochs have little budget and sharp choices, and are the harder to learn.
        emphasis = 0.2 + np.linspace(0, 1, epochs) ** 2
        self._emphasis = emphasis / emphasis.sum()

    def rho_term(self, rng: Generator, shapes: Generator, portion: float) -> Tensor:
        states = math.ceil(self.states * portion / self.trainer.world_size)
        epochs = rng.choice(self.experiment.epochs, states, p=self._emphasis)
        drawn = experiment_states(rng, self.experiment, epochs)
        return self._rho(rng, self.goal, drawn, self._budgets[epochs])

    def lookahead_term(self, rng: Generator, shapes: Generator) -> Tensor:
        epoch = int(shapes.integers(self.experiment.epochs)) if shapes.random() < 0.25 else 0
        states = math.ceil(self.states / 4 / self.trainer.world_size)
        episodes = experiment_episodes(rng, self.experiment, states, epoch)
        return self._lookahead(rng, self.goal, episodes, np.full(states, self._budgets[epoch]))

    def whole_tests(self, rng: Generator, shapes: Generator) -> Iterator[tuple[float, WholeTests]]:
        states = math.ceil(self.states / 2 / self.trainer.world_size)
        yield 1.0, experiment_tests(rng, self.experiment, states, controlled=self._controlled)


class _Group(NamedTuple):
    """States of one shape, and their weight in the step's loss."""

    weight: float
    states: float
    arms: int
    batches: int = 1


class FamilyModule(PolicyModule):
    """One policy for any experiment. Each step has a group with few arms, some, and many."""

    _ARMS = (2, 8, 50, math.inf)  # the groups' limits

    def __init__(self, config: Config, network: PolicyNetwork, goal: Goal | None = None) -> None:
        super().__init__(config, network, goal)
        self.family = config.family or FamilySection()
        self.states = config.training.states or 640

    def rho_term(self, rng: Generator, shapes: Generator, portion: float) -> Tensor:
        groups = []
        for group, weight in enumerate((0.45, 0.37, 0.18)):
            arms = self._arms(group, shapes.random())
            groups.append(_Group(weight, self.states * portion * 1.7 / arms**0.75, arms))
        losses = []
        for weight, states, arms, _ in self._own_parts(groups):
            drawn = family_states(rng, states, arms, late=self.family.late_states)
            goal = self.goal.drawn(rng, states, arms)
            losses.append(weight * self._rho(rng, goal, drawn, np.ones(states)))
        return torch.stack(losses).sum()

    def lookahead_term(self, rng: Generator, shapes: Generator) -> Tensor:
        groups = []
        for group, weight in enumerate((0.3, 0.45, 0.25)):
            arms = self._arms(group, shapes.random() ** (2 if group == 2 else 1))
            batches = round(2 * (self.family.max_batches / 2) ** shapes.random())
            wanted = self.states * 2.5 / (arms**0.75 * batches**0.5)
            groups.append(_Group(weight, wanted, arms, batches))
        losses = []
        for weight, states, arms, batches in self._own_parts(groups):
            episodes = family_episodes(rng, states, arms, batches, rich=self.goal.earns)
            goal = self.goal.drawn(rng, states, arms)
            losses.append(weight * self._lookahead(rng, goal, episodes, np.ones(states)))
        return torch.stack(losses).sum()

    def whole_tests(self, rng: Generator, shapes: Generator) -> Iterator[tuple[float, WholeTests]]:
        assert isinstance(self.goal, WholeTestGoal)
        groups = []
        for group, weight in enumerate(self.goal.emphasis):
            arms = self._arms(group, shapes.random() ** (0.7, 1.4, 1.2)[group])
            batches = round(2 * (self.family.max_batches / 2) ** shapes.beta(1.4, 1.8))
            wanted = self.states * 40 * weight / (arms * batches)
            groups.append(_Group(weight, wanted, arms, batches))
        for weight, states, arms, batches in self._own_parts(groups):
            yield weight, family_tests(rng, states, arms, batches, controlled=self._controlled)

    def _own_parts(self, groups: list[_Group]) -> Iterator[tuple[float, int, int, int]]:
        """This process's groups. DDP averages gradients, so the weights grow to make up for that."""
        processes = self.trainer.world_size
        costs = [cost(each.states, each.arms, each.batches) for each in groups]
        for group, part in zip(groups, parts_of(costs, self.global_rank, processes), strict=True):
            if part > 0:
                weight = group.weight * float(part) * processes
                yield weight, math.ceil(group.states * part), group.arms, group.batches

    def _arms(self, group: int, position: float) -> int:
        """The arm count at `position`, from 0 to 1, along the group's range on a log scale."""
        low, high = np.log(np.minimum(self._ARMS[group : group + 2], self.family.max_arms + 0.5))
        return int(np.exp(low + (high - low) * position) + 1e-9)
