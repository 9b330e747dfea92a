"""Floors and fixed shares: scale a split to meet them, and keep them through rounding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Array, Floats, surely_none
from distill.base.messages import opt
from distill.errors import DistillError

_SLACK = 1e-9  # by which a sum of shares may miss 1


@dataclass(frozen=True)
class Constraints:
    """Each arm's share is at least `floor`, and exactly that where `fixed`.

    Both are [arms], or [experiments, arms] where experiments have limits of their own.
    """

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
        return type(self)(self.floor[..., arms], self.fixed[..., arms])

    @classmethod
    def none(cls) -> Self:
        """For any number of arms."""
        return cls(np.zeros(1), np.zeros(1, bool))

    @property
    def bind_nothing(self) -> bool:
        return not self.floor.any() and surely_none(self.fixed)

    def with_at_the_floor(self, worse: Array, *, contenders: Array) -> Self:
        """With the `worse` arms fixed at their floors. Both are masks, [..., arms].

        That is so only while two contenders are left to compare, and some arm can take the rest.
        """
        fixed = self.fixed | (worse & (contenders.sum(-1, keepdims=True) > 1))
        return type(self)(self.floor, np.where(fixed.all(-1, keepdims=True), self.fixed, fixed))

    def allow(self, allocation: Floats) -> Array:
        """Whether each split of [..., arms] can stand as it is."""
        return np.asarray((~self.fixed & (allocation >= self.floor)).all(-1))

    def project(self, weights: Floats) -> Floats:
        """Free arms get max(floor, c weight), with the c that makes each of [..., arms] sum to 1."""
        weights = np.maximum(weights, 1e-200)
        held = self.fixed | np.zeros_like(weights, bool)
        while True:
            room = 1 - (self.floor * held).sum(-1, keepdims=True)
            free = weights * ~held
            portions = free / np.maximum(free.sum(-1, keepdims=True), 1e-300)
            shares = np.where(held, self.floor, room * portions)
            if not (self.floor.any() and (short := shares < self.floor).any()):
                return shares
            held = held | short

    def whole(self, allocation: Floats, total: ArrayLike) -> tuple[Array, Array]:
        """Whole numbers, [..., arms], that sum to `total`, and whether so few could keep the floors."""
        total, fixed = np.asarray(total)[..., None], self.fixed
        exact = allocation / allocation.sum(-1, keepdims=True) * total
        least = np.where(fixed, 0, np.ceil(self.floor * total - 1e-7))
        kept = (least + np.floor(exact) * fixed).sum(-1, keepdims=True) <= total
        least *= kept
        units = np.where(fixed & kept, np.round(exact), np.maximum(np.floor(exact), least))
        while (excess := units.sum(-1, keepdims=True) - total).any():
            # Move one unit each for the arms that rounding wronged most, free arms first.
            step = -np.sign(excess)
            able = np.where(excess > 0, units > least, allocation > 0)
            able &= ~(fixed & (able & ~fixed).any(-1, keepdims=True))
            order = np.argsort(np.where(able, step * (units - exact), np.inf), kind="stable")
            units += step * (able & (order.argsort() < np.abs(excess)))
        return units.astype(np.int64), kept[..., 0]
