"""From the policy's proposal to the test's split, and from that to the one that is served."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from distill.abtest.decision.flagging import flag_change, within_a_flags_cap
from distill.abtest.decision.group import Group
from distill.abtest.flags import FlagSystem
from distill.base.arrays import Array, Floats
from distill.stats.constraints import Constraints
from distill.stats.splitting.moves import within
from distill.stats.splitting.problem import Step, traffic_moved
from distill.stats.splitting.steps import with_control_floor

_SAME_SHARE = 1e-4


class Split(NamedTuple):
    """What is served. Arrays are [..., all arms], or [...]."""

    shares: Floats
    units: Array  # the same in whole numbers, which sum to the next batch
    floors_kept: Array  # whether so few units could keep them
    moved: Floats  # the least part of the traffic that changes arm
    floor: Floats  # with `fixed`, the limits that a flag's weights must keep too
    fixed: Array
    held_back: Array  # whether it stops short, so that `max_move` holds for a flag's own users
    beyond_the_cap: Array  # whether the limits move more of those users all the same


def safe_split(group: Group, proposal: Floats, max_move: float | None) -> Floats:
    """The proposal after the goal's steps, within the user's limits, [experiments, live arms]."""
    problem, goal, required = group.problem, group.goal, group.live_limits
    wished = required if goal.needs_control else with_control_floor(required, problem)

    def after(steps: tuple[Step, ...], shares: Floats) -> Floats:
        for step in steps:
            shares = step(shares, problem, wished)
        return shares

    shares = after(goal.fitting, proposal)
    if not group.has_begun or shares.shape[-1] < 2:
        return shares
    shares = np.maximum(after(goal.comparing, shares), wished.floor)  # against rounding
    if max_move is None:
        return after(goal.moderating, shares)
    return within(max_move, shares, problem, wished, required)


def served(
    shares: Floats,
    limits: Constraints,
    arms: Sequence[str],
    batch_size: Array,
    last_split: Floats,
    max_move: Floats,
    flags: Mapping[FlagSystem, Any],
    recorded: Floats,
) -> Split:
    """The shares, held to `max_move` for the flags' users, and in whole units.

    Arrays are [..., all arms], or [...]. `max_move` is infinite where there is no cap. With no flag
    at hand, a split that was `recorded` for one stands.
    """
    held, beyond = np.zeros(batch_size.shape, bool), np.zeros(batch_size.shape, bool)
    flags = {system: flag for system, flag in flags.items() if flag is not None}
    if recorded.any() and not flags and np.isfinite(max_move).all():
        held |= not np.allclose(shares, recorded, atol=_SAME_SHARE)
        shares[:] = recorded if held.all() else shares
    capped = np.argwhere(np.isfinite(max_move) & last_split.any(-1)) if flags else ()
    for test, (system, flag) in product(map(tuple, capped), flags.items()):
        own, wished = Constraints(limits.floor[test], limits.fixed[test]), shares[test].copy()
        shares[test] = found = within_a_flags_cap(system, flag, arms, wished, own, max_move[test])
        held[test] |= found is not wished
        beyond[test] |= (flag_change(system, flag, arms, found, own).users_moved or 0) > max_move[
            test
        ]
    units, kept = limits.whole(shares, batch_size)
    figures = traffic_moved(last_split, shares), limits.floor, limits.fixed, held, beyond
    return Split(shares, units, kept, *figures)
