"""Write a policy network as an ONNX graph.

Each node costs up to a microsecond, and a whole call about fifty. So the layers are written by hand:
constants are folded into weights, and few nodes only manage shapes. They mirror `network.layers`,
and `parity.py` refuses a graph that disagrees with it. The features are traced from their source.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from onnx import ModelProto
from torch import Tensor

from distill.base.arrays import Array, Floats
from distill.policy.export.nodes import Graph, Shapes
from distill.policy.export.tracing import Traced
from distill.policy.network.features import Features
from distill.policy.network.features.base import CAP, MAX_NOISE, VARIANCES, Standing, State
from distill.policy.network.layers import Layer, PolicyNetwork
from distill.stats.goals.base import STANDING
from distill.stats.inputs import PER_ARM


def general_model(network: PolicyNetwork, inputs: tuple[str, ...], dtype: DTypeLike) -> ModelProto:
    """Noise, budget and the rest of `inputs` are the graph's, and the number of arms is free."""
    op = Graph(dtype, arms=None)

    per_state = partial(_input, op)
    budget = per_state("budget")
    fraction = per_state("batch_size") / budget if "batch_size" in inputs else 1.0
    setting: Traced | float = 0.0
    if "units_after" in inputs:
        setting = per_state("units_after") / budget
    elif "top" in inputs:
        setting = per_state("top")
    variance = Traced(op, "noise_variance") / budget
    return _model(op, inputs, _policy(op, network, inputs, variance, fraction, setting))


def epoch_model(
    network: PolicyNetwork,
    inputs: tuple[str, ...],
    variance: Floats,
    fraction: float,
    setting: float,
    dtype: DTypeLike,
) -> ModelProto:
    """All but `inputs` is constant. `variance` is each arm's noise_variance / budget."""
    op = Graph(dtype, arms=len(variance))
    constant = Traced(op, op.constant(variance), per_arm=False)
    return _model(op, inputs, _policy(op, network, inputs, constant, fraction, setting))


def _model(op: Graph, inputs: tuple[str, ...], allocation: str) -> ModelProto:
    by_arm = ("states", op.arms or "arms")
    shapes: Shapes = {name: by_arm if name in PER_ARM else ("states",) for name in inputs}
    return op.model("policy", shapes, {"allocation": by_arm}, {"allocation": allocation})


def _input(op: Graph, name: str) -> Traced:
    if name in PER_ARM:
        return Traced(op, name)
    return Traced(op, op("Unsqueeze", name, [1]), per_arm=False)


def _policy(
    op: Graph,
    network: PolicyNetwork,
    inputs: tuple[str, ...],
    variance: Traced,
    fraction: Traced | float,
    setting: Traced | float,
) -> str:
    def traced(value: Traced | float) -> Traced:
        return value if isinstance(value, Traced) else Traced(op, op.constant(value), False)

    sigma = Traced(op, "sigma")
    noise = (variance / sigma.square().clamp(*VARIANCES)).clamp_max(MAX_NOISE)
    parts: list[Any] = [Traced(op, "mu"), sigma, noise, traced(fraction), traced(setting)]
    if "last_share" in inputs:
        parts.append(Standing._make(_input(op, x) if x in inputs else None for x in STANDING))
    ratios: list[Any] = network.features.ratios(network.in_own_units(State(*parts)))
    columns, basis = _logs(op, network.features, ratios, fraction)
    logits = op.cast(_layers(op, network, columns, basis), np.float64)
    if network.tailoring is None:
        return op("Softmax", logits)
    free = op("Softmax", op("Add", logits, network.tailoring.mask))
    return op("Add", op("Mul", free, network.tailoring.room), network.tailoring.limits.floor)


def _logs(
    op: Graph, features: Features, ratios: list[Traced], fraction: Traced | float
) -> tuple[str, Array]:
    """The ratios' logs, [states, columns, arms], and the matrix that makes them the features.

    The last column is always log CAP, so the matrix can use it to centre the others, and to stand
    in for a batch fraction that is constant.
    """
    offsets, centres, scales = features.table
    basis = np.diag(scales)
    basis[:, -1] -= scales * centres / math.log(CAP)
    if isinstance(fraction, Traced):
        ratios = [*ratios, fraction]
    else:
        basis[:, -1] += basis[:, -2] * math.log(fraction + offsets[-2]) / math.log(CAP)
        basis, offsets = np.delete(basis, -2, axis=1), np.delete(offsets, -2)
    names = [ratio.for_each_arm() for ratio in (*ratios, ratios[0])]
    stacked = op("Reshape", op("Concat", *names, axis=1), [0, len(names), op.arms or -1])
    # onnxruntime broadcasts slowly over short rows, so the offsets are spelt out where they can be.
    offsets = np.repeat(offsets[:, None], op.arms or 1, axis=1)
    shifted = op.cast(op("Add", stacked, offsets), op.dtype)
    return op("Log", op("Clip", shifted, "", np.array(CAP, op.dtype))), basis


def _layers(op: Graph, network: PolicyNetwork, columns: str, basis: Array) -> str:
    """The logits, [states, arms]."""

    def weight(matrix: Tensor, basis: Array) -> Array:
        return (matrix.detach().cpu().double().numpy() @ basis).astype(op.dtype)

    x = op.transposed(columns)
    for index, layer in enumerate(network.layers):
        assert isinstance(layer, Layer)
        same = np.eye(layer.own.out_features)
        own = op("MatMul", x, weight(layer.own.weight, basis).T)
        if layer.heads:
            columns = columns if index == 0 else op.transposed(x)
            attention = op("Softmax", op("MatMul", weight(layer.attention.weight, basis), columns))
            pooled = op("MatMul", attention, x)
            if layer.heads > 1:
                pooled = op("Reshape", pooled, [0, 1, layer.heads * basis.shape[1]])
            context = weight(layer.context.weight, np.kron(np.eye(layer.heads), basis))
            own = op("Add", own, op("MatMul", pooled, context.T))
        if index == 0 and network.arm_bias is not None:
            own = op("Add", own, weight(network.arm_bias, same))
        x, basis = op.silu(own), same
    # A vector of weights would save the Squeeze, but onnxruntime then multiplies arm by arm.
    return op("Squeeze", op("MatMul", x, weight(network.logit.weight, basis).T), [2])
