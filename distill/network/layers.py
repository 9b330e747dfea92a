"""The policy network: beliefs in, shares out, for any number of arms, in any units.

`graph.py` writes the same function in ONNX, and every export checks that the two agree.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from distill.network.features import PAIRS, Features
from distill.network.features.base import BATCH_COLUMN, WIDTH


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

    def forward(self, x: Tensor) -> Tensor:
        y = self.own(x)
        if self.heads:
            pooled = self.attention(x).transpose(1, 2).softmax(-1) @ x
            y = y + self.context(pooled.flatten(1)).unsqueeze(1)
        return silu(y)


class PolicyNetwork(nn.Module):
    """Per-arm layers, then a softmax over the arms."""

    def __init__(
        self, widths: Sequence[int], heads: Sequence[int], features: Features = PAIRS
    ) -> None:
        super().__init__()
        self.features = features
        inputs = [WIDTH, *widths]
        self.layers = nn.Sequential(*map(Layer, inputs, widths, heads))
        self.logit = nn.Linear(inputs[-1], 1, bias=False)

    def forward(self, mu: Tensor, sigma: Tensor, kappa: Tensor, batch_fraction: Tensor) -> Tensor:
        x = self.features(mu, sigma, kappa, batch_fraction, self.logit.weight.dtype)
        return self.logit(self.layers(x)).squeeze(-1).softmax(-1)

    @torch.no_grad()
    def ignore_batch_fraction(self) -> None:
        """Answer at every batch fraction as at 1, the only one that RHO's training shows."""
        for weight in self.layers[0].parameters():
            weight[:, BATCH_COLUMN::WIDTH] = 0
