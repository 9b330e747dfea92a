"""Run one model: a single state with the least overhead, or many states after the full checks."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from distill.experiment.belief import Floats
from distill.experiment.description import MAX_ARMS
from distill.experiment.inputs import PER_ARM, WHOLE, checked_inputs
from distill.runtime.engine import Engine, OneState, Ranges

_KEPT_SHORTCUTS = 16  # arm counts, for each thread
_FLOAT64 = np.dtype(np.float64)
_NUMBERS = frozenset((float, int, np.float64))

Shortcut = Callable[[tuple[Any, ...]], Floats | None]


class _Shortcuts(threading.local):
    def __init__(self) -> None:
        self.by_arms: dict[int, Shortcut] = {}


class Model:
    """Safe to share between threads.

    `on_checked` sees the inputs of every call, except those of one state within `usual`.
    """

    def __init__(
        self,
        engine: Engine,
        arms: int | None = None,
        *,
        usual: Ranges | None = None,
        on_checked: Callable[[dict[str, Floats]], None] | None = None,
    ) -> None:
        self._engine = engine
        self._arms = arms
        self._usual = usual or {}
        self._on_checked = on_checked
        self._shortcuts = _Shortcuts()

    def run(self, values: tuple[Any, ...]) -> Floats:
        """The shares, for the model's inputs in order."""
        mu = values[0]
        if (type(mu) is ndarray and mu.ndim == 1) or type(mu) is list:
            shortcut = self._shortcuts.by_arms.get(len(mu)) or self._new_shortcut(len(mu))
            if shortcut and (shares := shortcut(values)) is not None:
                return shares

        named = dict(zip(self._engine.inputs, values, strict=True))
        inputs, single = checked_inputs(named, self._arms)
        if self._on_checked:
            self._on_checked(inputs)
        allocation = np.empty(inputs["mu"].shape)
        size = max(1, self._engine.chunk_arms // inputs["mu"].shape[1])
        for first in range(0, len(allocation), size):
            rows = slice(first, first + size)
            chunk = {
                name: np.require(array[rows], requirements=["C", "A"])
                for name, array in inputs.items()
            }
            allocation[rows] = self._engine.run(chunk)
        return allocation[0] if single else allocation

    def _new_shortcut(self, arms: int) -> Shortcut | None:
        if not 1 <= arms <= MAX_ARMS or self._arms not in (None, arms):
            return None
        kept = self._shortcuts.by_arms
        if len(kept) >= _KEPT_SHORTCUTS:
            kept.clear()
        kept[arms] = _shortcut(self._engine, OneState(self._engine.inputs, arms, self._usual))
        return kept[arms]


def _shortcut(engine: Engine, state: OneState) -> Shortcut:
    """A call for one state of plain, valid numbers. It answers None to leave the rest to the checks.

    The full checks take longer than the model does, since each call into numpy costs about a
    microsecond. So this makes few, and writes through memory views.
    """
    run, answer = engine.bind(state), state.output.copy
    numbered = list(enumerate(state.inputs.items()))
    arrays = [(index, view.data) for index, (name, view) in numbered if name in PER_ARM]
    numbers = [(index, view.data) for index, (name, view) in numbered if name not in PER_ARM]
    noise = engine.inputs.index("noise_variance") if "noise_variance" in state.inputs else None
    fill_noise = state.inputs.get("noise_variance", state.output).fill
    has_batch = "batch_size" in state.inputs
    whole = next((index for index, (name, _) in numbered if name in WHOLE), None)

    def shortcut(values: tuple[Any, ...]) -> Floats | None:
        try:
            for index, memory in arrays:
                value = values[index]
                if type(value) is ndarray and value.dtype is _FLOAT64:
                    memory[:] = value  # this refuses another shape
                elif index == noise and type(value) in _NUMBERS:
                    fill_noise(value)
                elif type(value) is list and _NUMBERS.issuperset(map(type, value)):
                    memory[:] = np.array(value, _FLOAT64).data
                else:
                    return None
            for index, memory in numbers:
                value = values[index]
                if type(value) not in _NUMBERS:
                    return None
                memory[0] = value
        except (ValueError, OverflowError, TypeError):
            return None
        if has_batch and values[4] > values[3]:  # batch_size and budget
            return None
        if whole is not None and type(values[whole]) is not int:
            return None
        return answer() if run() else None

    return shortcut
