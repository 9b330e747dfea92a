"""What is known about an experiment before it starts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distill.base.arrays import MAX_UNITS, Floats
from distill.errors import DistillError

MAX_ARMS = 10_000
MAX_EPOCHS = 100


@dataclass(frozen=True, eq=False)
class Experiment:
    """Arms, with a Gaussian prior and a noise variance each, and the size of every batch."""

    arms: tuple[str, ...]
    prior_mean: Floats
    prior_std: Floats
    noise_variance: Floats
    batch_sizes: tuple[int, ...]

    @classmethod
    def create(
        cls,
        *,
        arms: int | Sequence[str],
        prior_mean: float | Sequence[float],
        prior_std: float | Sequence[float],
        noise_variance: float | Sequence[float],
        batch_sizes: Sequence[int],
    ) -> Self:
        """Check the values, and repeat single numbers for every arm. Unnamed arms are "0", "1", …"""
        count = arms if isinstance(arms, int) else len(arms)
        if not 2 <= count <= MAX_ARMS:
            raise DistillError(f"arms: an experiment has 2 to {MAX_ARMS:,} arms, not {count:,}")
        names = tuple(map(str, range(arms))) if isinstance(arms, int) else tuple(arms)
        if not all(isinstance(name, str) and name.strip() for name in names):
            raise DistillError("arms: every name must be text that is not blank")
        name, times = Counter(names).most_common(1)[0]
        if times > 1:
            raise DistillError(f'arms: "{name}" is named {times} times')
        if not 1 <= len(batch_sizes) <= MAX_EPOCHS:
            raise DistillError(f"batch_sizes: give 1 to {MAX_EPOCHS} sizes, not {len(batch_sizes)}")
        for size in batch_sizes:
            if not isinstance(size, int) or not 1 <= size <= MAX_UNITS:
                raise DistillError(f"batch_sizes: {size} is not a whole number from 1 to 1e15")
        return cls(
            names,
            _per_arm("prior_mean", prior_mean, count, least=-1e100),
            _per_arm("prior_std", prior_std, count, least=1e-50),
            _per_arm("noise_variance", noise_variance, count, least=1e-100),
            tuple(batch_sizes),
        )

    @property
    def epochs(self) -> int:
        return len(self.batch_sizes)

    def budget(self, epoch: int) -> int:
        """The units left at `epoch`, its own batch included."""
        return sum(self.batch_sizes[epoch:])

    def to_dict(self) -> dict[str, Any]:
        """Plain values that `create` takes."""
        return {
            "arms": list(self.arms),
            "prior_mean": self.prior_mean.tolist(),
            "prior_std": self.prior_std.tolist(),
            "noise_variance": self.noise_variance.tolist(),
            "batch_sizes": list(self.batch_sizes),
        }


def _per_arm(field: str, value: float | Sequence[float], arms: int, *, least: float) -> Floats:
    values = np.array(value, dtype=np.float64)
    if values.shape not in ((), (arms,)):
        raise DistillError(
            f"{field}: give one number, or one for each of {arms} arms, not {values.size}"
        )
    for number in values.flat:
        if not least <= number <= 1e100:
            kind = "a positive number" if least > 0 else "a number"
            raise DistillError(f"{field}: {number:g} is not {kind} from {least:g} to 1e100")
    return np.full(arms, values)
