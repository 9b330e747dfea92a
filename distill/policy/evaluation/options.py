"""The options of `distill backtest`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from distill.abtest.decision.options import GoalOptions
from distill.abtest.reading.options import ReadOptions
from distill.base.options import option
from distill.runtime.engine import EngineName

_own = partial(option, "Options")


@dataclass(frozen=True, kw_only=True)
class BacktestOptions(ReadOptions, GoalOptions):
    batches: int = _own("Equal batches in each replay.", default=5, within=(1, 100))
    min_arms: int = _own("Score only tests with at least so many.", default=2, within=(2, 10**15))
    traffic: float = _own("Units, over each test's own.", default=1.0, within=(1e-15, 1000))
    runs: int | None = _own("Replays of each test. By default, set by the size.", within=(2, 10**6))
    policies: Sequence[str] | None = _own("Names, or exports. By default, set by the goal.", "A,B")
    seed: int = _own("The same seed gives the same output.", default=0, within=(0, 2**32 - 1))
    engine: EngineName = _own("What runs the policy.", default="onnxruntime")
