"""Windows for rows by the day on which their units were first seen."""

from dataclasses import replace

import numpy as np

from distill.abtest.observed import Clock, Observed
from distill.abtest.reading.clock.windows import ALIKE_IN_AGE
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.spans import last_day_ends, spans_of
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.errors import DistillError
from distill.stats.checks import ROWS_LEFT_OUT, Check
from distill.stats.results import Results


def with_open_days_pending(observed: Observed, options: ReadOptions, name: str) -> Observed:
    """A day counts once the window of its last unit has closed. `name` is the table's."""
    assert observed.reading is not None
    window, given, results = options.window_length, options.exported_at, observed.results
    title = observed.reading.columns.get("batch", "")
    if window and observed.is_clustered:
        raise DistillError(
            f"{opt.window} with {opt.cluster} needs each unit's id and time; name the id with {opt.unit}"
        )
    spans = spans_of(results.strata, title, options.date_order)
    if window and results.units.any() and (spans is None or observed.running):
        has = "has running totals" if observed.running else "has no dates"
        raise DistillError(
            f"{opt.window} needs the date on which units were first seen, and {name} {has}; name that "
            f"column with {opt.batch}, or give exposures with {opt.events}"
        )
    if spans is None:
        return observed
    as_of = given.replace(tzinfo=None) if given else last_day_ends(spans)
    if (later := np.array([span.start > as_of for span in spans])).any():
        message = (
            f"{name}: left out the days from {results.strata[later.argmax()]}, after {opt.as_of}"
        )
        observed = observed.mapped(lambda sums: sums.only(~later[:, None]))
        observed = replace(
            observed, checks=(*observed.checks, Check(ROWS_LEFT_OUT, "warning", message))
        )
    if not window:
        return replace(observed, clock=Clock(as_of, bool(given)))
    closes = [span.end + window for span in spans]
    is_open = np.array([each > as_of for each in closes])[:, None]
    waiting = observed.results.count * is_open
    until = max(
        (each for each, row in zip(closes, waiting, strict=True) if row.any()), default=None
    )
    return replace(
        _with_pending(observed, is_open),
        clock=Clock(as_of, bool(given), window, until),
        checks=(*observed.checks, ALIKE_IN_AGE),
    )


def _with_pending(observed: Observed, is_open: Array) -> Observed:
    """The units of the strata in a mask, [strata, 1], become pending ones."""
    results, segments = observed.results, observed.segments
    waiting = results.count * is_open
    return replace(
        observed.mapped(lambda sums: sums.only(~is_open)),
        pending=Results.of(results.arms, waiting, 0 * waiting, strata=results.strata),
        segments=segments and replace(segments, sums=_with_pending(segments.sums, is_open)),
    )
