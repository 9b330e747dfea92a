"""The advice, and its machine-readable forms."""

import csv
import io
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, get_args

import numpy as np

from distill.errors import DistillError
from distill.experiment.constraints import Constraints

FlagSystem = Literal["growthbook", "flagd", "launchdarkly", "unleash"]
FLAG_SYSTEMS: tuple[FlagSystem, ...] = get_args(FlagSystem)
_RESOLUTION = {"growthbook": 10_000, "flagd": 10_000, "launchdarkly": 100_000, "unleash": 1_000}


@dataclass(frozen=True)
class ArmAdvice:
    arm: str
    count: int  # as observed
    mean: float | None  # as observed; None with no units
    mu: float
    sigma: float
    lower: float  # of the 90% posterior interval
    upper: float
    probability_best: float
    allocation: float
    units: int
    noise_variance: float
    retired: bool


@dataclass(frozen=True)
class Advice:
    """The next batch's split, and what is believed so far. All of it is posterior, not p-values."""

    arms: list[ArmAdvice]
    best_arm: str  # the one to pick if the experiment stopped today
    expected_loss: float  # of that pick, against the truly best arm, in the outcome's units
    expected_gain: float  # from holding this split for the units left; adapting gains more
    batch_size: int
    budget: int
    policy: str
    minimize: bool
    seed: int
    notes: list[str]
    _constraints: Constraints = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What `distill allocate --format json` prints."""
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return plain | {"arms": [asdict(arm) for arm in self.arms]}

    def to_csv(self) -> str:
        """A row per arm. A name that a spreadsheet would run as a formula gets a leading '."""
        text = io.StringIO()
        names = [each.name for each in fields(ArmAdvice)]
        text.write(",".join(names) + "\n")
        writer = csv.DictWriter(text, names, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for arm in self.arms:
            risky = (
                arm.arm.lstrip().startswith(tuple("=+-@＝＋－＠")) or not arm.arm[0].isprintable()
            )
            writer.writerow(asdict(arm) | {"arm": "'" * risky + arm.arm.replace("\x1b", "\\x1b")})
        return text.getvalue()

    def weights(self, system: FlagSystem) -> dict[str, Any]:
        """The split as that flag system takes it, with an exact sum and the floors kept."""
        if system not in FLAG_SYSTEMS:
            raise DistillError(f"{system!r} is not one of {', '.join(FLAG_SYSTEMS)}")
        total = _RESOLUTION[system]
        units, kept = self._constraints.whole(
            np.array([arm.allocation for arm in self.arms]), total
        )
        if not kept:
            raise DistillError(
                f"{system} has only {total:,} steps, too few to keep --min-share for every arm"
            )
        names, weights = [arm.arm for arm in self.arms], units.tolist()
        pairs = list(zip(names, weights, strict=True))
        if system == "growthbook":  # its first hash resolves only 0.001
            return {"variations": names, "weights": [w / total for w in weights], "hashVersion": 2}
        if system == "flagd":
            return {"fractional": [list(pair) for pair in pairs]}
        if system == "launchdarkly":
            return {
                "rollout": {
                    "variations": [{"variation": i, "weight": w} for i, w in enumerate(weights)]
                }
            }
        # Unleash shares what is left equally among its variable variants, so just one may be so.
        variable = names[units.argmax()]
        return {
            "variants": [
                {
                    "name": n,
                    "weight": w,
                    "weightType": "variable" if n == variable else "fix",
                    "stickiness": "default",
                }
                for n, w in pairs
            ]
        }
