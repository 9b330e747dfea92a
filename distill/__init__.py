"""Traffic splits for batched A/B/n tests. The names in `__all__` are the public interface."""

from typing import TYPE_CHECKING, Any

from distill.errors import DistillError, DistillWarning, OutOfRangeWarning
from distill.runtime.policies import EpochPolicy, GeneralPolicy, load

if TYPE_CHECKING:
    from distill.advice.advise import advise
    from distill.advice.answer import Advice

__all__ = [
    "Advice",
    "DistillError",
    "DistillWarning",
    "EpochPolicy",
    "GeneralPolicy",
    "OutOfRangeWarning",
    "advise",
    "load",
]


def __getattr__(name: str) -> Any:
    """Load the advice, and polars with it, only for those who ask."""
    if name == "advise":
        from distill.advice.advise import advise

        return advise
    if name == "Advice":
        from distill.advice.answer import Advice

        return Advice
    raise AttributeError(f"module 'distill' has no attribute {name!r}")
