"""Floors and fixed shares: scale a split to meet them, and keep them through rounding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.base.arrays import Array, Floats
from distill.base.messages import opt
from distill.errors import DistillError

_SLACK = 1e-9  # by which a sum of shares may miss 1


@dataclass(frozen=True)
class Constraints:
    """Each arm's share is at least `floor`, and exactly that where `fixed`."""

    floor: Floats
    fixed: Array

    @classmethod
    def create(
        cls,
        arms: Sequence[str],
        min_share: float,
        fix: Mapping[str, float],
        retired: Sequence[str] = (),
    ) -> Self:
        for arm, share in fix.items():
            if arm in retired and share > 0:
                raise DistillError(f'the arm "{arm}" cannot be both retired and fixed at {share:g}')
            if 0 < share < min_share:
                raise DistillError(f"{opt.fix({arm: share})} is below {opt.min_share(min_share)}")
        held = dict.fromkeys(retired, 0.0) | dict(fix)
        floor = np.array([held.get(arm, min_share) for arm in arms], dtype=float)
        fixed = np.array([arm in held for arm in arms])
        if floor.sum() > 1 + _SLACK:
            raise DistillError(
                f"the constraints are impossible: {opt.fix} takes {floor[fixed].sum():g}, and "
                f"{opt.min_share(min_share)} for {(~fixed).sum()} arms takes "
                f"{floor[~fixed].sum():g}, together more than 1"
            )
        if fixed.all() and floor.sum() < 1 - _SLACK:
            raise DistillError(
                f"every arm is fixed or retired, and their shares sum to {floor.sum():g}, not 1"
            )
        return cls(floor, fixed)

    def of(self, arms: Array) -> Self:
        return type(self)(self.floor[arms], self.fixed[arms])

    def with_at_the_floor(self, arms: Array) -> Self:
        """With the arms in a mask fixed at their floors, unless none would be left to take the rest."""
        fixed = self.fixed | arms
        return self if fixed.all() else type(self)(self.floor, fixed)

    def allow(self, allocation: Floats) -> bool:
        return not self.fixed.any() and bool((allocation >= self.floor).all())

    def project(self, weights: Floats) -> Floats:
        """Free arms get max(floor, c weight), with the c that makes each of [..., arms] sum to 1."""
        weights = np.maximum(weights, 1e-200)
        held = np.broadcast_to(self.fixed, weights.shape)
        while True:
            room = 1 - (self.floor * held).sum(-1, keepdims=True)
            free = weights * ~held
            portions = free / np.maximum(free.sum(-1, keepdims=True), 1e-300)
            shares = np.where(held, self.floor, room * portions)
            short = shares < self.floor
            if not short.any():
                return shares
            held = held | short

    def whole(self, allocation: Floats, total: int) -> tuple[Array, bool]:
        """Whole numbers that sum to `total`, and whether so few could keep the floors."""
        exact = allocation / allocation.sum() * total
        least = np.where(self.fixed, 0, np.ceil(self.floor * total - 1e-7))
        units = np.where(self.fixed, np.round(exact), np.maximum(np.floor(exact), least))
        kept = least.sum() + np.floor(exact[self.fixed]).sum() <= total
        if not kept:
            least, units = np.zeros_like(least), np.floor(exact)
        while excess := int(units.sum() - total):
            # Move one unit each for the arms that rounding wronged most, free arms first.
            step = -np.sign(excess)
            able = units > least if excess > 0 else allocation > 0
            if (able & ~self.fixed).any():
                able &= ~self.fixed
            order = np.argsort(np.where(able, step * (units - exact), np.inf), kind="stable")
            units[order[: min(abs(excess), able.sum())]] += step
        return units.astype(np.int64), bool(kept)
