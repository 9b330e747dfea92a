"""Hold a graph to the network that it was written from."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch

from distill.base.arrays import Floats
from distill.errors import DistillError
from distill.policy.network.features.base import Standing
from distill.policy.network.layers import PolicyNetwork
from distill.runtime.engine import Onnxruntime
from distill.runtime.model import Model
from distill.stats.inputs import STANDING

TOLERANCE = 1e-5
_REFERENCE_SHARES = 30  # a trial with at most this many is kept in the manifest


class Trial(NamedTuple):
    inputs: dict[str, Floats]  # the graph's
    state: tuple[Floats, ...]  # the network's arguments

    def expected(self, exact: PolicyNetwork) -> Floats:
        standing = [torch.tensor(self.inputs[name]) for name in STANDING if name in self.inputs]
        state = map(torch.tensor, self.state)
        with torch.no_grad():
            return exact(*state, Standing(*standing) if standing else None).numpy()


@dataclass(frozen=True)
class Verified:
    content: bytes
    largest_difference: float  # between onnxruntime's shares and torch's
    references: list[dict[str, Any]]


def first_that_agrees(
    name: str,
    models: list[onnx.ModelProto],
    trials: list[Trial],
    exact: PolicyNetwork,
    *,
    within: float = TOLERANCE,
) -> Verified:
    """`models` come fastest first, and `exact` is the network in float64.

    All but the last model must agree `within` that much, which may leave room for states not tried.
    """
    for model in models[:-1]:
        with suppress(DistillError):
            if (verified := _verify(name, model, trials, exact)).largest_difference <= within:
                return verified
    return _verify(name, models[-1], trials, exact)


def _verify(
    name: str, graph: onnx.ModelProto, trials: list[Trial], exact: PolicyNetwork
) -> Verified:
    try:
        onnx.checker.check_model(graph, full_check=True)
    except (onnx.checker.ValidationError, onnx.shape_inference.InferenceError) as error:
        raise DistillError(
            f"{name} fails the ONNX checker, so nothing was exported: {error}"
        ) from error
    content = graph.SerializeToString()
    model = Model(Onnxruntime(content, name, tuple(trials[0].inputs)))
    largest = 0.0
    references: list[dict[str, Any]] = []
    for trial in trials:
        inputs = trial.inputs
        allocation = model.run(tuple(inputs.values()))
        difference = np.abs(allocation - trial.expected(exact)).max()
        if not difference <= TOLERANCE:
            raise DistillError(
                f"{name}: onnxruntime and torch differ by {difference:.1e}, more than "
                f"{TOLERANCE:g}, so nothing was exported"
            )
        largest = max(largest, float(difference))
        if not references or allocation.size <= _REFERENCE_SHARES:
            lists = {key: value.tolist() for key, value in inputs.items()}
            references.append({"inputs": lists, "allocation": allocation.tolist()})
    return Verified(content, largest, references)
