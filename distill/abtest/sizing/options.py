"""What a plan is asked: the test, and the one arm that is better by the lift that matters."""

from dataclasses import MISSING, dataclass
from functools import partial
from typing import Literal

from distill.base.kinds import is_number
from distill.base.messages import opt
from distill.base.options import Declared, option
from distill.base.times import DAY, duration
from distill.errors import DistillError
from distill.runtime.engine import EngineName

MOST_BATCHES = 100
_needed = partial(option, "The test", default=MISSING)
_more = partial(option, "Options")


@dataclass(frozen=True, kw_only=True)
class PlanOptions(Declared):
    arms: int = _needed("How many, the control included.", within=(2, 1000))
    baseline: float = _needed(f"The control's rate, or its mean with {opt.std}.")
    lift: float = _needed("The relative lift that matters. Below 0 if lower is better.")
    batch_size: int = _needed("Units in each batch.", within=(2, 10**12))
    batches: int = _needed("Batches in the test.", within=(1, MOST_BATCHES))
    std: float | None = _more("For amounts: one unit's standard deviation.", within=(1e-50, 1e50))
    power: float = _more("The chance that you want.", default=0.8, within=(0.05, 0.99))
    alpha: float = _more("The chance of a false winner.", default=0.05, within=(1e-6, 0.4))
    outcomes: Literal["late", "immediate"] = _more(
        "late for running totals, whose split only drops arms.", default="immediate"
    )
    correlation: float = _more(
        "That of a covariate with the outcome, for CUPED.", default=0.0, within=(-0.99, 0.99)
    )
    window: str | None = _more(
        f"How long an outcome counts after the exposure, with {opt.batch_length}.", "7d"
    )
    batch_length: str | None = _more("How long a batch runs, as in 36h, 7d or 2w.", "7d")
    runs: int | None = _more("Simulated tests. By default, set by the arms.", within=(20, 100_000))
    seed: int = _more("The same seed gives the same plan.", default=0, within=(0, 2**32 - 1))
    engine: EngineName = _more("What runs the policy.", default="onnxruntime")

    @property
    def difference(self) -> float:
        """The better arm's mean less the baseline."""
        return abs(self.baseline) * self.lift

    @property
    def lag(self) -> float:
        """The window's length in batches."""
        if self.window is None or self.batch_length is None:
            return 0.0
        return duration(self.window, "window") / duration(self.batch_length, "batch_length")

    @property
    def days(self) -> float | None:
        """From the first exposure to the readout."""
        if self.batch_length is None:
            return None
        return (self.batches + self.lag) * (duration(self.batch_length, "batch_length") / DAY)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_number(self.baseline) and 1e-50 < abs(self.baseline) < 1e50):
            raise DistillError(f"{opt.baseline} must be a number other than 0, for a relative lift")
        if not (is_number(self.lift) and 0 < abs(self.difference) <= 1e60):
            example = "a change against the baseline, such as 0.1 or -0.05"
            raise DistillError(f"{opt.lift} must be {example}, not {self.lift!r}")
        means = (self.baseline, self.baseline + self.difference)
        if self.std is None and not all(0 < mean < 1 for mean in means):
            raise DistillError(
                f"{opt.baseline} is a rate, so it must lie between 0 and 100% with the lift too; "
                f"write 3% with its sign, or as 0.03, or for an amount add {opt.std}"
            )
        if self.window is not None and not self.days:
            raise DistillError(f"{opt.window} needs {opt.batch_length}, such as 7d")
        if self.days and self.window and self.outcomes == "late":
            raise DistillError(f"with {opt.window} no outcome is late, so leave out {opt.outcomes}")
        if self.batch_size < 10 * self.arms:
            raise DistillError(f"{opt.batch_size} must give each arm at least 10 units")
