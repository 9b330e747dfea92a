"""What runs a model's arithmetic. The checks and errors around it are `model.py`'s, for any engine."""

from collections.abc import Callable
from functools import partial
from typing import Literal, Protocol

import numpy as np
import onnxruntime

from distill.base.arrays import Floats
from distill.errors import DistillError
from distill.stats.inputs import PER_ARM, valid_range

EngineName = Literal["onnxruntime", "native"]
Ranges = dict[str, tuple[Floats, Floats]]  # each arm's least and most, by input


class OneState:
    """One state's inputs and output, in memory that an engine reads and writes in place.

    `bounded` holds the least allowed values, then the inputs, and then the most allowed.
    """

    def __init__(self, names: tuple[str, ...], arms: int, ranges: Ranges) -> None:
        sizes = [arms if name in PER_ARM else 1 for name in names]
        self.bounded = np.empty((3, sum(sizes)))
        parts = np.split(self.bounded, np.cumsum(sizes[:-1]), axis=1)
        self.inputs = {}
        for name, part in zip(names, parts, strict=True):
            part[0], part[2] = ranges.get(name) or valid_range(name, arms)
            self.inputs[name] = part[1]
        self.output = np.empty(arms)


class Engine(Protocol):
    inputs: tuple[str, ...]
    chunk_arms: int  # states x arms in one run, so that memory stays flat

    def bind(self, state: OneState) -> Callable[[], bool]:
        """A call that fills the state's output, or says False if an input is out of its bounds."""

    def run(self, inputs: dict[str, Floats]) -> Floats:
        """The shares for checked, contiguous inputs, [states, arms]."""


def session_for(content: bytes, source: str) -> onnxruntime.InferenceSession:
    """Each call uses one thread: a second only slows graphs this small."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    try:
        return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no other base
        raise DistillError(f"onnxruntime cannot load {source}: {error}") from error


class Onnxruntime:
    chunk_arms = 2048  # the activations stay in cache

    def __init__(self, content: bytes, source: str, inputs: tuple[str, ...]) -> None:
        self._session = session_for(content, source)
        self.inputs = tuple(each.name for each in self._session.get_inputs())
        if self.inputs != inputs:
            found = ", ".join(self.inputs)
            raise DistillError(f"{source} takes {found}, which its manifest does not describe")

    def bind(self, state: OneState) -> Callable[[], bool]:
        binding, arms = self._session.io_binding(), len(state.output)
        for name, values in state.inputs.items():
            shape = [1, arms] if name in PER_ARM else [1]
            binding.bind_input(name, "cpu", 0, np.float64, shape, values.ctypes.data)
        binding.bind_output("allocation", "cpu", 0, np.float64, [1, arms], state.output.ctypes.data)
        # Without these, each run makes options of its own, and looks for a GPU graph to replay.
        options = onnxruntime.RunOptions()
        options.add_run_config_entry("gpu_graph_id", "-1")
        try:  # the public method's own checks take a twentieth of a call
            run_bound = partial(self._session._sess.run_with_iobinding, binding._iobinding, options)
        except AttributeError:
            run_bound = partial(self._session.run_with_iobinding, binding, options)

        lower, upper = state.bounded[:-1].ravel(), state.bounded[1:].ravel()
        in_bounds = bytearray(len(lower))  # to search it costs a tenth of numpy's `all`
        compare = partial(np.less_equal, lower, upper, np.frombuffer(in_bounds, bool))

        def run() -> bool:
            compare()
            if False in in_bounds:
                return False
            run_bound()
            return True

        return run

    def run(self, inputs: dict[str, Floats]) -> Floats:
        return self._session.run(["allocation"], inputs)[0]
