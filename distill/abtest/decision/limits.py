"""Which arms may get traffic, and the floors and fixed shares among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distill.abtest.decision.options import SplitOptions
from distill.base.arrays import Array
from distill.errors import DistillError
from distill.stats.constraints import Constraints
from distill.stats.evidence.control import AgainstControl
from distill.stats.posterior.arms import known_arms


def limits_and_live(
    arms: Sequence[str],
    options: SplitOptions,
    built_in: Constraints | None,
    against: AgainstControl | None,
) -> tuple[Constraints, Array]:
    """The constraints over all arms, and a mask of those that are neither retired nor broken."""
    retired = known_arms(options.retire or (), arms, "--retire")
    asked = options.fix or {}
    fix = dict(zip(known_arms(asked, arms, "--fix"), asked.values(), strict=True))
    min_share = options.min_share
    if built_in is not None:
        held = {
            arm: share
            for arm, share, fixed in zip(arms, built_in.floor.tolist(), built_in.fixed, strict=True)
            if fixed
        }
        fix = {arm: share for arm, share in held.items() if arm not in retired} | fix
        min_share = max(min_share, float(built_in.floor[~built_in.fixed].max()))
    if against and arms[against.control] in retired:
        raise DistillError(f'the control "{arms[against.control]}" cannot be retired')
    limits = Constraints.create(arms, min_share, fix, retired)
    live = np.array([arm not in retired for arm in arms])
    if against is None or not against.broken.any():
        return limits, live

    # A broken guardrail overrides the user's shares. If only fixed arms are left, they are floors.
    live &= ~against.broken
    fixed = limits.fixed | ~live
    return replace(limits, floor=limits.floor * live, fixed=~live if fixed.all() else fixed), live
