"""Write a policy network as an ONNX graph.

The graph is written by hand, because each node costs up to a microsecond and a whole call about
fifty: here constants are folded into weights, and few nodes only manage shapes. It mirrors
`network.py`, and `export.py` refuses a graph that disagrees with it.
"""

import numpy as np
from numpy.typing import DTypeLike
from onnx import ModelProto
from torch import nn

from distill.experiment.belief import Array
from distill.experiment.description import Experiment
from distill.export.nodes import Graph
from distill.network.layers import Layer, PolicyNetwork
from distill.runtime.policies import EPOCH_INPUTS, GENERAL_INPUTS


def general_model(network: PolicyNetwork, objective: str, dtype: DTypeLike) -> ModelProto:
    """Noise, budget and batch size are inputs, and the number of arms is free."""
    op = Graph(dtype)
    budget = op("Unsqueeze", "budget", [1])
    lookahead = objective == "lookahead"
    fraction = op("Div", op("Unsqueeze", "batch_size", [1]), budget) if lookahead else 1.0
    _policy(op, network, op("Div", "noise_variance", budget), fraction)
    return op.model(GENERAL_INPUTS[objective], "arms")


def epoch_model(
    network: PolicyNetwork, objective: str, experiment: Experiment, epoch: int
) -> ModelProto:
    """Noise, budget and batch size are the experiment's at `epoch`.

    The layers are float64: float32 is faster, but misses 1e-5 in about one state in a thousand.
    """
    op = Graph(np.float64)
    budget = experiment.budget(epoch)
    fraction = experiment.batch_sizes[epoch] / budget if objective == "lookahead" else 1.0
    _policy(op, network, experiment.noise_variance / budget, fraction)
    return op.model(EPOCH_INPUTS, len(experiment.arms))


def _policy(
    op: Graph, network: PolicyNetwork, variance: str | Array, fraction: str | float
) -> None:
    """`variance` is noise_variance / budget: that of an arm's mean, given the whole budget."""

    def weight(linear: nn.Linear, basis: Array) -> Array:
        return (linear.weight.detach().cpu().double().numpy() @ basis).astype(op.dtype)

    columns = network.features.onnx_logs(op, variance, fraction)
    x, basis = op.transposed(columns), network.features.basis
    for layer in network.layers:
        assert isinstance(layer, Layer)
        own = op("MatMul", x, weight(layer.own, basis).T)
        if layer.heads:
            columns = columns or op.transposed(x)
            attention = op("Softmax", op("MatMul", weight(layer.attention, basis), columns))
            pooled = op("MatMul", attention, x)
            if layer.heads > 1:
                pooled = op("Reshape", pooled, [0, 1, layer.context.in_features])
            context = weight(layer.context, np.kron(np.eye(layer.heads), basis))
            own = op("Add", own, op("MatMul", pooled, context.T))
        x = op.silu(own)
        columns, basis = "", np.eye(layer.own.out_features)
    logits = op("Squeeze", op("MatMul", x, weight(network.logit, basis).T), [2])
    op("Softmax", op.cast(logits, np.float64))
