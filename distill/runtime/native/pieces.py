"""The pieces of C that a policy and its advice share."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Literal

import numpy as np

from distill.base.arrays import Array
from distill.errors import DistillError
from distill.runtime.native.program import C_TYPES, UnsupportedError, require

# Loosely, since the manifest's vectors and this code each round float32 in their own way.
_TOLERANCE = 1e-4
AGREE = f"""
KERNEL int agree(const double *x, const double *y, size_t n) {{
  EACH(i, n) if (!(x[i] - y[i] <= {_TOLERANCE} && y[i] - x[i] <= {_TOLERANCE})) return 0;
  return 1;
}}
"""


@contextmanager
def compiling(folder: Path) -> Iterator[None]:
    """A graph that is not distill's may fail in any way."""
    try:
        yield
    except DistillError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError) as error:
        reason = f"it has {error}" if isinstance(error, UnsupportedError) else "it is not distill's"
        raise DistillError(f"cannot compile {folder}: {reason}") from error


def template(name: str) -> str:
    return (files("distill.runtime.native") / name).read_text("utf-8")


def preamble(header: str, *, loops: Literal["KERNEL", "APART"]) -> str:
    """A few loops are faster inline, as kernels. Many are kept apart, so that the code stays small."""
    includes = f'#include "{header}"\n\n#include <float.h>\n#include <stdint.h>\n'
    return f"{includes}\n#define LOOP {loops}\n\n{template('kernels.c')}"


def signature(name: str, parameters: str) -> str:
    opening = f"int {name}("
    return textwrap.fill(f"{opening}{parameters})", 100, subsequent_indent=" " * len(opening))


def constant_array(name: str, values: Array) -> str:
    """Each number in the fewest digits that give it back exactly."""
    require(not np.isnan(values).any() and len(values), "a constant that is not a number")
    kind = C_TYPES[values.dtype.name]
    suffix = "f" if kind == "float" else ""
    numbers = ", ".join(f"{value!s}{suffix}" for value in values)
    numbers = numbers.replace(f"inf{suffix}", "ENDLESS")
    numbers = textwrap.fill(numbers, 100, subsequent_indent="  ", break_on_hyphens=False)
    return f"{'ALIGNED ' if len(values) >= 16 else ''}static const {kind} {name}[] = {{{numbers}}};"
