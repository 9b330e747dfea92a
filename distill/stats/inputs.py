"""Turn a caller's values into the arrays that a model takes, or say what is wrong with them."""

import math
import sys
from typing import Any

import numpy as np

from distill.base.arrays import Array, Floats
from distill.errors import DistillError
from distill.stats.experiment import MAX_ARMS
from distill.stats.goals import GoalSpec

# These are [states, arms], and the other inputs are [states].
PER_ARM = ("mu", "sigma", "noise_variance", "score", "unspent", "last_share")
WHOLE = {"top": 1, "control": 0}  # each is a whole number from this, below the number of arms
# An advice file's cells are [tests, batches, arms], and its other inputs are [tests].
CELLS = ("count", "total", "total_squares")
ADVICE_BY_ARM = ("allocation", "mu", "sigma", "probability_best")
ADVICE_OUTPUTS = (*ADVICE_BY_ARM, "expected_loss")
_LARGEST, _TINIEST = sys.float_info.max, math.ulp(0.0)


def general_inputs(objective: str, goal_spec: GoalSpec) -> tuple[str, ...]:
    """The inputs of a file that serves any experiment, in order."""
    horizon = ("budget", "batch_size") if objective == "lookahead" else ("budget",)
    return ("mu", "sigma", "noise_variance", *horizon, *goal_spec.inputs)


def advice_inputs(goal_spec: GoalSpec) -> tuple[str, ...]:
    """The inputs of the file that takes counts, in order."""
    own = [name for name in goal_spec.inputs if name not in goal_spec.standing]
    against = ("control", "alpha") if goal_spec.needs_control else ()
    return (*CELLS, "budget", "batch_size", *against, *own)


def epoch_inputs(goal_spec: GoalSpec) -> tuple[str, ...]:
    """The inputs of a file for one epoch of one experiment, in order."""
    return ("mu", "sigma", *goal_spec.standing)


def valid_range(name: str, arms: int) -> tuple[float, float]:
    """The least and the most that `checked_inputs` allows."""
    if name in WHOLE:
        return WHOLE[name], arms - 1
    if name in ("unspent", "last_share"):
        return 0, 1
    least = {"mu": -_LARGEST, "score": -_LARGEST, "sigma": 0.0, "units_after": 0.0}
    return least.get(name, _TINIEST), _LARGEST


def checked_inputs(values: dict[str, Any], arms: int | None) -> tuple[dict[str, Floats], bool]:
    """The inputs at their full shapes, and whether the caller gave a single state."""
    given = {name: _numbers(name, value) for name, value in values.items()}
    mu = given["mu"]
    if mu.ndim not in (1, 2):
        raise DistillError(f"mu must have the shape [arms] or [states, arms], not {list(mu.shape)}")
    if given["sigma"].shape != mu.shape:
        raise DistillError(
            f"sigma has the shape {list(given['sigma'].shape)}, but mu has {list(mu.shape)}"
        )
    full = np.atleast_2d(mu).shape
    if arms is not None and full[1] != arms:
        raise DistillError(f"mu has {full[1]} arms, but this policy was trained for {arms}")
    if not 1 <= full[1] <= MAX_ARMS:
        raise DistillError(f"mu has {full[1]:,} arms; a policy takes 1 to {MAX_ARMS:,}")

    inputs = {}
    for name, array in given.items():
        shape = full if name in PER_ARM else full[:1]
        if array.shape not in ((), shape, shape[-1:]) and array.shape != (full[0], 1):
            each = "arm" if name in PER_ARM else "state"
            raise DistillError(
                f"{name} has the shape {list(array.shape)}; give one number, "
                f"or one for each {each}: {list(shape)}"
            )
        _require(name, array, np.isfinite(array), "must be finite")
        if name in ("sigma", "units_after"):
            _require(name, array, array >= 0, "cannot be negative")
        elif name in WHOLE:
            fits = (array == array.round()) & (array >= WHOLE[name]) & (array < full[1])
            rule = f"must be a whole number from {WHOLE[name]}, below the {full[1]} arms"
            _require(name, array, fits, rule)
        elif name in ("unspent", "last_share"):
            _require(name, array, (array >= 0) & (array <= 1), "must be from 0 to 1")
        elif name not in ("mu", "score"):
            _require(name, array, array > 0, "must be above zero")
        inputs[name] = np.broadcast_to(array if name in PER_ARM else array.ravel(), shape)
    if "batch_size" in inputs:
        size = inputs["batch_size"] if len(inputs["batch_size"]) != 1 else inputs["batch_size"][0]
        within = size / (1 + 1e-9) <= inputs["budget"].reshape(size.shape)
        _require("batch_size", size, within, "cannot exceed the budget, which includes this batch")
    return inputs, mu.ndim == 1


def _numbers(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "fiuO" and not np.ma.is_masked(value):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise DistillError(f"{name} must hold numbers alone, in rows of equal length")


def _require(name: str, array: Floats, holds: Array, rule: str) -> None:
    if not holds.all():
        index = np.unravel_index(holds.argmin(), holds.shape)
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise DistillError(f"{name}{place} is {array[index]:g}, but it {rule}")
