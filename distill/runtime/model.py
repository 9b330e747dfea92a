"""Run one ONNX model: a single state with the least overhead, or many states in chunks."""

import sys
import threading
from typing import Any

import numpy as np
import onnxruntime
from numpy import ndarray

from distill.errors import DistillError
from distill.experiment.belief import Floats
from distill.experiment.description import MAX_ARMS
from distill.runtime.checks import PER_ARM, checked_inputs

_CHUNK_ARMS = 1024  # states x arms in one run: the activations stay in cache, and memory stays flat
_KEPT_BINDINGS = 16  # arm counts, for each thread
_FLOAT64 = np.dtype(np.float64)
_NUMBERS = (float, int, np.float64)
_TOP_BYTES = slice(7 if sys.byteorder == "little" else 0, None, 8)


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

    def run(self, values: tuple[Any, ...]) -> Floats:
        """The shares, for the model's inputs in order."""
        mu = values[0]
        if (type(mu) is ndarray and mu.ndim == 1) or type(mu) is list:
            binding = self._local.__dict__.get(len(mu)) or self._bind(len(mu))  # type: ignore[call-overload]
            if binding and binding.fill(values):
                self._session.run_with_iobinding(binding.io)
                return binding.output.copy()

        inputs, single = checked_inputs(dict(zip(self._inputs, values, strict=True)), self._arms)
        allocation = np.empty(inputs["mu"].shape)
        size = max(1, _CHUNK_ARMS // inputs["mu"].shape[1])
        for first in range(0, len(allocation), size):
            rows = slice(first, first + size)
            chunk = {name: np.ascontiguousarray(array[rows]) for name, array in inputs.items()}
            allocation[rows] = self._session.run(["allocation"], chunk)[0]
        return allocation[0] if single else allocation

    def _bind(self, arms: int) -> "_Binding | None":
        if not 1 <= arms <= MAX_ARMS or self._arms not in (None, arms):
            return None
        bindings: dict[int, _Binding] = self._local.__dict__  # type: ignore[assignment]
        if len(bindings) >= _KEPT_BINDINGS:
            bindings.clear()
        return bindings.setdefault(arms, _Binding(self._session, self._inputs, arms))


class _Binding:
    """One state's inputs and output, in memory that onnxruntime reads and writes in place."""

    def __init__(
        self, session: onnxruntime.InferenceSession, names: tuple[str, ...], arms: int
    ) -> None:
        sizes = [arms if name in PER_ARM else 1 for name in names]
        everything = np.empty(sum(sizes))
        views = np.split(everything, np.cumsum(sizes[:-1]))
        self._floats = everything.data
        self._slots = [(index, view, view.data) for index, view in enumerate(views)]
        self._arms = arms
        self.output = np.empty(arms)
        self.io = session.io_binding()
        for name, view in zip(names, views, strict=True):
            shape = [1, arms] if name in PER_ARM else [1]
            self.io.bind_input(name, "cpu", 0, np.float64, shape, view.ctypes.data)
        self.io.bind_output("allocation", "cpu", 0, np.float64, [1, arms], self.output.ctypes.data)

    def fill(self, values: tuple[Any, ...]) -> bool:
        """Copy the values in, and say whether they are plain. The full checks judge all others.

        Each run of the model pushes this code out of the CPU's caches. A call into numpy then costs
        one or two microseconds, so there are few.
        """
        try:
            for index, view, memory in self._slots:
                value = values[index]
                kind = type(value)
                if kind is ndarray and value.dtype is _FLOAT64:
                    memory[:] = value  # this refuses another shape
                elif index > 1 and kind in _NUMBERS:
                    view.fill(value)
                elif kind is list or kind is ndarray:
                    array = np.array(value)
                    if array.dtype.kind not in "fi" or array.shape != view.shape:
                        return False
                    view[...] = array
                else:
                    return False
        except (ValueError, OverflowError):
            return False
        # A float's top byte is its sign and most of its exponent: 7f or ff for infinity and NaN,
        # 00 for zero, and beyond ASCII if negative. Everything after mu must be positive.
        floats = self._floats
        tops = floats.tobytes()[_TOP_BYTES]
        after_mu = tops[self._arms :]
        return (
            0x7F not in tops
            and 0xFF not in tops
            and 0 not in after_mu
            and after_mu.isascii()
            and (len(values) < 5 or floats[-1] <= floats[-2])  # batch_size <= budget
        )
