"""An option's value from text. Numbers may be written as the tool prints them: 20,000 and 20%."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import Any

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


def several(kind: Kind, texts: Sequence[str]) -> Any:
    """An option's several values, in the form of its metavar: ARM, A,B, F,F, COL=TEXT or ARM=F.

    Raises:
        ValueError: with how to write them.
    """
    item: Callable[[str], Any] = real if kind.item is float else str
    try:
        if kind.with_commas:
            return [item(cell) for row in csv.reader(texts, skipinitialspace=True) for cell in row]
        if kind.holder is Sequence:
            return texts
        # The side that is free text may hold an equals sign of its own.
        split = str.split if kind.names and kind.item is str else str.rsplit
        mapping = {key: item(value) for key, value in (split(text, "=", 1) for text in texts)}
        if len(mapping) < len(texts):
            raise ValueError
        return mapping
    except (ValueError, csv.Error):
        hint = "" if kind.with_commas else ", each name once"
        hint += ", where F is a number" if item is real else ""
        raise ValueError(f"write it as {kind.metavar}{hint}") from None
