"""Whether an export holds the units of an earlier one again.

With dates, the spans of time and the counts tell. With none, the figures do: a later export of the same
units differs from the first far less than a batch of new units would.

With two arms, a few new batches are questioned, and a copy that has grown by a few percent can pass.
With any number of arms, so can one that has grown by over a tenth.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from distill.abtest.observed import Observed
from distill.abtest.reading.exports import by_design, shared_strata
from distill.abtest.reading.spans import Span, spans_of
from distill.base.arrays import Array, ratio
from distill.base.text import counted, quoted
from distill.base.times import DAY
from distill.stats.results import Results

_SLIGHT = 0.1  # growth between two exports of one finished batch
_SHORT = 0.8  # of the batch size. With fewer units, a batch was probably exported before its end.
# The least likelihood ratios for a copy: where sizes speak against one, and where they speak for it.
_AGAINST_THE_ODDS, _WITH_THE_ODDS = 50.0, 0.05
_CLOSE = 0.3  # the chance that other units come as close to a count, at most


class Copy(NamedTuple):
    kind: Literal["totals", "batch"]
    of: int  # the last of the earlier batches that it holds
    why: str


def undated_copy(earlier: Sequence[Results], new: Results, batch_size: int) -> Copy | None:
    """What `new` holds again of the earlier batches, if anything. Each is one stratum."""
    arms = list(dict.fromkeys(arm for each in (*earlier, new) for arm in each.arms))
    new, batches = new.over(arms), [each.over(arms) for each in earlier]
    count = np.concatenate([each.count for each in batches])
    sums = np.concatenate([each.total for each in batches])
    units, last, has = new.units.sum(), len(batches) - 1, f"has {counted(new.units.sum(), 'unit')}"
    is_as_large = last and units <= (1 + _SLIGHT) * count.sum()
    if is_as_large and _odds_of_holding(count.sum(0), sums.sum(0), new) > _AGAINST_THE_ODDS:
        return Copy(
            "totals", last, f"{has}, with about the figures of the earlier batches together"
        )
    covers = (new.units >= count.sum(0)).all()
    if batch_size and covers and abs(units - count.sum() - batch_size) < abs(units - batch_size):
        return Copy(
            "totals", last, f"{has}, about the {count.sum():,.0f} so far and one more batch"
        )
    short = count[-1].sum()
    fills_it = short < _SHORT * batch_size and abs(units - batch_size) < (batch_size - short) / 2
    if fills_it and _odds_of_holding(count[-1], sums[-1], new) > _WITH_THE_ODDS:
        return Copy(
            "batch", last, f"{has}, and the one before, with {short:,.0f}, was far short of a batch"
        )
    for at in np.flatnonzero(~by_design(count) & (units <= (1 + _SLIGHT) * count.sum(1)))[::-1]:
        if _odds_of_holding(count[at], sums[at], new) > _AGAINST_THE_ODDS * len(batches):
            return Copy("batch", int(at), f"has nearly the very figures of batch {at + 1}")
    return None


def _odds_of_holding(count: Array, total: Array, new: Results) -> float:
    """The likelihood ratio of `new` holding these units, against its having others.

    The arms' shares and means differ by normal errors either way. If n of the m new units are the old
    ones, the variance is (m - n) / (m + n) of what it is otherwise. Late outcomes can move the means of
    the same units, so the shares alone may also decide.
    """
    now, ran = new.units, count > 0
    if not ran.any() or (now < count).any() or (new.binary and (new.total[0] < total).any()):
        return 0.0
    n, m = count.sum(), now.sum()
    part = max((m - n) / (m + n), 1e-5)

    def odds(chi_squared: float, freedom: int) -> float:
        return float(np.exp(min(50, -(freedom * np.log(part) + chi_squared * (1 / part - 1)) / 2)))

    shares = ratio((count / n - now / m) ** 2, now / m).sum() / (1 / n + 1 / m)
    freedom = 0 if by_design(now) else int(ran.sum()) - 1
    variance = ratio(np.nan_to_num(new.squares[0]), now)
    known = ran & (variance > 0)
    gap = (ratio(total, count) - ratio(new.total[0], now))[known]
    means = (gap**2 / variance[known] / (1 / count[known] + 1 / now[known])).sum()
    return max(odds(shares, freedom), odds(shares + means, freedom + int(known.sum())))


def chance_of_such_close_counts(
    old: Results, new: Results, date_order: str | None, *, may_be_planned: bool
) -> float:
    """That two tables of different units agree so well in the strata that they share.

    Outcomes are not compared, since late ones change them. Two Poisson counts of mean n differ by at
    most d with a chance of about (2 d + 1) / sqrt(4 pi n).

    Args:
        may_be_planned: whether counts that are round, even, or the same each day are to prove nothing.
    """
    ours, theirs = shared_strata(old, new, date_order)
    before, after = old.count[ours], new.over(old.arms).count[theirs]
    chances = ratio(2 * np.abs(after - before) + 1, np.sqrt(2 * np.pi * (before + after)))
    is_close = chances.max(1, initial=0) <= _CLOSE
    if not is_close[1:-1].all():  # the first and the last may be partial
        return 1.0
    if may_be_planned:
        firsts = np.unique(before, return_index=True, axis=0)[1]
        is_close &= np.isin(range(len(before)), firsts) & ~by_design(before)
    telling = chances[is_close]
    return float(telling.max(initial=0) ** np.count_nonzero(telling))


def other_calendar(old: Observed, new: Observed, date_order: str | None) -> tuple[str, str] | None:
    """A stratum of each whose spans overlap but differ, as a week and one of its days do."""
    spans = [spans_of(x.results.strata, _title(x), date_order) for x in (old, new)]
    if spans[0] is None or spans[1] is None or old.running or new.running:
        return None
    ours = sorted(zip(spans[0], range(len(spans[0])), strict=True))
    starts, units = [span.start for span, _ in ours], [x.traffic.sum(-1) for x in (old, new)]
    # A lone date may stand for any length of time.
    is_sure = all(len(x) > 1 or x[0].end - x[0].start > DAY for x in (spans[0], spans[1]))
    for at, span in enumerate(spans[1]):
        first = max(0, bisect_right(starts, span.start) - 1)
        for known, place in ours[first : first + 2]:
            if known.start == span.start and units[0][place] == units[1][at]:
                return None
            lengths = {each.end - each.start for each in (known, span)}
            differ = known.start != span.start or (is_sure and len(lengths) > 1)
            if differ and max(lengths) >= DAY and known.start < span.end and span.start < known.end:
                return _in_words(old.results.strata[place], known), _in_words(
                    new.results.strata[at], span
                )
    return None


def _title(observed: Observed) -> str:
    return observed.reading.columns.get("batch", "") if observed.reading else ""


def _in_words(label: str, span: Span) -> str:
    days = (span.end - span.start).days
    period = "time" if not days else "day" if days == 1 else "week" if days == 7 else "month"
    return f"the {period} of {quoted(label)}"
