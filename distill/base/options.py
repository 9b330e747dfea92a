"""How an option is defined once, for Python, the command line and HTTP alike."""

import inspect
from dataclasses import dataclass, field
from typing import Any, ClassVar

from distill.base.kinds import KINDS, Kind
from distill.base.messages import opt
from distill.errors import DistillError


def option(
    group: str, description: str, metavar: str | None = None, default: Any = None, **kind: Any
) -> Any:
    """`group` is its heading in the help, and `kind` what its type cannot say of its `Kind`."""
    about = {"help": description, "group": group, "kind": kind | {"metavar": metavar}}
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Fields that `option` made. Each value is checked against its kind."""

    kinds: ClassVar[dict[str, Kind]] = {}

    def __init_subclass__(cls) -> None:
        cls.kinds = {k: v for base in cls.__bases__[::-1] for k, v in vars(base)["kinds"].items()}
        for name, annotation in inspect.get_annotations(cls).items():
            kind = cls.kinds[name] = Kind.of(annotation, **vars(cls)[name].metadata["kind"])
            if kind.item is bool or kind.holder or kind.choices:
                KINDS[name] = kind

    def __post_init__(self) -> None:
        for name, kind in self.kinds.items():
            value = vars(self)[name]
            if (value is None and kind.optional) or (value is False and kind.item is bool):
                continue
            if fault := kind.fault(value):
                raise DistillError(f"{opt[name]} {fault}")
            if kind.item is int and kind.within:
                vars(self)[name] = int(value)  # 1e4 is a whole number too


@dataclass(frozen=True, kw_only=True)
class StageOptions(Declared):
    """What every stage of the advice is told."""

    minimize: bool = option("Goal", "Lower outcomes are better.", default=False)
    steady: bool = option(
        "What the rows mean", "The baseline does not move, so pool the batches.", default=False
    )
