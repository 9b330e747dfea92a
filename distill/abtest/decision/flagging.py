"""The advice's split in a flag system's own weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distill.abtest import flags
from distill.base.arrays import Floats
from distill.base.messages import opt
from distill.errors import DistillError
from distill.stats.constraints import Constraints

_BISECTIONS = 16


def flag_change(
    name: flags.FlagSystem,
    current: Any,
    arms: Sequence[str],
    allocation: Floats,
    limits: Constraints,
    last_split: Sequence[float] | None = None,
) -> flags.Change:
    """The flag with this split, or a fragment if there is no `current` one. The floors are kept."""
    system = flags.system_named(name)

    def weights(total: int) -> dict[str, int]:
        units, kept = limits.whole(allocation, total)
        if not kept:
            raise DistillError(
                f"{name} has only {total:,} steps, too few to keep {opt.min_share} for every arm"
            )
        return dict(zip(arms, units.tolist(), strict=True))

    if current is None:
        return system.as_fragment(weights(system.total), last_split)
    return system.applied(current, arms, weights)


def within_a_flags_cap(
    name: flags.FlagSystem,
    current: Any,
    arms: Sequence[str],
    allocation: Floats,
    limits: Constraints,
    most: float,
) -> Floats:
    """The split nearest to `allocation` that moves at most this part of the flag's users, if any does.

    Ranges lie end to end, so a change to one weight shifts those after it and moves more users.
    """

    def moved(shares: Floats) -> float:
        change = flag_change(name, current, arms, shares, limits)
        return max(change.users_moved or 0, change.users_moved_once_saved or 0)

    if moved(allocation) <= most:
        return allocation
    now = flag_change(name, current, arms, allocation, limits).shares_before
    start = limits.project(np.array([now.get(arm, 0) for arm in arms]))
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if moved(start + middle * (allocation - start)) <= most:
            low = middle
        else:
            high = middle
    return start + low * (allocation - start)
