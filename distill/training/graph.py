"""Write a policy network as an ONNX graph.

The graph is written by hand, because each node costs about a microsecond and a whole call about
sixty: here constants are folded into weights, and no node only manages shapes. It mirrors
`network.py`, and `export.py` refuses a graph that disagrees with it.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper
from torch import nn

from distill.experiment.belief import Array
from distill.experiment.description import Experiment
from distill.runtime.checks import PER_ARM
from distill.runtime.policies import EPOCH_INPUTS, GENERAL_INPUTS
from distill.training import network as net

OPSET = 18
IR_VERSION = 8  # the oldest that carries opset 18; JavaScript runtimes refuse the newest


class _Graph:
    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)  # of the layers; the ratios and the shares are always float64
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []

    def __call__(self, op: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node and name its last output. An input that is not a name is a constant."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = f"{op.lower()}_{len(self.nodes)}"
        outputs = [f"{name}_values", name] if op == "TopK" else [name]
        self.nodes.append(helper.make_node(op, names, outputs, name, **attributes))
        return name

    # onnxruntime fuses the float32 forms of the next two into faster nodes. Older releases fuse
    # them in float64 too, and then find no kernel, so float64 is spelt another way.

    def transposed(self, x: str) -> str:
        if self.dtype == np.float32:
            return self("Transpose", x, perm=[0, 2, 1])
        return self("Einsum", x, equation="sij->sji")

    def silu(self, x: str) -> str:
        if self.dtype == np.float32:
            return self("Mul", x, self("Sigmoid", x))
        return self("Div", x, self("Add", self("Exp", self("Neg", x)), 1.0))

    def weight(self, linear: nn.Linear, basis: Array) -> Array:
        return (linear.weight.detach().cpu().double().numpy() @ basis).astype(self.dtype)

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        self.constants.append(numpy_helper.from_array(array, f"constant_{len(self.constants)}"))
        return self.constants[-1].name

    def model(self, inputs: tuple[str, ...], arms: int | str) -> ModelProto:
        def tensor(name: str) -> Any:
            shape = ["states", arms] if name in (*PER_ARM, "allocation") else ["states"]
            return helper.make_tensor_value_info(name, TensorProto.DOUBLE, shape)

        self.nodes[-1].output[0] = "allocation"
        graph = helper.make_graph(
            self.nodes, "policy", [*map(tensor, inputs)], [tensor("allocation")], self.constants
        )
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(
            graph, ir_version=IR_VERSION, opset_imports=opsets, producer_name="distill"
        )


def general_model(network: net.PolicyNetwork, objective: str, dtype: DTypeLike) -> ModelProto:
    """Noise, budget and batch size are inputs, and the number of arms is free."""
    op = _Graph(dtype)
    budget = op("Unsqueeze", "budget", [1])
    error = op("Sqrt", op("Div", "noise_variance", budget))
    lookahead = objective == "lookahead"
    fraction = op("Div", op("Unsqueeze", "batch_size", [1]), budget) if lookahead else 1.0
    _policy(op, network, error, fraction)
    return op.model(GENERAL_INPUTS[objective], "arms")


def epoch_model(
    network: net.PolicyNetwork, objective: str, experiment: Experiment, epoch: int
) -> ModelProto:
    """Noise, budget and batch size are the experiment's at `epoch`.

    The layers are float64: float32 is faster, but misses 1e-5 in about one state in a thousand.
    """
    op = _Graph(np.float64)
    budget = experiment.budget(epoch)
    fraction = experiment.batch_sizes[epoch] / budget if objective == "lookahead" else 1.0
    _policy(op, network, np.sqrt(experiment.noise_variance / budget), fraction)
    return op.model(EPOCH_INPUTS, len(experiment.arms))


def _policy(
    op: _Graph, network: net.PolicyNetwork, error: str | Array, fraction: str | float
) -> None:
    """`error` is sqrt(noise_variance / budget), the standard error that the whole budget gives."""
    columns = _log_ratios(op, error, fraction)  # [states, features, arms]
    x = op.transposed(columns)
    basis = _feature_map()
    for layer in network.layers:
        assert isinstance(layer, net.Layer)
        own = op("MatMul", x, op.weight(layer.own, basis).T)
        if layer.heads:
            columns = columns or op.transposed(x)
            attention = op("Softmax", op("MatMul", op.weight(layer.attention, basis), columns))
            pooled = op("MatMul", attention, x)
            if layer.heads > 1:
                pooled = op("Reshape", pooled, [0, 1, layer.context.in_features])
            context = op.weight(layer.context, np.kron(np.eye(layer.heads), basis))
            own = op("Add", own, op("MatMul", pooled, context.T))
        x = op.silu(own)
        columns, basis = "", np.eye(layer.own.out_features)
    logits = op("Squeeze", op("MatMul", x, op.weight(network.logit, basis).T), [2])
    op("Softmax", op("Cast", logits, to=TensorProto.DOUBLE))


def _log_ratios(op: _Graph, error: str | Array, fraction: str | float) -> str:
    """`network.features` before centring. The clips keep 0/0 and inf/inf out, for any finite input."""
    sigma = op("Clip", "sigma", net.MIN_SIGMA, net.MAX_SIGMA)
    noise = op("Clip", op("Div", error, sigma), "", net.MAX_NOISE)
    damping = op("Add", noise, 0.5)
    reach = op("Div", sigma, damping)
    gap = op("Sub", op("ReduceMax", "mu", [1]), "mu")
    longest = op("ReduceMax", reach, [1])
    behind, shortness = op("Div", gap, longest), op("Div", longest, reach)
    key = op("Mul", op("Add", behind, net.RANK_OFFSET), shortness)
    arms = op("Shape", "mu", start=1)
    order = op("TopK", key, arms, largest=0)  # TopK is a stable sort
    rank = op("Cast", op("TopK", order, arms, largest=0), to=TensorProto.DOUBLE)
    fraction = op("Min", shortness, fraction)  # shortness >= 1, so this only broadcasts
    gaps = op("Div", gap, reach), behind
    ratios = op("Concat", *gaps, shortness, noise, damping, rank, fraction, damping, axis=1)
    ratios = op(
        "Cast",
        op("Reshape", ratios, [0, len(net.OFFSETS), -1]),
        to=helper.np_dtype_to_tensor_dtype(op.dtype),
    )
    offsets = np.array(net.OFFSETS, dtype=op.dtype)[:, None]
    return op("Log", op("Clip", op("Add", ratios, offsets), "", np.array(net.CAP, op.dtype)))


def _feature_map() -> Array:
    """The matrix that centres and scales the logs, using the last one, which is always log CAP."""
    matrix = np.diag(net.SCALES)
    matrix[:, -1] -= np.multiply(net.SCALES, net.CENTRES) / np.log(net.CAP)
    return matrix
