"""Weights for feature-flag systems. Each system is a file, and a name here."""

from typing import Literal, get_args

from distill.abtest.flags.flagd import Flagd
from distill.abtest.flags.growthbook import GrowthBook
from distill.abtest.flags.launchdarkly import LaunchDarkly
from distill.abtest.flags.system import Change, System
from distill.abtest.flags.unleash import Unleash
from distill.errors import DistillError

__all__ = ["FLAG_SYSTEMS", "Change", "FlagSystem", "System", "system_named"]

FlagSystem = Literal["growthbook", "flagd", "launchdarkly", "unleash"]
FLAG_SYSTEMS: tuple[FlagSystem, ...] = get_args(FlagSystem)


def system_named(name: str) -> System:
    if name not in FLAG_SYSTEMS:
        raise DistillError(f"{name!r} is not one of {', '.join(FLAG_SYSTEMS)}")
    systems = (GrowthBook(), Flagd(), LaunchDarkly(), Unleash())
    return systems[FLAG_SYSTEMS.index(name)]
