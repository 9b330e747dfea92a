"""Run one ONNX model: a single state with the least overhead, or many states in chunks."""

import math
import threading
from typing import Any

import numpy as np
import onnxruntime

from distill.errors import DistillError
from distill.experiment.belief import Floats
from distill.experiment.description import MAX_ARMS
from distill.runtime.checks import PER_ARM, checked_inputs

_CHUNK_ARMS = 1024  # states x arms in one run: the activations stay in cache, and memory stays flat
_KEPT_BINDINGS = 16  # arm counts, for each thread


class Model:
    """Safe to share between threads. Each call uses one: a second only slows graphs this small."""

    def __init__(
        self, content: bytes, source: str, inputs: tuple[str, ...], arms: int | None
    ) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = 3
        try:
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no other base
            raise DistillError(f"onnxruntime cannot load {source}: {error}") from error
        found = tuple(each.name for each in self._session.get_inputs())
        if found != inputs:
            raise DistillError(
                f"{source} takes {', '.join(found)}, which its manifest does not describe"
            )
        self._inputs = inputs
        self._arms = arms
        self._local = threading.local()

    def __call__(self, *values: Any) -> Floats:
        allocation = self._one_plain_state(values)
        if allocation is not None:
            return allocation
        inputs, single = checked_inputs(dict(zip(self._inputs, values, strict=True)), self._arms)
        allocation = np.empty(inputs["mu"].shape)
        size = max(1, _CHUNK_ARMS // inputs["mu"].shape[1])
        for first in range(0, len(allocation), size):
            rows = slice(first, first + size)
            chunk = {name: np.ascontiguousarray(array[rows]) for name, array in inputs.items()}
            allocation[rows] = self._session.run(["allocation"], chunk)[0]
        return allocation[0] if single else allocation

    def _one_plain_state(self, values: tuple[Any, ...]) -> Floats | None:
        """The fast path. It declines anything unusual or invalid, for the full checks to judge."""
        if type(values[0]) not in (np.ndarray, list):
            return None
        arms = len(values[0]) if type(values[0]) is list or values[0].ndim == 1 else 0
        bindings: dict[int, _Binding] = self._local.__dict__  # type: ignore[assignment]
        binding = bindings.get(arms)
        if binding is None:
            if not 1 <= arms <= MAX_ARMS or self._arms not in (None, arms):
                return None
            if len(bindings) >= _KEPT_BINDINGS:
                bindings.clear()
            binding = bindings[arms] = _Binding(self._session, self._inputs, arms)
        if not binding.fill(values):
            return None
        self._session.run_with_iobinding(binding.io)
        return binding.output.copy()


class _Binding:
    """One state's inputs and output, in memory that onnxruntime reads and writes in place."""

    def __init__(
        self, session: onnxruntime.InferenceSession, names: tuple[str, ...], arms: int
    ) -> None:
        sizes = [arms if name in PER_ARM else 1 for name in names]
        self._all = np.empty(sum(sizes))
        self._views = np.split(self._all, np.cumsum(sizes[:-1]))
        self._positive = self._all[2 * arms :]
        self.output = np.empty(arms)
        self.io = session.io_binding()
        for name, view in zip(names, self._views, strict=True):
            shape = [1, arms] if name in PER_ARM else [1]
            self.io.bind_input(name, "cpu", 0, np.float64, shape, view.ctypes.data)
        self.io.bind_output("allocation", "cpu", 0, np.float64, [1, arms], self.output.ctypes.data)

    def fill(self, values: tuple[Any, ...]) -> bool:
        """Copy the values in, and say whether they are plain and valid."""
        views = self._views
        try:
            for index, value in enumerate(values):
                view = views[index]
                if index < 2 or not (isinstance(value, float) or type(value) is int):
                    if type(value) is list:
                        value = np.array(value)
                    plain = type(value) is np.ndarray and value.dtype.kind in "fi"
                    if not plain or value.shape != view.shape:
                        return False
                view[...] = value
        except (ValueError, OverflowError):
            return False
        # argmin and argmax find a NaN first, and cost far less than min and max.
        everything, positive, mu, sigma = self._all, self._positive, views[0], views[1]
        return (
            everything[everything.argmax()] < math.inf
            and mu[mu.argmin()] > -math.inf
            and sigma[sigma.argmin()] >= 0
            and (len(views) == 2 or positive[positive.argmin()] > 0)
            and (len(views) < 5 or positive[-1] <= positive[-2])  # batch_size <= budget
        )
