"""The advice, and its machine-readable forms."""

import csv
import io
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distill.abtest import flags
from distill.abtest.answer import markup
from distill.abtest.answer.figures import AdviceFigures, SegmentAdvice
from distill.abtest.answer.figures import ArmAdvice as ArmAdvice  # older pickles name them here
from distill.abtest.answer.figures import MetricFigures as MetricFigures
from distill.abtest.decision.flagging import flag_change, within_a_flags_cap
from distill.base.arrays import Floats
from distill.base.frames import HasRows, polars_types
from distill.base.messages import Parts, as_keywords, mentions_in, message_of, opt, worded
from distill.base.text import as_cell, listed, quoted
from distill.errors import DistillError
from distill.stats.constraints import Constraints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Programs may read columns by position, so these follow those of the other metrics.
_LAST_COLUMNS = ("probability_beats_control", "expected_lift", "expected_difference")


@dataclass(frozen=True, kw_only=True)
class Advice(AdviceFigures, HasRows):
    """The next batch's split, what is believed so far, and the verdict."""

    _constraints: Constraints = field(repr=False, compare=False)
    _last_split: list[float] | None = field(repr=False, compare=False)
    _max_move: float | None = field(default=None, repr=False, compare=False)
    _mentions: dict[str, Parts] | None = field(default=None, repr=False, compare=False)
    # Each segment's limits and last split.
    _by_segment: tuple[Constraints, Floats] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        """Notes and checks name options as flags. A notebook and the page word them from the parts."""
        found = mentions_in([*self.notes, *(check.message for check in self.checks)])
        vars(self).update(self._said(worded), _mentions=found | (self._mentions or {}))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no segments and no factors."""
        vars(self).update({"segments": [], "factors": []} | state)

    def _said(self, reword: Callable[[str], str]) -> dict[str, Any]:
        said = ((check, reword(check.message)) for check in self.checks)
        checks = [x if text == x.message else replace(x, message=text) for x, text in said]
        return {"notes": [*map(reword, self.notes)], "checks": checks}

    def _suggested(self, name: str) -> dict[str, Any]:
        """The options, with their values, that a check's warning names."""
        said = [
            each.message for each in self.checks if (each.name, each.state) == (name, "warning")
        ]
        parts = (part for message in said for part in (self._mentions or {}).get(message, ()))
        mentions = (part.items() for part in parts if isinstance(part, dict))
        return {key: value for each in mentions for key, value in each if value is not None}

    def to_dict(self) -> dict[str, Any]:
        """What `distill allocate --format json` prints."""
        plain = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        reading = asdict(self.reading) if self.reading else None
        lists = ("arms", "checks", "segments", "factors")
        return plain | {x: [*map(asdict, getattr(self, x))] for x in lists} | {"reading": reading}

    def to_csv(self) -> str:
        """A row per arm. Text that a spreadsheet would run as a formula gets a leading '."""
        text, rows = io.StringIO(), self._rows()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        csv.writer(text, lineterminator="\n").writerow(map(as_cell, rows[0]))
        for row in rows:
            writer.writerow(as_cell(x) if isinstance(x, str) else x for x in row.values())
        return text.getvalue()

    def _rows(self) -> list[dict[str, Any]]:
        """Each arm's figures, flat. Those of another metric follow its name, as in `refunds.lift`.

        With segments, the whole test's rows have no `segment`, and each segment's follow.
        """
        rows, in_segments = [], ((arm, x.segment) for x in self.segments for arm in x.arms)
        for arm, segment in [*((arm, None) for arm in self.arms), *in_segments]:
            row = asdict(arm)
            states = [f"{column}: {state}" for column, state in arm.guardrails.items()]
            row["guardrails"] = "; ".join(states)
            last = {name: row.pop(name) for name in _LAST_COLUMNS}
            for column, figures in row.pop("metrics").items():
                row |= {f"{column}.{k}": value for k, value in figures.items() if k != "is_rate"}
            rows.append(row | last | ({"segment": segment} if self.segments else {}))
        return rows

    def _types(self, columns: Iterable[str]) -> dict[str, Any]:
        own = polars_types(SegmentAdvice) | polars_types(ArmAdvice)
        others = polars_types(MetricFigures)
        return {x: own[x] if x in own else others[x.rpartition(".")[2]] for x in columns}

    def weights(self, system: flags.FlagSystem, current: Any = None) -> dict[str, Any]:
        """The split as that flag system takes it, with an exact sum and the floors kept.

        It is a fragment, unless `current` is the flag's present JSON. That comes back whole, with
        only its weights changed, and `max_move` then holds for the users who really move.

        Where segments have their own splits, the weights are by segment, and so must `current` be.
        """
        return self.flag_change(system, current).document

    def returning_users_moved(self, system: flags.FlagSystem, current: Any = None) -> float | None:
        """The part of returning users whom `weights` sends to another arm, or None if unknown."""
        return self.flag_change(system, current).users_moved

    def plot(self) -> "Figure":
        """A matplotlib figure: each arm's interval, beside its share of the next batch."""
        from distill.abtest.answer.plot import figure_of

        return figure_of(self)

    def _repr_html_(self) -> str:
        parts = self._mentions or {}
        said = self._said(lambda text: worded(message_of(parts.get(text, [text])), as_keywords))
        return markup.advice_in_a_notebook(replace(self, **said))

    def _flag_changes_by_segment(self, system: flags.FlagSystem, current: Any) -> flags.Change:
        assert self._by_segment is not None
        (limits, last_splits), names = self._by_segment, [each.segment for each in self.segments]
        if current is not None and not (isinstance(current, dict) and {*current} <= {*names}):
            raise DistillError(
                f"{opt.current}: with {opt.per_segment}, give a JSON object with each segment's rule or "
                f"strategy under its name. The segments are {listed([*map(quoted, names)])}"
            )
        if current is not None and self._max_move is not None:
            raise DistillError(
                f"with {opt.per_segment}, {opt.max_move} cannot be held for {opt.current}"
            )
        arms, documents, moved, traffic = [arm.arm for arm in self.arms], {}, [], []
        caution = ""
        for at, each in enumerate(self.segments):
            if current is None or each.segment in current:
                shares = np.array([arm.allocation for arm in each.arms])
                own = Constraints(limits.floor[at], limits.fixed[at])
                flag = None if current is None else current[each.segment]
                change = flag_change(system, flag, arms, shares, own, last_splits[at].tolist())
                documents[each.segment], caution = change.document, change.caution or caution
                moved.append(change.users_moved)
                traffic.append(each.traffic)
        is_known = bool(moved) and None not in moved
        average = float(np.average(np.array(moved), 0, traffic)) if is_known else None
        return flags.Change(documents, average, caution=caution)

    def flag_change(self, system: flags.FlagSystem, current: Any) -> flags.Change:
        """A flag that the decision was told of has its split already. Another gets the same cap."""
        if self.per_segment and self.segments:
            return self._flag_changes_by_segment(system, current)
        arms, shares = [arm.arm for arm in self.arms], np.array([a.allocation for a in self.arms])
        limits = self._constraints
        if current is not None and self._max_move is not None and self._last_split:
            shares = within_a_flags_cap(system, current, arms, shares, limits, self._max_move)
        return flag_change(system, current, arms, shares, limits, self._last_split)
