"""From ratios, which no shift of mu or change of units can alter, to the network's inputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distill.base.arrays import Array

CAP = 1e4

# These keep 0/0 and inf/inf out, for any finite input. Where sigma is 0, the budget still moves
# mu by 1e-109, so gaps up to 1e36 stay below the limit on z, and keep their order.
VARIANCES = (1e-200, 1e280)
MAX_NOISE = 1e18
MAX_Z = 1e145


class Standing(NamedTuple):
    """Where a test stands, beyond its beliefs. The goal `pick` has only `last_share`.

    `control` and `critical` are [states] as the network takes them, and [states, 1] in a `State`.
    """

    control: Tensor | None = None  # its position among the arms
    score: Tensor | None = None  # each arm's evidence against the control so far, [states, arms]
    unspent: Tensor | None = None  # the part of that score's variance still to come, [states, arms]
    last_share: Tensor | None = None  # of the last batch, [states, arms]
    critical: Tensor | None = None  # the score that confirms an arm at the planned end

    def given(self) -> list[Tensor]:
        return [each for each in self if each is not None]

    def as_columns(self) -> "Standing":
        return Standing._make(x if x is None else x.double().view(len(x), -1) for x in self)


class State(NamedTuple):
    """What ratios are made from, in float64, since float32 cannot tell 1e7 from 1e7 + 0.3."""

    mu: Tensor  # [states, arms]
    sigma: Tensor  # [states, arms]
    noise: Tensor  # 1 / kappa, up to MAX_NOISE, [states, arms]
    fraction: Tensor  # the batch's part of the budget, [states, 1]
    setting: Tensor  # the goal's one number, if it has one, [states, 1]
    standing: Standing | None = None


class Column(NamedTuple):
    """A ratio enters as (log(min(ratio + offset, CAP)) - centre) * scale."""

    offset: float
    centre: float
    scale: float


BATCH = Column(0.01, math.log(1.01), 0.5)  # zero when the batch is the whole budget
ONE = Column(CAP, math.log(CAP) - 1, 1.0)  # always at the cap; it stands in for biases


@dataclass(frozen=True)
class Features:
    """Each arm's ratios, then the batch's part of the budget, and a constant.

    An export runs `ratios` on stand-ins for tensors, which record an ONNX graph. So it may use only
    the operations that `export.tracing.Traced` has.
    """

    name: str
    columns: tuple[Column, ...]
    ratios: Callable[[State], list[Tensor]]
    absolute: bool = False  # whether mu and sigma come in units of one experiment's prior

    @property
    def width(self) -> int:
        return len(self.columns) + 2

    @property
    def table(self) -> Array:
        """Offsets, centres and scales, [3, width]."""
        return np.array([*self.columns, BATCH, ONE]).T

    def __call__(self, state: State, dtype: torch.dtype) -> Tensor:
        """[states, arms, width]"""
        ratios = [*self.ratios(state), state.fraction, state.fraction]
        working = torch.promote_types(dtype, torch.float32)
        stacked = torch.stack([ratio.to(working).expand_as(state.mu) for ratio in ratios], -1)
        offsets, centres, scales = stacked.new_tensor(self.table)
        return (stacked + offsets).clamp_max_(CAP).log_().sub_(centres).mul_(scales).to(dtype)
