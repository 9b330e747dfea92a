"""Any sequence of steps, repeats, corrections, renames and undos ends as its final data do at once."""

import copy
import warnings

import polars as pl
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import distill
from distill.abtest.decision import situation
from distill.abtest.log.format import from_document, to_document
from distill.abtest.log.steps import advance, decision_of, undo

PLANNED, SIZE = 300_000, 3000
WEEKS = st.lists(st.tuples(st.integers(901, 1099), st.integers(40, 130)), min_size=3, max_size=3)


def frame(weeks, names, *, first=0, dated=True):
    rows = [
        (f"2031-01-{first + week + 1:02}", name, *cell)
        for week, cells in enumerate(weeks)
        for name, cell in zip(names, cells, strict=True)
    ]
    table = pl.DataFrame(rows, ["date", "arm", "users", "clicks"], orient="row")
    return table if dated else table.drop("date")


def running(weeks):
    return [
        [tuple(map(sum, zip(*cells, strict=True))) for cells in zip(*weeks[: at + 1], strict=True)]
        for at in range(len(weeks))
    ]


@pytest.mark.parametrize("kind", ["dated", "undated", "running"])
def test_a_log_ends_as_its_final_data_do(kind, monkeypatch):
    # Only a log knows which look came first after a batch's end, so here no look counts as planned.
    monkeypatch.setattr(situation, "shift_of_the_line", lambda _, is_planned: 0.0 * is_planned)

    class Analyst(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            self.steps, self.weeks, self.names, self.earlier, self.last = (
                [],
                [],
                ["a", "b", "c"],
                [],
                None,
            )
            self.step(
                None,
                arms=self.names[:],
                control="a",
                batch_size=SIZE,
                budget=PLANNED,
                cumulative=kind == "running",
            )

        def step(self, results, then=None, **options):
            steps, _ = advance(self.steps, [] if results is None else [results], options)
            if len(steps) > len(self.steps):
                self.earlier.append(then)
            self.steps, self.last = from_document("log", to_document(steps)), results

        def now(self):
            return copy.deepcopy((self.weeks, self.names))

        def export(self, week):
            weeks = running(self.weeks) if kind == "running" else self.weeks
            return frame([weeks[week]], self.names, first=week, dated=kind == "dated")

        def is_new(self, cells):
            """Equal counts in undated files are taken for a correction, and are tested apart."""
            then = [week for state in [*self.earlier[1:], self.now()] for week in state[0]]
            return all([n for n, _ in week] != [n for n, _ in cells] for week in then)

        @rule(cells=WEEKS, whole=st.booleans())
        def next_week(self, cells, whole):
            if self.is_new(cells):
                then = self.now()
                self.weeks.append(cells)
                self.step(
                    frame(self.weeks, self.names)
                    if whole and kind == "dated"
                    else self.export(len(self.weeks) - 1),
                    then,
                )

        @precondition(lambda self: self.last is not None)
        @rule()
        def repeat(self):
            steps = len(self.steps)
            self.step(self.last)
            assert len(self.steps) == steps

        @precondition(lambda self: self.weeks)
        @rule(cells=WEEKS, week=st.integers(0, 20))
        def correct(self, cells, week):
            if self.is_new(cells):
                then, week = (
                    self.now(),
                    week % len(self.weeks) if kind == "dated" else len(self.weeks) - 1,
                )
                self.weeks[week] = cells
                self.step(self.export(week), then, replace=True)

        @rule(arm=st.integers(0, 2))
        def rename(self, arm):
            then, old = self.now(), self.names[arm]
            self.names[arm] += "x"
            self.step(None, then, rename={old: self.names[arm]})

        @precondition(lambda self: len(self.steps) > 1)
        @rule()
        def take_back(self):
            (self.steps, _), (self.weeks, self.names), self.last = (
                undo(self.steps),
                self.earlier.pop(),
                None,
            )

        @invariant()
        def agrees(self):
            seen = sum(count for week in self.weeks for count, _ in week)
            data = frame(running(self.weeks) if kind == "running" else self.weeks, self.names)
            at_once = distill.advise(
                data if self.weeks else None,
                arms=self.names,
                control=self.names[0],
                batch_size=SIZE,
                budget=PLANNED - seen,
                cumulative=kind == "running",
                as_is=kind != "running",
            )
            for ours, theirs in zip(
                decision_of(self.steps)[1].to_dict()["arms"], at_once.to_dict()["arms"], strict=True
            ):
                assert {k: v for k, v in ours.items() if v != {}} == pytest.approx(
                    {k: v for k, v in theirs.items() if v != {}}, abs=1e-6
                )

    with warnings.catch_warnings(action="ignore", category=distill.DistillWarning):
        run_state_machine_as_test(
            Analyst, settings=settings(max_examples=12, stateful_step_count=10)
        )
