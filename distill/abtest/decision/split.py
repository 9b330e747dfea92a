"""From the policy's proposal to the test's split, and from that to the one that is served."""

from collections.abc import Mapping, Sequence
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
    batch_size: int,
    last_split: Floats,
    max_move: float | None,
    flags: Mapping[FlagSystem, Any],
) -> Split:
    """One experiment's shares, held to `max_move` for its flags' users, and in whole units."""
    wished, beyond = shares, False
    for system, flag in flags.items():
        if max_move is not None and flag is not None and last_split.any():
            shares = within_a_flags_cap(system, flag, arms, shares, limits, max_move)
            beyond |= (flag_change(system, flag, arms, shares, limits).users_moved or 0) > max_move
    units, kept = limits.whole(shares, batch_size)
    moved, held = traffic_moved(last_split, shares), shares is not wished
    figures = shares, units, kept, moved, limits.floor, limits.fixed, held, beyond
    return Split(*map(np.asarray, figures))
