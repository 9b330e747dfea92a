"""The policy network: beliefs in, shares out, for any number of arms, in any units.

`export.graph` writes the layers in ONNX, and every export checks that the two agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from distill.base.arrays import Floats
from distill.policy.network.features import PAIRS, Features
from distill.policy.network.features.base import MAX_NOISE, Standing, State
from distill.stats.constraints import Constraints

_NEVER = -1e30  # a logit that leaves a fixed arm no part of the free traffic


@dataclass(frozen=True)
class Tailoring:
    """What ties a network to one experiment's arms. It then learns a bias for each of them."""

    limits: Constraints
    centre: float  # with `scale`, the units of features that are absolute
    scale: float

    @property
    def mask(self) -> Floats:
        return np.where(self.limits.fixed, _NEVER, 0.0)

    @property
    def room(self) -> float:
        """The traffic that the floors leave free."""
        return max(0.0, 1 - float(self.limits.floor.sum()))


class Layer(nn.Module):
    """The same map for every arm, given `heads` softmax-weighted averages over all the arms."""

    def __init__(self, inputs: int, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.own = nn.Linear(inputs, width, bias=False)
        nn.init.normal_(self.own.weight, std=1.2 / math.sqrt(inputs))
        if heads:
            self.attention = nn.Linear(inputs, heads, bias=False)
            self.context = nn.Linear(heads * inputs, width, bias=False)

    def forward(self, x: Tensor, bias: Tensor | None = None) -> Tensor:
        y = self.own(x)
        if self.heads:
            pooled = self.attention(x).transpose(1, 2).softmax(-1) @ x
            y = y + self.context(pooled.flatten(1)).unsqueeze(1)
        return silu(y if bias is None else y + bias)


class PolicyNetwork(nn.Module):
    """Per-arm layers, then a softmax over the arms."""

    def __init__(
        self,
        widths: Sequence[int],
        heads: Sequence[int],
        features: Features = PAIRS,
        tailoring: Tailoring | None = None,
    ) -> None:
        super().__init__()
        self.features = features
        self.tailoring = tailoring
        inputs = [features.width, *widths]
        self.layers = nn.Sequential(*map(Layer, inputs, widths, heads))
        self.logit = nn.Linear(inputs[-1], 1, bias=False)
        self.arm_bias = (
            nn.Parameter(torch.zeros(len(tailoring.mask), widths[0])) if tailoring else None
        )

    def forward(
        self,
        mu: Tensor,
        sigma: Tensor,
        kappa: Tensor,
        batch_fraction: Tensor,
        setting: Tensor | None = None,
        standing: Standing | None = None,
    ) -> Tensor:
        """Shares, in float32 or better. `batch_fraction` and the goal's `setting` are [states]."""
        fraction = batch_fraction.double().unsqueeze(-1)
        state = State(
            mu=mu.double(),
            sigma=sigma.double(),
            noise=kappa.double().reciprocal().clamp_max(MAX_NOISE),
            fraction=fraction,
            setting=fraction if setting is None else setting.double().unsqueeze(-1),
            standing=standing and standing.as_columns(),
        )
        x = self.features(self.in_own_units(state), self.logit.weight.dtype)
        for index, layer in enumerate(self.layers):
            x = layer(x, self.arm_bias if index == 0 else None)
        logits = self.logit(x).squeeze(-1)
        logits = logits.to(torch.promote_types(logits.dtype, torch.float32))
        if self.tailoring is None:
            return logits.softmax(-1)
        free = (logits + logits.new_tensor(self.tailoring.mask)).softmax(-1)
        return logits.new_tensor(self.tailoring.limits.floor) + self.tailoring.room * free

    def in_own_units(self, state: State) -> State:
        if not (self.features.absolute and self.tailoring):
            return state
        centre, scale = self.tailoring.centre, self.tailoring.scale
        return state._replace(mu=(state.mu - centre) / scale, sigma=state.sigma / scale)

    @torch.no_grad()
    def ignore_batch_fraction(self) -> None:
        """Answer at every batch fraction as at 1, the only one that RHO's training shows."""
        width = self.features.width
        for weight in self.layers[0].parameters():
            weight[:, width - 2 :: width] = 0
