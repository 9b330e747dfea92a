"""Numbers on the command line, written as the tool prints them: 20,000 and 20%."""

import re
from typing import Any

from typer import BadParameter, Option

from distill.base.kinds import Kind

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,_ \u00a0\u202f]\d{3})+(\.\d+)?")


def real(text: str | float) -> float:
    written = str(text).strip().replace("−", "-")
    digits = written.removesuffix("%").strip()
    if _GROUPED.fullmatch(digits):
        digits = re.sub(r"[^-+\d.]", "", digits)
    return float(f"{digits}e-2") if written.endswith("%") else float(digits)


def whole(text: str | int) -> int:
    value = real(text)
    if str(text).strip().endswith("%") or not value.is_integer():
        raise ValueError
    return int(value)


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
