"""The paper's policy gradient baseline: two layers of 512 units, trained m batches ahead."""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor, nn

from distill.base.arrays import Floats
from distill.base.progress import Progress
from distill.policy.evaluation.simulation.simulator import Policy, View
from distill.policy.objectives.objective import pathwise_gain
from distill.policy.training.run import lightning_quietly
from distill.policy.training.states import experiment_states
from distill.stats.belief import narrowed, spread
from distill.stats.experiment import Experiment

_WIDTH, _STATES, _RATE = 512, 50, 5e-4


class PolicyGradient(LightningModule):
    """Beliefs are in units of the prior's width, and arms are sorted by mu.

    The paper does neither. They let its network learn in seconds, at a hundred times its rate.
    """

    def __init__(
        self, experiment: Experiment, lookahead: int, progress: Progress, seed: int
    ) -> None:
        super().__init__()
        self.experiment, self.lookahead, self.progress = experiment, lookahead, progress
        self.rng = np.random.default_rng(seed)
        self.unit = experiment.prior_std.max()
        self.noise_variance = torch.tensor(experiment.noise_variance / self.unit**2).float()
        arms = len(experiment.arms)
        self.layers = nn.Sequential(
            nn.Linear(3 * arms + 1, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU()
        )
        self.logits = nn.Linear(_WIDTH, arms)

    def forward(self, mu: Tensor, sigma: Tensor, batches_left: int) -> Tensor:
        mu, order = mu.sort(dim=-1, descending=True, stable=True)
        noise = (self.noise_variance / self.noise_variance.mean()).log()[order]
        horizon = torch.full_like(mu[:, :1], min(batches_left, self.lookahead) / self.lookahead)
        gaps = (mu - mu[:, :1]).clamp_min(-6)
        inputs = torch.cat([gaps, sigma.gather(-1, order) ** 2, noise, horizon], -1)
        shares = self.logits(self.layers(inputs)).softmax(-1)
        return shares.gather(-1, order.argsort(-1))

    def scaled(self, mu: Floats, sigma: Floats) -> tuple[Tensor, Tensor]:
        centred = mu - mu.max(1, keepdims=True)
        return torch.tensor(centred / self.unit).float(), torch.tensor(sigma / self.unit).float()

    def train_dataloader(self) -> Iterator[int]:
        return itertools.count()

    def training_step(self, _: int) -> Tensor:
        self.progress.advance()
        first = int(self.rng.integers(self.experiment.epochs))
        start = experiment_states(self.rng, self.experiment, np.full(_STATES, first))
        mu, sigma = self.scaled(start.mu, start.sigma)
        sizes = self.experiment.batch_sizes[first : first + self.lookahead]
        gain = torch.zeros(_STATES)
        for step, size in enumerate(sizes):
            allocation = self(mu, sigma, len(sizes) - step) + 1e-9
            information = allocation * size * sigma**2 / self.noise_variance
            v = spread(sigma, information)
            gain = gain + pathwise_gain(mu, v, torch.randn(_STATES, 8, mu.shape[-1]))
            mu, sigma = mu + v * torch.randn_like(mu), narrowed(sigma, information)
        return -gain.mean()

    def configure_optimizers(self) -> tuple[list[torch.optim.Optimizer], list[dict[str, object]]]:  # type: ignore[override]
        adam = torch.optim.Adam(self.parameters(), lr=_RATE, fused=True)
        decay = torch.optim.lr_scheduler.LinearLR(adam, 1, 0, self.trainer.max_steps)
        return [adam], [{"scheduler": decay, "interval": "step"}]


def policy_gradient(
    experiment: Experiment, *, lookahead: int, seed: int, steps: int = 1500
) -> Policy:
    torch.manual_seed(seed)
    with Progress("training policy-gradient", steps) as progress, lightning_quietly():
        module = PolicyGradient(experiment, lookahead, progress, seed)
        Trainer(accelerator="cpu", max_steps=steps, gradient_clip_val=1, barebones=True).fit(module)

    @torch.no_grad()
    def allocate(view: View) -> Floats:
        return module(*module.scaled(view.mu, view.sigma), experiment.epochs - view.epoch).numpy()

    return allocate
