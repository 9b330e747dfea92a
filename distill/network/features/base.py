"""From ratios, which no shift of mu or change of units can alter, to the network's inputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from distill.experiment.belief import Array
from distill.export.nodes import Graph

CAP = 1e4
WIDTH = 8  # six ratios, the batch's part of the budget, and a constant
BATCH_COLUMN = 6


class Column(NamedTuple):
    """A ratio enters as (log(min(ratio + offset, CAP)) - centre) * scale."""

    offset: float
    centre: float
    scale: float


_BATCH = Column(0.01, math.log(1.01), 0.5)  # zero when the batch is the whole budget
_ONE = Column(CAP, math.log(CAP) - 1, 1.0)  # always at the cap; it stands in for biases


@dataclass(frozen=True)
class Features:
    """Six ratios of shape [states, arms], written once for torch and once for ONNX.

    They are formed in float64, since float32 cannot tell 1e7 from 1e7 + 0.3.
    """

    name: str
    columns: tuple[Column, ...]
    ratios: Callable[[Tensor, Tensor, Tensor], list[Tensor]]  # of mu, sigma and kappa
    # Of noise_variance / budget. It also names some [states, arms] value that is at least 1.
    onnx_ratios: Callable[[Graph, str | Array], tuple[list[str], str]]

    def __call__(
        self, mu: Tensor, sigma: Tensor, kappa: Tensor, fraction: Tensor, dtype: torch.dtype
    ) -> Tensor:
        """[states, arms, WIDTH]"""
        fraction = fraction.unsqueeze(-1).expand_as(mu)
        ratios = [*self.ratios(mu.double(), sigma.double(), kappa.double()), fraction, fraction]
        stacked = torch.stack([ratio.to(dtype) for ratio in ratios], -1)
        offsets, centres, scales = stacked.new_tensor(self._table)
        return (stacked + offsets).clamp_max_(CAP).log_().sub_(centres).mul_(scales)

    def onnx_logs(self, op: Graph, variance: str | Array, fraction: str | float) -> str:
        """[states, WIDTH, arms], before `basis` centres and scales them."""
        ratios, above_one = self.onnx_ratios(op, variance)
        fraction = op("Min", above_one, fraction)  # this only broadcasts
        stacked = op("Reshape", op("Concat", *ratios, fraction, fraction, axis=1), [0, WIDTH, -1])
        shifted = op.cast(op("Add", stacked, self._table[0, :, None]), op.dtype)
        return op("Log", op("Clip", shifted, "", np.array(CAP, op.dtype)))

    @property
    def basis(self) -> Array:
        """The matrix that centres and scales the logs, using the last, which is always log CAP."""
        _, centres, scales = self._table
        matrix = np.diag(scales)
        matrix[:, -1] -= scales * centres / math.log(CAP)
        return matrix

    @property
    def _table(self) -> Array:
        return np.array([*self.columns, _BATCH, _ONE]).T
