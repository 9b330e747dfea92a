"""The features of new networks: each arm as a rival of the leader.

Let the budget go to one of the two, or half to each, whichever gives their gap the largest deviation
p. The gain is then p L(z), where z = gap / p and L is the normal loss function. Which rival offers
most is the sharpest choice in RHO, and small networks learn it poorly. So it is worked out here:

    cost ** 32 = (z² + 1.8 z + 26) ** 32 / p²,   about proportional to 1 / gain² for z up to 3.

The constants are fitted, on training states, for the cheapest rival to be the best one.
"""

import math

import numpy as np
from torch import Tensor

from distill.experiment.belief import Array
from distill.export.nodes import Graph
from distill.network.features.base import Column, Features

_LINEAR, _CONSTANT = 1.8, 26.0
_SQUARE_ROOTS = 5
_ROOT = 1 / 2**_SQUARE_ROOTS

# These keep 0/0 and inf/inf out, for any finite input. Where sigma is 0, p is still 1e-109, so gaps
# up to 1e36 stay below the limit on z, and keep their order.
_VARIANCES = (1e-200, 1e280)
_MAX_NOISE = 1e18
_MAX_Z = 1e145

_COLUMNS = (
    Column(0.5, 0.0, 1.0),  # z
    Column(1e-4, -2.0, 0.3),  # 1 / kappa
    Column(0.0, 0.7, 0.5),  # 1 + 2 / kappa
    Column(1e-3, 0.0, 0.5),  # the leader's v² over the arm's, each with the whole budget
    Column(2 * _ROOT - 1, math.log(2 * _ROOT), 1.0),  # cost over the second lowest
    Column(1.0, 1.5, 0.7),  # rank by cost
)


def _ratios(mu: Tensor, sigma: Tensor, kappa: Tensor) -> list[Tensor]:
    noise = kappa.reciprocal().clamp_max(_MAX_NOISE)
    prior, damping = sigma.square().clamp(*_VARIANCES), 1 + 2 * noise
    whole, half = prior / (1 + noise), prior / damping  # v², with that much of the budget
    top, leader = mu.max(-1, keepdim=True)
    leaders = whole.gather(-1, leader)
    root = (half + half.gather(-1, leader)).maximum(whole).maximum(leaders).sqrt()
    z = ((top - mu) / root).clamp_max(_MAX_Z)
    # A vectorised log or pow can round equal inputs differently, which would scramble ties.
    for _ in range(_SQUARE_ROOTS - 1):
        root = root.sqrt()
    cost = (z * (z + _LINEAR) + _CONSTANT) / root
    ordered, order = cost.sort(dim=-1, stable=True)
    # The lowest cost is usually the leader's own, and the second lowest its best rival's.
    relative = (cost / ordered[:, :2][:, -1:]).clamp_min(1 - _ROOT)
    # The rank tells identical arms apart, by position, because it can pay to sample only some.
    return [z, noise, damping, leaders / whole, relative, order.argsort(-1)]


def _onnx_ratios(op: Graph, variance: str | Array) -> tuple[list[str], str]:
    prior = op("Clip", op("Mul", "sigma", "sigma"), *_VARIANCES)
    noise = op("Clip", op("Div", variance, prior), "", _MAX_NOISE)
    one_and_noise = op("Add", noise, 1.0)
    damping = op("Add", one_and_noise, noise)
    whole, half = op("Div", prior, one_and_noise), op("Div", prior, damping)
    top, leader = op.top("mu", [1])
    leaders = op("GatherElements", whole, leader, axis=1)
    pair = op("Max", op("Add", half, op("GatherElements", half, leader, axis=1)), whole, leaders)
    z = op("Clip", op("Div", op("Sub", top, "mu"), op("Sqrt", pair)), "", _MAX_Z)
    quadratic = op("Add", op("Mul", z, op("Add", z, _LINEAR)), _CONSTANT)
    cost = op("Div", quadratic, op("Pow", pair, _ROOT))  # onnxruntime's Pow is not vectorised
    ordered, rank = op.sorted_and_ranked(cost)
    # Stepping back from column 1 takes that column alone, or column 0 if there is one arm.
    second = op("Slice", ordered, [1], [np.iinfo(np.int32).min], [1], [-2])
    relative = op("Clip", op("Div", cost, second), 1 - _ROOT)
    return [z, noise, damping, op("Div", leaders, whole), relative, rank], quadratic


PAIRS = Features("pairs", _COLUMNS, _ratios, _onnx_ratios)
