"""Which arms may get traffic, and the floors and fixed shares among them."""

from collections.abc import Sequence

import numpy as np

from distill.abtest.decision.options import SplitOptions
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.stats.constraints import Constraints
from distill.stats.posterior.arms import known_arms


def limits_and_live(
    arms: Sequence[str], options: SplitOptions, built_in: Constraints | None
) -> tuple[Constraints, Array]:
    """The user's constraints and an export's own, and a mask of the arms that are not retired."""
    retired = known_arms(options.retire or (), arms, opt.retire)
    asked = options.fix or {}
    fix = dict(zip(known_arms(asked, arms, opt.fix), asked.values(), strict=True))
    min_share = options.min_share
    if built_in is not None:
        floors = zip(arms, built_in.floor.tolist(), built_in.fixed, strict=True)
        held = {arm: share for arm, share, fixed in floors if fixed}
        fix = {arm: share for arm, share in held.items() if arm not in retired} | fix
        min_share = max(min_share, float(built_in.floor[~built_in.fixed].max()))
    live = np.array([arm not in retired for arm in arms])
    return Constraints.create(arms, min_share, fix, retired), live


def without_broken(limits: Constraints, live: Array) -> Constraints:
    """A broken guardrail overrides the user's shares. If only fixed arms are left, they are floors."""
    fixed = limits.fixed | ~live
    return Constraints(limits.floor * live, ~live if fixed.all() else fixed)
