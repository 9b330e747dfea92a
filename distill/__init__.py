"""Traffic splits for batched A/B/n tests. The names in `__all__` are the public interface."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from distill.base.moved import MovedModules
from distill.errors import DistillError, DistillWarning, OutOfRangeWarning
from distill.runtime.policies import EpochPolicy, GeneralPolicy, load

if TYPE_CHECKING:
    from distill.abtest.answer.advice import Advice
    from distill.abtest.fleet.frame import FLEET_SCHEMA
    from distill.abtest.prior import Prior
    from distill.abtest.sizing.plan import Plan
    from distill.python.calls import ExperimentLog, advise, advise_many, fit_prior, plan

__all__ = [
    "FLEET_SCHEMA",
    "Advice",
    "DistillError",
    "DistillWarning",
    "EpochPolicy",
    "ExperimentLog",
    "GeneralPolicy",
    "OutOfRangeWarning",
    "Plan",
    "Prior",
    "advise",
    "advise_many",
    "fit_prior",
    "load",
    "plan",
]
_LATER = {
    "Advice": "distill.abtest.answer.advice",
    "Plan": "distill.abtest.sizing.plan",
    "Prior": "distill.abtest.prior",
    "FLEET_SCHEMA": "distill.abtest.fleet.frame",
    **dict.fromkeys(
        ["ExperimentLog", "advise", "advise_many", "fit_prior", "plan"], "distill.python.calls"
    ),
}
sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    """Load the advice, and polars with it, only for those who ask."""
    if name not in _LATER:
        raise AttributeError(f"module 'distill' has no attribute {name!r}")
    import_module("distill.abtest.reading.requirements").require_a_build_that_runs()
    return getattr(import_module(_LATER[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
