"""Read sources into an experiment's results: open them, guess, read, and check."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from distill.abtest.observed import Observed, Scope
from distill.abtest.reading.cells.numbers import NotANumberError
from distill.abtest.reading.checks import findings
from distill.abtest.reading.checks.doubt import Case, weighed
from distill.abtest.reading.clock.events import with_events
from distill.abtest.reading.clock.first_days import with_open_days_pending
from distill.abtest.reading.clock.prepared import Prepared
from distill.abtest.reading.clock.query_result import is_a_query_result, query_result
from distill.abtest.reading.crossing import with_factors_crossed
from distill.abtest.reading.formats.sources import (
    is_a_frame,
    loaded,
    name_of,
    open_all,
    reading_errors,
)
from distill.abtest.reading.guess.by_name import guess
from distill.abtest.reading.guess.companions import metric_layout
from distill.abtest.reading.guess.reshaping import reshaped
from distill.abtest.reading.guess.two_tables import as_events
from distill.abtest.reading.names import MEASURES
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.plain.one_test import plain_results
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.read.merging import observed_in
from distill.abtest.reading.read.sources import Laid, Metric, read_metric
from distill.abtest.reading.scope import common_scope, scope_of
from distill.abtest.reading.suggesting import suggesting_what_works
from distill.abtest.reading.table import FRAME, Table
from distill.abtest.reading.traits import losses_in
from distill.base.messages import opt
from distill.base.text import listed
from distill.base.times import length_in_words, moment_in_words
from distill.errors import AmbiguousError, DistillError, collecting
from distill.stats.checks import READING, RETURNING_USERS, Check
from distill.stats.clusters import by_row
from distill.stats.results import Results

Trial = Callable[[Observed, dict[str, Any]], object]


def read_results(
    sources: Sequence[Any],
    options: ReadOptions,
    arms: Sequence[str] = (),
    metrics: Mapping[str, str] | None = None,
    *,
    events: Sequence[Any] = (),
    sketch: bool = False,
    usual: Mapping[str, str] | None = None,
    trial: Trial | None = None,
) -> Observed:
    """One experiment's sums, and the checks on how they were read.

    Args:
        arms: names that the user has said are arms.
        metrics: the other columns to read, each with its use: "guardrail" or "metric".
        events: sources of outcomes. The other sources then hold the exposures.
        sketch: whether to keep a sketch of the users' ids.
        usual: the columns of earlier files, by role. They are taken if these files have them.
        trial: what the caller will do with the sums, given the options that are changed. A reading for
            which it raises an error is never suggested.

    Raises:
        AmbiguousError: with the likeliest options that do give an answer, if there are any.
    """
    options = options.with_cost_as_count()
    contents, event_contents = loaded(sources), loaded(events)
    if len(sources) == 1 and is_a_frame(sources[0]) and not (events or sketch or metrics):
        with reading_errors(FRAME):
            if plain := plain_results(open_all(sources, options)[0], options, arms):
                return plain

    def attempt(
        options: ReadOptions, arms: Sequence[str], moved: Sequence[str] = (), *, suggested: bool
    ) -> Observed:
        """`moved` names the sources that are to be read as events."""
        results = [each for each in contents if name_of(each) not in moved]
        joined = [*event_contents, *(each for each in contents if name_of(each) in moved)]
        (tables, outcomes), said = collecting(
            lambda: [open_all(x, options) for x in (results, joined)]
        )
        outcomes = [
            replace(x, name="the frame of events") if x.name == FRAME else x for x in outcomes
        ]
        with reading_errors(tables[0].name):
            tables, outcomes, options = with_factors_crossed(tables, outcomes, options)
            prepared = _prepared(tables, outcomes, options, metrics or {}, arms, sketch=sketch)
            if prepared:
                own = prepared.options(options)
                profiles = [Profile(replace(prepared.table, joins_spellings=not options.as_is))]
            else:
                count = options.count or (usual or {}).get("count")
                tables = [reshaped(table, options, count, metrics or ()) for table in tables]
                own = _as_usual([*map(Profile, tables)], replace(options, test=None), usual or {})
                profiles = [Profile(table, own) for table in tables]
            outcome, observed = _read(
                profiles, own, arms, metrics or {}, prepared, sketch=sketch, traits=not suggested
            )
            case = Case(outcome, by_row(observed.results), suggested=suggested)
            reread = partial(_reread, profiles, own, arms)
            doubts = weighed(findings(case), case.results, case.sign, reread)
            observed = replace(observed, losses=losses_in(outcome, observed.results, case.sign))
        warnings = [Check(READING, "warning", message) for message in said]
        observed = replace(observed, checks=(*warnings, *observed.checks, *doubts))
        if observed.clock is None and (options.window or options.as_of):
            observed = with_open_days_pending(observed, options, tables[0].name)
        return _with_the_window_said(observed)

    def try_out(changes: dict[str, Any]) -> None:
        changes = dict(changes)
        moved = changes.pop("events", ())
        observed = attempt(
            options.changed(changes), changes.get("arms", arms), moved, suggested=True
        )
        if len(observed.results.arms) < 2:
            raise DistillError("there is nothing to compare")
        if trial:
            trial(observed, changes)

    with suggesting_what_works(try_out):
        try:
            return attempt(options, arms, suggested=False)
        except DistillError as error:
            if len(contents) > 1 and not events:
                _suggest_events(error, contents, options)
            raise


def _suggest_events(error: DistillError, contents: list[Any], options: ReadOptions) -> None:
    """Raise the error again with the options for a join, if the files seem to be of two kinds."""
    tables, _ = collecting(partial(open_all, contents, options))
    with reading_errors(tables[0].name):
        joined = len(tables) == len(contents) and as_events(tables, options)
    if joined:
        others = error.suggestions if isinstance(error, AmbiguousError) else []
        kind = f"{listed(joined['events'], 3)} may hold the outcomes of the other file; see {opt.events}"
        raise AmbiguousError(
            f"{error.message.removesuffix('.')}. {kind}", joined, *others
        ) from None


def _prepared(
    tables: list[Table],
    events: list[Table],
    options: ReadOptions,
    metrics: Mapping[str, str],
    arms: Sequence[str],
    *,
    sketch: bool,
) -> Prepared | None:
    """One plain table for exposures with events, or for the result of `distill sql`."""
    if any(map(is_a_query_result, tables)):
        if len(tables) > 1 or events:
            raise DistillError(
                "the result of `distill sql` holds everyone so far; give the latest, alone"
            )
        if options.cluster:
            raise DistillError(
                f"the result of `distill sql` holds sums by day, and {opt.cluster} needs each cluster's own"
            )
        options.require_no_crossing("the result of `distill sql` holds sums by day and arm, so it")
        return query_result(tables[0], options, [*metrics])
    if options.covariate and options.covariate == options.value:  # its values before the exposure
        events = events or tables
    if events:
        return with_events(tables, events, options, metrics, arms, sketch=sketch)
    for name in ("any_event", "event_unit", "event_time"):
        if getattr(options, name):
            raise DistillError(f"{opt[name]} needs {opt.events}")
    return None


def _with_the_window_said(observed: Observed) -> Observed:
    clock, reading = observed.clock, observed.reading
    if not (reading and clock and clock.window):
        return replace(observed, pending=None)
    timing = f"window of {length_in_words(clock.window)}, as of {moment_in_words(clock.as_of)}"
    return replace(observed, reading=replace(reading, summary=f"{reading.summary}, {timing}"))


def _as_usual(tables: list[Profile], options: ReadOptions, usual: Mapping[str, str]) -> ReadOptions:
    """Dates and ids are found afresh, since naming them changes how strictly they are read."""
    roles = [] if options.arm else ["arm"]
    roles += [] if any(getattr(options, role) for role in MEASURES) else MEASURES
    wanted = {role: usual[role] for role in roles if role in usual}
    fits = all(len(table.matching(name)) == 1 for table in tables for name in wanted.values())
    return options.changed(wanted) if fits else options


def _read(
    tables: list[Profile],
    options: ReadOptions,
    arms: Sequence[str],
    uses: Mapping[str, str],
    prepared: Prepared | None = None,
    *,
    sketch: bool = False,
    traits: bool = False,
) -> tuple[Metric, Observed]:
    """Guess and read: the outcome's rows, and every metric's sums. One of several tables may be an arm."""
    alone = len(tables) == 1
    laid = [guess(t, options, arms, needs_arm=alone or bool(t.obvious("arm"))) for t in tables]
    outcome = read_metric(laid, options, arms, sketch=sketch, traits=traits)
    others = {name: _other_metric(laid, options, arms, name, use) for name, use in uses.items()}
    observed = observed_in(outcome, others)
    checks = list(outcome.ledger.checks)
    for other in others.values():
        checks += [check for check in other.ledger.checks if check.name != RETURNING_USERS]
    formulas = [f"{uses[name]} {each.ledger.formula()}" for name, each in others.items()]
    if prepared:
        outcome.ledger.rows = prepared.rows
        outcome.ledger.left_out.update(prepared.left_out)
        outcome.ledger.remarks += prepared.remarks
    reading = outcome.ledger.reading(len(observed.results.strata), formulas)
    observed = replace(observed, reading=reading, checks=tuple(checks), scope=_scope(outcome))
    return outcome, prepared.completed(observed) if prepared else observed


def _scope(outcome: Metric) -> Scope:
    """Where each table is an arm, a column such as "experiment" may name that arm."""
    options = outcome.ledger.options
    named = [(x.layout.profile.table.name, scope_of(x, options.where)) for x in outcome.parts]
    return common_scope(named, as_is=options.as_is or "arm" not in outcome.ledger.columns)


def _reread(
    tables: list[Profile], options: ReadOptions, arms: Sequence[str], changes: Mapping[str, Any]
) -> Results | None:
    """If that reading meets a doubt of its own, the likeliest answer to it is taken."""

    def read(options: ReadOptions) -> Results:
        return by_row(_read(tables, options, arms, {})[1].results)

    try:
        options = options.changed(changes)
        try:
            return read(options)
        except AmbiguousError as doubt:
            return read(options.changed(doubt.suggestions[0])) if doubt.suggestions else None
    except DistillError:
        return None


def _other_metric(
    laid: Laid, options: ReadOptions, arms: Sequence[str], name: str, use: str
) -> Metric:
    if any(len(layouts) > 1 for layouts in laid):
        raise DistillError(f"{opt[use]} needs an arm column; it cannot read arms side by side")
    plain = replace(options, success=None, missing=None, cap=None, floor=None, percent=False)
    try:
        layouts = [[metric_layout(each[0], name, use, options)] for each in laid]
        return read_metric(layouts, plain, arms)
    except AmbiguousError as error:
        if isinstance(error.__cause__, NotANumberError):  # --success is for the outcome alone
            raise DistillError(f"{error.__cause__.message}, and {opt[use]} needs numbers") from None
        raise
