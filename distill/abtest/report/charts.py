"""The readout's charts, as HTML and inline SVG that need no script. Callers escape users' text."""

import math
from collections.abc import Sequence
from itertools import pairwise

COLOURS = ("#1f5fbf", "#d9730d", "#1a8754", "#b5338a", "#7a52c7", "#0b8a9e", "#8a6d00", "#c23b33")
GREY, PALE = "#7d8590", "#d3d8e0"  # the control, and all the arms that have no colour


class Axis:
    """A range that ends on round numbers, with about four steps."""

    def __init__(self, values: Sequence[float]) -> None:
        low, high = min(values), max(values)
        rough = (high - low) / 4 or abs(high) / 4 or 1
        power = 10.0 ** math.floor(math.log10(rough))
        self.step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
        first, last = math.floor(low / self.step), math.ceil(high / self.step)
        self.ticks = [self.step * each for each in range(first, max(last, first + 1) + 1)]

    def at(self, value: float) -> float:
        """In percent of the axis."""
        return 100 * (value - self.ticks[0]) / ((self.ticks[-1] - self.ticks[0]) or 1)

    def label(self, value: float, *, percent: bool, signed: bool = False, sign: str = "%") -> str:
        scale = 100 if percent else 1
        places = min(12, max(0, -math.floor(math.log10(scale * self.step) + 1e-9)))
        plus = "+" if signed and value > 0 else ""
        return f"{plus}{scale * value + 0:,.{places}f}{sign if percent else ''}"


def interval(axis: Axis, ends: Sequence[float | None], kind: str) -> str:
    """An end that is None is unbounded, and runs to the edge."""
    or_edges = zip(ends, (0, 0, 100), strict=True)
    low, middle, high = (edge if end is None else axis.at(end) for end, edge in or_edges)
    return (
        f'<div class="track {kind}"><i class="zero" style="left:{axis.at(0):.2f}%"></i>'
        f'<i class="range" style="left:{low:.2f}%;width:{high - low:.2f}%"></i>'
        f'<i class="point" style="left:{middle:.2f}%"></i></div>'
    )


def ticks(axis: Axis, *, percent: bool, sign: str) -> str:
    labels = (
        f'<span style="left:{axis.at(tick):.2f}%">'
        f"{axis.label(tick, percent=percent, signed=True, sign=sign)}</span>"
        for tick in axis.ticks
    )
    return f'<div class="ticks">{"".join(labels)}</div>'


def lines(
    series: Sequence[tuple[str, Sequence[float | None]]], steps: Sequence[str], *, percent: bool
) -> str:
    """A line for each (colour, values). Positions are percentages, so the text keeps its size."""
    axis = Axis([value for _, values in series for value in values if value is not None])
    across = [100 * (index + 0.5) / len(steps) for index in range(len(steps))]
    parts = []
    for tick in axis.ticks:
        y = f"{100 - axis.at(tick):.2f}%"
        parts.append(f'<line x1="0" x2="100%" y1="{y}" y2="{y}" stroke="#e1e5eb"/>')
        label = axis.label(tick, percent=percent)
        parts.append(f'<text x="-6" y="{y}" dy="4" text-anchor="end">{label}</text>')
    every = math.ceil(len(steps) / 4)
    for x, step in list(zip(across, steps, strict=True))[::-every]:
        parts.append(f'<text x="{x:.2f}%" y="100%" dy="18" text-anchor="middle">{step}</text>')
    for colour, values in series:
        pairs = zip(across, values, strict=True)
        points = [(x, 100 - axis.at(value)) for x, value in pairs if value is not None]
        for (x1, y1), (x2, y2) in pairwise(points):
            ends = f'x1="{x1:.2f}%" y1="{y1:.2f}%" x2="{x2:.2f}%" y2="{y2:.2f}%"'
            parts.append(f'<line {ends} stroke="{colour}" stroke-width="2"/>')
        for x, top in points:
            parts.append(f'<circle cx="{x:.2f}%" cy="{top:.2f}%" r="3.5" fill="{colour}"/>')
    return f'<div class="plot"><svg role="img" aria-label="Estimates over time">{"".join(parts)}</svg></div>'


def stacked_bar(label: str, parts: Sequence[tuple[str, str, float]]) -> str:
    """One batch's split, from (name, colour, share)."""
    pieces = "".join(
        f'<span title="{name}: {share:.1%}" style="width:{100 * share:.2f}%;background:{colour}">'
        f"{f'{share:.0%}' if share >= 0.12 else ''}</span>"
        for name, colour, share in parts
        if share > 0
    )
    return f'<div class="split"><small>{label}</small><div class="bar">{pieces}</div></div>'
