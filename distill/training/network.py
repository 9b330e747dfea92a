"""The policy network: beliefs in, shares out, for any number of arms, in any units.

`graph.py` writes the same function in ONNX, and every export checks that the two agree.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

# A feature is (log(min(ratio + offset, CAP)) - centre) * scale, for each ratio in `features`.
# The last always reaches the cap: it is the constant that stands in for biases.
OFFSETS = (0.5, 0.25, 0.0, 1e-3, 0.0, 1.0, 0.01, 1e4)
CENTRES = (0.0, -0.7, 0.5, -1.0, 0.0, 1.5, math.log(1.01), math.log(1e4) - 1)
SCALES = (1.0, 1.0, 1.0, 0.5, 1.0, 0.7, 0.5, 1.0)
CAP = 1e4
BATCH_FEATURE = 6  # zero when the batch is the whole budget
MIN_SIGMA, MAX_SIGMA = 1e-290, 1e307
MAX_NOISE = 1e9
RANK_OFFSET = 0.25


def features(
    mu: Tensor, sigma: Tensor, kappa: Tensor, batch_fraction: Tensor, dtype: torch.dtype
) -> Tensor:
    """[states, arms, 8] logs of ratios that no shift of mu or change of units can alter.

    They are formed in float64, since float32 cannot tell 1e7 from 1e7 + 0.3.
    """
    mu, sigma, kappa = mu.double(), sigma.double(), kappa.double()
    noise = kappa.rsqrt().clamp_max(MAX_NOISE)  # the whole budget's standard error, over sigma
    damping = noise + 0.5
    reach = sigma.clamp(MIN_SIGMA, MAX_SIGMA) / damping  # about 2 v, at a share of a quarter
    gap = mu.amax(-1, keepdim=True) - mu
    longest = reach.amax(-1, keepdim=True)
    behind, shortness = gap / longest, longest / reach
    # The rank orders arms about as the knowledge gradient does. It also tells identical arms
    # apart, by position, because it can pay to sample only some of them.
    rank = ((behind + RANK_OFFSET) * shortness).argsort(dim=-1, stable=True).argsort(-1)
    fraction = batch_fraction.unsqueeze(-1).expand_as(mu)
    ratios = [gap / reach, behind, shortness, noise, damping, rank, fraction, damping]
    stacked = torch.stack([ratio.to(dtype) for ratio in ratios], -1)
    offsets, centres, scales = stacked.new_tensor([OFFSETS, CENTRES, SCALES])
    return (stacked + offsets).clamp_max_(CAP).log_().sub_(centres).mul_(scales)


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

    def __init__(self, widths: Sequence[int], heads: Sequence[int]) -> None:
        super().__init__()
        inputs = [len(OFFSETS), *widths]
        self.layers = nn.Sequential(*map(Layer, inputs, widths, heads))
        self.logit = nn.Linear(inputs[-1], 1, bias=False)

    def forward(self, mu: Tensor, sigma: Tensor, kappa: Tensor, batch_fraction: Tensor) -> Tensor:
        x = features(mu, sigma, kappa, batch_fraction, self.logit.weight.dtype)
        return self.logit(self.layers(x)).squeeze(-1).softmax(-1)

    @torch.no_grad()
    def ignore_batch_fraction(self) -> None:
        """Answer at every batch fraction as at 1, the only one that RHO's training shows."""
        for weight in self.layers[0].parameters():
            weight[:, BATCH_FEATURE :: len(OFFSETS)] = 0
