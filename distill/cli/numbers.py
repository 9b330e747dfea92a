"""Flags that take a number."""

from typing import Any

from typer import BadParameter, Option

from distill.base.kinds import Kind
from distill.base.parsing import real, whole


def number_option(
    *names: str, kind: type, within: tuple[float, float] | None = None, **settings: Any
) -> Any:
    """A flag that takes a whole number if `kind` is int, and else any number."""

    def parse(text: str) -> float:
        try:
            value = whole(text) if kind is int else real(text)
        except ValueError:
            example = (
                "a whole number, such as 20,000" if kind is int else "a number, such as 0.2 or 20%"
            )
            raise BadParameter(f"{text!r} is not {example}") from None
        if fault := Kind(kind, within=within).fault(value):
            raise BadParameter(f"it {fault}")
        return value

    settings["metavar"] = settings.get("metavar") or ("N" if kind is int else "F")
    return Option(*names, parser=parse, **settings)
