"""Climb the planning objective V over allocations. numpy and torch share this one definition."""

from collections.abc import Callable
from types import ModuleType

from distill.stats.belief import T

_FIRST_RATE = 0.5  # Newton's step for a large budget, where dV/dshare falls as 1 / share²
_RATES = (0.02, 100.0)
_SPEED_UP, _SLOW_DOWN = 1.5, 3.0
_SLOPES = (0.1, 10.0)  # a marginal gain over the average counts as no less and no more than these
_LONGEST_MOVE = 2.0  # in the log of a share


def slope_by_share(by_v: T, v: T, share: T, kappa: T) -> T:
    """dV/dshare, by the chain rule through v = sigma sqrt(x / (1 + x)), where x = share kappa."""
    return by_v * v / (2 * share * (1 + share * kappa))


def ascend(
    start: T,
    evaluate: Callable[[T], tuple[T, T]],
    project: Callable[[T], T],
    *,
    floor: T | float,
    steps: int,
    library: ModuleType,
) -> tuple[T, T]:
    """The best allocation found from each of `start`, [states, arms], and its value.

    Each share is multiplied by (its marginal gain / the average) ** rate, until they are equal. A
    state's rate grows while its steps succeed, and a step that fails is undone. `evaluate` gives
    the value and its slope by each share; `project` makes positive weights into allowed shares.
    Traffic under `floor` cannot move, so it has no part in the average.
    """
    allocation = start
    value, slope = evaluate(allocation)
    rate = library.full_like(start[:, :1], _FIRST_RATE)
    for _ in range(steps):
        movable = (allocation - floor).clip(min=0)
        average = (movable * slope).sum(-1) / movable.sum(-1).clip(min=1e-30)
        advantage = (slope / average[:, None].clip(min=1e-30)).clip(*_SLOPES)
        move = (rate * library.log(advantage)).clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        trial = project(allocation.clip(min=1e-9) * library.exp(move))
        trial_value, trial_slope = evaluate(trial)
        better = (trial_value >= value)[:, None]
        allocation = library.where(better, trial, allocation)
        slope = library.where(better, trial_slope, slope)
        value = library.maximum(value, trial_value)
        rate = library.where(better, rate * _SPEED_UP, rate / _SLOW_DOWN).clip(*_RATES)
    return allocation, value
