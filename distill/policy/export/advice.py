"""Write the advice as an ONNX graph: the steps from counts, around a general policy's own nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from onnx import ModelProto

from distill.abtest.decision.from_counts import CountedTests
from distill.base.arrays import Floats
from distill.policy.export.nodes import Graph, Shapes
from distill.policy.export.recorded import AXES, Recorded
from distill.policy.network.features.base import Standing
from distill.policy.network.layers import PolicyNetwork
from distill.policy.stand_ins.in_torch import InTorch
from distill.stats.goals import GoalSpec
from distill.stats.inputs import ADVICE_BY_ARM, ADVICE_OUTPUTS, CELLS, advice_inputs

_BY_TEST, _BY_ARM = ("tests",), ("tests", "arms")
_GOAL_NUMBERS = ("units_after", "top")


def advice_model(policy: ModelProto, goal_spec: GoalSpec) -> ModelProto:
    op = Graph(np.float64, arms=None)
    inputs: Shapes = {x: AXES if x in CELLS else _BY_TEST for x in advice_inputs(goal_spec)}
    outputs: Shapes = {x: _BY_ARM if x in ADVICE_BY_ARM else _BY_TEST for x in ADVICE_OUTPUTS}

    def proposal(shown: dict[str, Any]) -> Recorded:
        names = {each.name: shown[each.name].name for each in policy.graph.input}
        return Recorded(op, op.include(policy, names), _BY_ARM)

    given = {name: Recorded(op, name, shape) for name, shape in inputs.items()}
    made_by = {name: each.name for name, each in _advice(given, goal_spec, proposal).items()}
    return op.model("advice", inputs, outputs, made_by)


@torch.no_grad()
def advice_in_torch(
    network: PolicyNetwork, objective: str, goal_spec: GoalSpec, inputs: dict[str, Floats]
) -> dict[str, Floats]:
    """What the graph must give."""

    def proposal(shown: dict[str, Any]) -> InTorch:
        told = {name: each.tensor for name, each in shown.items()}
        budget, sigma = told["budget"], told["sigma"]
        kappa = budget.unsqueeze(-1) * sigma**2 / told["noise_variance"]
        fraction = (told["batch_size"] if objective == "lookahead" else budget) / budget
        setting = told["units_after"] / budget if "units_after" in told else told.get("top")
        standing = Standing(**{name: told[name] for name in goal_spec.standing})
        return InTorch(network(told["mu"], sigma, kappa, fraction, setting, standing))

    given = {name: InTorch(torch.tensor(values)) for name, values in inputs.items()}
    return {name: each.tensor.numpy() for name, each in _advice(given, goal_spec, proposal).items()}


def _advice(
    given: dict[str, Any], goal_spec: GoalSpec, proposal: Callable[[dict[str, Any]], Any]
) -> dict[str, Any]:
    """A goal's own number goes straight to its policy."""
    numbers = {name: each for name, each in given.items() if name in _GOAL_NUMBERS}
    tests = CountedTests(**{name: each for name, each in given.items() if name not in numbers})
    return tests.advice(goal_spec, lambda shown: proposal(shown | numbers))
