"""Run one model: a single state with the least overhead, or many states after the full checks."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from distill.base.arrays import Floats
from distill.runtime.engine import Engine, OneState, Ranges
from distill.stats.experiment import MAX_ARMS
from distill.stats.inputs import PER_ARM, WHOLE, checked_inputs

_KEPT_SHORTCUTS = 16  # arm counts, for each thread
_NUMBERS = frozenset((float, int, np.float64))
_WHOLE = frozenset((int,))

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
        try:
            shortcut: Shortcut | None = self._shortcuts.by_arms[len(values[0])]
        except (KeyError, TypeError):  # a new number of arms, or a `mu` with no length
            shortcut = self._new_shortcut(values[0])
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
            chunk = {k: np.require(x[rows], requirements=["C", "A"]) for k, x in inputs.items()}
            allocation[rows] = self._engine.run(chunk)
        return allocation[0] if single else allocation

    def _new_shortcut(self, mu: Any) -> Shortcut | None:
        one_state = type(mu) is list or (type(mu) is ndarray and mu.ndim == 1)
        if not (one_state and 1 <= len(mu) <= MAX_ARMS and self._arms in (None, len(mu))):
            return None
        kept = self._shortcuts.by_arms
        if len(kept) >= _KEPT_SHORTCUTS:
            kept.clear()
        state = OneState(self._engine.inputs, len(mu), self._usual)
        kept[len(mu)] = _shortcut(self._engine, state)
        return kept[len(mu)]


def _shortcut(engine: Engine, state: OneState) -> Shortcut:
    """A call for one state of plain, valid numbers. It answers None to leave the rest to the checks.

    The full checks take longer than the model does, since each call into numpy costs about a
    microsecond. So this makes few, and writes through memory views, which refuse another shape or type.
    """
    run, answer = engine.bind(state), state.output.copy
    mu, sigma, *_ = (view.data for view in state.inputs.values())
    others = list(enumerate(state.inputs.items()))[2:]
    arrays = [
        (at, view.data, view.fill if name == "noise_variance" else None)
        for at, (name, view) in others
        if name in PER_ARM
    ]
    numbers = [
        (at, view.data, _WHOLE if name in WHOLE else _NUMBERS)
        for at, (name, view) in others
        if name not in PER_ARM
    ]
    has_batch = "batch_size" in state.inputs

    def shortcut(values: tuple[Any, ...]) -> Floats | None:
        try:
            mu[:] = values[0] if type(values[0]) is ndarray else _plain(values[0])
            sigma[:] = values[1] if type(values[1]) is ndarray else _plain(values[1])
            for at, memory, fill in arrays:
                value = values[at]
                if fill and type(value) in _NUMBERS:
                    fill(value)
                else:
                    memory[:] = value if type(value) is ndarray else _plain(value)
            for at, memory, kinds in numbers:
                if type(values[at]) not in kinds:
                    return None
                memory[0] = values[at]
        except (ValueError, OverflowError, TypeError, NotImplementedError):
            return None
        if has_batch and values[4] > values[3]:  # batch_size and budget
            return None
        return answer() if run() else None

    return shortcut


def _plain(numbers: Any) -> Any:
    """A list of plain numbers as an array. Anything else is None, which a memory view refuses."""
    is_plain = type(numbers) is list and _NUMBERS.issuperset(map(type, numbers))
    return np.array(numbers, np.float64) if is_plain else None
