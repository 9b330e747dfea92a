"""The features of format 1 checkpoints, and of runs that start from one. They must never change."""

from torch import Tensor

from distill.experiment.belief import Array
from distill.export.nodes import Graph
from distill.network.features.base import Column, Features

_RANK_OFFSET = 0.25
_SIGMAS = (1e-290, 1e307)
_MAX_NOISE = 1e9

_COLUMNS = (
    Column(0.5, 0.0, 1.0),  # the gap to the leader, over the arm's reach
    Column(0.25, -0.7, 1.0),  # and over the longest reach
    Column(0.0, 0.5, 1.0),  # the longest reach over the arm's
    Column(1e-3, -1.0, 0.5),  # the whole budget's standard error, over sigma
    Column(0.0, 0.0, 1.0),  # damping
    Column(1.0, 1.5, 0.7),  # rank
)


def _ratios(mu: Tensor, sigma: Tensor, kappa: Tensor) -> list[Tensor]:
    noise = kappa.rsqrt().clamp_max(_MAX_NOISE)
    damping = noise + 0.5
    reach = sigma.clamp(*_SIGMAS) / damping
    gap = mu.amax(-1, keepdim=True) - mu
    longest = reach.amax(-1, keepdim=True)
    behind, shortness = gap / longest, longest / reach
    rank = ((behind + _RANK_OFFSET) * shortness).argsort(dim=-1, stable=True).argsort(-1)
    return [gap / reach, behind, shortness, noise, damping, rank]


def _onnx_ratios(op: Graph, variance: str | Array) -> tuple[list[str], str]:
    sigma = op("Clip", "sigma", *_SIGMAS)
    noise = op("Clip", op("Div", op("Sqrt", variance), sigma), "", _MAX_NOISE)
    damping = op("Add", noise, 0.5)
    reach = op("Div", sigma, damping)
    gap = op("Sub", op("ReduceMax", "mu", [1]), "mu")
    longest = op("ReduceMax", reach, [1])
    behind, shortness = op("Div", gap, longest), op("Div", longest, reach)
    _, rank = op.sorted_and_ranked(op("Mul", op("Add", behind, _RANK_OFFSET), shortness))
    return [op("Div", gap, reach), behind, shortness, noise, damping, rank], shortness


REACHES = Features("reaches", _COLUMNS, _ratios, _onnx_ratios)
