"""The native engine: an export's C, built from its checked ONNX bytes and called through ctypes."""

import ctypes
from collections.abc import Callable
from functools import partial

import numpy as np

from distill.base.arrays import Floats
from distill.errors import DistillError
from distill.runtime.engine import OneState
from distill.runtime.manifest import Manifest
from distill.runtime.native.source import Source, c_source
from distill.runtime.native.toolchain import library
from distill.stats.inputs import PER_ARM

# ctypes takes a tenth of a microsecond for each argument, so a call passes one structure.
_GLUE = """
#include "policy.c"

struct call {{
  size_t epoch, arms, states, values;
  const double *bounded, *inputs[10];
  double *allocation;
  void *workspace;
}};

size_t workspace_bytes(size_t arms) {{ return POLICY_WORKSPACE_BYTES(arms); }}

size_t self_test_bytes(void) {{ return POLICY_WORKSPACE_BYTES(POLICY_SELF_TEST_ARMS); }}

int allocate_states(const struct call *call) {{
  const double *x = call->bounded;
  int64_t valid = 1;
  EACH(i, 2 * call->values) valid &= x[i] <= x[i + call->values];
  for (size_t s = 0, at = 0; valid && s < call->states; s++, at += call->arms)
    valid = !policy_allocate({arguments}, call->allocation + at, call->workspace);
  return (int)valid;
}}
"""


class _Call(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_size_t) for name in ("epoch", "arms", "states", "values")),
        ("bounded", ctypes.c_void_p),
        ("inputs", ctypes.c_void_p * 10),
        ("allocation", ctypes.c_void_p),
        ("workspace", ctypes.c_void_p),
    )


class Native:
    """One model of a library. It keeps no state, and releases the GIL while it runs."""

    chunk_arms = 65_536

    def __init__(self, built: ctypes.CDLL, inputs: tuple[str, ...], epoch: int) -> None:
        self.inputs = inputs
        self._library, self._epoch = built, epoch

    def bind(self, state: OneState) -> Callable[[], bool]:
        call = self._call(state.inputs, state.output[None])
        call.bounded, call.values = state.bounded.ctypes.data, state.bounded.shape[1]
        call.state = state  # the structure holds bare addresses, so it must keep their owners alive
        return partial(self._library.allocate_states, ctypes.byref(call))

    def run(self, inputs: dict[str, Floats]) -> Floats:
        allocation = np.empty(inputs["mu"].shape)
        if not self._library.allocate_states(ctypes.byref(self._call(inputs, allocation))):
            raise DistillError("the native engine refused inputs that had passed the checks")
        return allocation

    def _call(self, inputs: dict[str, Floats], allocation: Floats) -> _Call:
        states, arms = allocation.shape
        workspace = np.empty(self._library.workspace_bytes(arms), np.uint8)
        call = _Call(epoch=self._epoch, arms=arms, states=states)
        call.inputs[: len(inputs)] = [inputs[name].ctypes.data for name in self.inputs]
        call.allocation, call.workspace = allocation.ctypes.data, workspace.ctypes.data
        call.owned = workspace
        return call


def native_engines(manifest: Manifest) -> list[Native]:
    """An engine for each of the manifest's models, held to its reference vectors."""
    source = c_source(manifest)
    built = library({"glue.c": _glue(source), "policy.c": source.code, "policy.h": source.header})
    built.workspace_bytes.argtypes = [ctypes.c_size_t]
    built.workspace_bytes.restype = ctypes.c_size_t
    built.self_test_bytes.restype = ctypes.c_size_t
    if failed := built.policy_self_test(ctypes.create_string_buffer(built.self_test_bytes())):
        raise DistillError(
            f"the native engine does not give the reference vectors of {manifest.paths[failed - 1]}"
        )
    return [Native(built, source.inputs, epoch) for epoch in range(len(manifest.models))]


def _glue(source: Source) -> str:
    arguments = [
        f"call->inputs[{index}] + at" if name in PER_ARM else f"call->inputs[{index}][s]"
        for index, name in enumerate(source.inputs)
    ]
    first = "call->epoch" if source.arms else "call->arms"
    return _GLUE.format(arguments=", ".join([first, *arguments]))
