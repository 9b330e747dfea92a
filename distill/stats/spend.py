"""Outcomes that are bought with money. Spend is counted in parts so small that each is a unit.

A part then seldom brings an outcome, so the outcomes' noise is Poisson's, whatever the currency.
"""

from dataclasses import replace

from distill.base.arrays import ratio
from distill.stats.results import Results

PARTS = 1_000_000  # of one unit of money
MOST_SPEND = 10**12  # its parts still fit a 64-bit integer
# Orders' worth of variance for each arm, so that one with none is not taken for certain.
_BORROWED = 4.0


def in_parts(results: Results) -> Results:
    """From sums whose count is spend."""
    count, total = results.count * PARTS, results.total
    if results.binary:
        return Results.of(results.arms, count, total, None, results.strata)
    squared = (results.squares + ratio(total**2, results.count)).clip(0)
    typical = ratio(*(x.sum((-2, -1), keepdims=True) for x in (squared, abs(total))))
    borrowed = _BORROWED * typical**2 * ratio(count, count.sum(-2, keepdims=True))
    return replace(results, count=count, products=(squared + borrowed)[None, None])
