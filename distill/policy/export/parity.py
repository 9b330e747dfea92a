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
from distill.runtime.engine import session_for
from distill.stats.goals.base import STANDING

TOLERANCE = 1e-5
_REFERENCE_SHARES = 30  # a trial with at most this many is kept in the manifest


class Trial(NamedTuple):
    """A graph's inputs, and the outputs that torch gives for them in float64."""

    inputs: dict[str, Floats]
    outputs: dict[str, Floats]


def policy_trial(
    exact: PolicyNetwork, inputs: dict[str, Floats], state: tuple[Floats, ...]
) -> Trial:
    """`state` holds the network's arguments, but for the standing."""
    standing = Standing(**{k: torch.tensor(x) for k, x in inputs.items() if k in STANDING})
    with torch.no_grad():
        return Trial(inputs, {"allocation": exact(*map(torch.tensor, state), standing).numpy()})


@dataclass(frozen=True)
class Verified:
    content: bytes
    largest_difference: float  # between onnxruntime's outputs and torch's
    references: list[dict[str, Any]]


def first_that_agrees(
    name: str, models: list[onnx.ModelProto], trials: list[Trial], *, within: float = TOLERANCE
) -> Verified:
    """`models` come fastest first.

    All but the last model must agree `within` that much, which may leave room for states not tried.
    """
    for model in models[:-1]:
        with suppress(DistillError):
            if (verified := _verify(name, model, trials)).largest_difference <= within:
                return verified
    return _verify(name, models[-1], trials)


def _verify(name: str, graph: onnx.ModelProto, trials: list[Trial]) -> Verified:
    try:
        onnx.checker.check_model(graph, full_check=True)
    except (onnx.checker.ValidationError, onnx.shape_inference.InferenceError) as error:
        raise DistillError(
            f"{name} fails the ONNX checker, so nothing was exported: {error}"
        ) from error
    content = graph.SerializeToString()
    session, largest = session_for(content, name), 0.0
    references: list[dict[str, Any]] = []
    for inputs, expected in trials:
        found = dict(zip(expected, session.run([*expected], inputs), strict=True))
        difference = np.max([np.abs(found[key] - expected[key]).max() for key in expected])
        if not difference <= TOLERANCE:
            raise DistillError(
                f"{name}: onnxruntime and torch differ by {difference:.1e}, more than "
                f"{TOLERANCE:g}, so nothing was exported"
            )
        largest = max(largest, float(difference))
        if not references or found["allocation"].size <= _REFERENCE_SHARES:
            references.append({"inputs": _as_lists(inputs), **_as_lists(found)})
    return Verified(content, largest, references)


def _as_lists(arrays: dict[str, Floats]) -> dict[str, Any]:
    return {name: values.tolist() for name, values in arrays.items()}
