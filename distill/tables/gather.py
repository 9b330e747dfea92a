"""Read sources into an experiment's results: open them, guess, read, and check."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from distill.errors import AmbiguousError, DistillError, collecting
from distill.experiment.checks import READING, RETURNING_USERS, Check
from distill.experiment.observed import Observed
from distill.experiment.results import Results
from distill.tables import names
from distill.tables.account import account
from distill.tables.cells.numbers import NotANumberError
from distill.tables.checks import findings
from distill.tables.checks.doubt import weighed
from distill.tables.formats.sources import loaded, open_all, reading_errors
from distill.tables.guess.by_name import guess
from distill.tables.guess.failures import with_count
from distill.tables.guess.long_form import widened
from distill.tables.guess.metrics import metric_layout
from distill.tables.guess.transposed import turned
from distill.tables.options import ReadOptions
from distill.tables.read.sources import Laid, Metric, observed_in, read_metric
from distill.tables.table import Table

_MOST_TRIES = 12  # readings that are tried in search of one to suggest


def read_results(
    sources: Sequence[Any],
    options: ReadOptions,
    arms: Sequence[str] = (),
    metrics: Mapping[str, str] | None = None,
    *,
    sketch: bool = False,
    usual: Mapping[str, str] | None = None,
    trial: Callable[[Observed, Any], object] | None = None,
) -> Observed:
    """One experiment's sums, and the checks on how they were read.

    Args:
        arms: names that the user has said are arms.
        metrics: the other columns to read, each with its use: "guardrail" or "metric".
        sketch: whether to keep a sketch of the users' ids.
        usual: the columns of earlier files, by role. They are taken if these files have them.
        trial: what the caller will do with the sums and the options. A reading for which it raises
            an error is never suggested.

    Raises:
        AmbiguousError: with the likeliest options that do give an answer, if there are any.
    """
    contents = loaded(sources)

    def attempt(options: ReadOptions, arms: Sequence[str]) -> Observed:
        tables, said = collecting(lambda: open_all(contents, options))
        with reading_errors(tables[0].name):
            count = options.count or (usual or {}).get("count")
            tables = [turned(widened(table, options), options) for table in tables]
            tables = [with_count(table, count, options.decimal) for table in tables]
            options = _as_usual(tables, replace(options, test=None), usual or {})
            observed = _checked(tables, options, arms, metrics or {}, sketch)
        return replace(
            observed, checks=(*(Check(READING, "warning", each) for each in said), *observed.checks)
        )

    def works(changes: Mapping[str, Any]) -> bool:
        other = options.changed(changes)
        observed = attempt(other, changes.get("arms", arms))
        if trial:
            collecting(lambda: trial(observed, other))
        return len(observed.results.arms) > 1

    try:
        return attempt(options, arms)
    except AmbiguousError as error:
        error.suggestions = _first_that_works(works, error.suggestions)
        raise


def _as_usual(tables: list[Table], options: ReadOptions, usual: Mapping[str, str]) -> ReadOptions:
    """Dates and ids are found afresh, since naming them changes how strictly they are read."""
    named = {role for role in names.ROLES if getattr(options, role) is not None}
    roles = ["arm", *(names.MEASURES if named.isdisjoint(names.MEASURES) else ())]
    wanted = {role: usual[role] for role in roles if role in usual and role not in named}
    fits = all(
        len(names.matches(table, title)) == 1 for table in tables for title in wanted.values()
    )
    return replace(options, **wanted) if fits else options  # type: ignore[arg-type]


def _guessed(tables: list[Table], options: ReadOptions) -> Laid:
    return [
        (
            table,
            guess(table, options, needs_arm=len(tables) == 1 or bool(names.obvious(table, "arm"))),
        )
        for table in tables
    ]


def _checked(
    tables: list[Table],
    options: ReadOptions,
    arms: Sequence[str],
    metrics: Mapping[str, str],
    sketch: bool,
) -> Observed:
    laid = _guessed(tables, options)
    outcome = read_metric(laid, options, arms, sketch=sketch)
    others = {
        title: _other_metric(laid, options, arms, title, use) for title, use in metrics.items()
    }
    observed = observed_in(outcome, others)

    def reread(changes: Mapping[str, Any]) -> Results | None:
        try:
            other = options.changed(changes)
            return observed_in(read_metric(_guessed(tables, other), other, arms), {}).results
        except DistillError:
            return None

    doubts = weighed(findings(outcome, observed.results), observed.results, reread, options)
    checks = [
        check
        for each in (outcome, *others.values())
        for check in each.ledger.checks
        if each is outcome or check.name != RETURNING_USERS
    ]
    reading = account(
        outcome.ledger,
        observed.results,
        [(metrics[title], each.ledger) for title, each in others.items()],
    )
    return replace(observed, reading=reading, checks=(*checks, *doubts))


def _other_metric(
    laid: Laid, options: ReadOptions, arms: Sequence[str], title: str, use: str
) -> Metric:
    if any(len(layouts) > 1 for _, layouts in laid):
        raise DistillError(f"--{use} needs an arm column; it cannot read arms side by side")
    own = [
        (table, [metric_layout(table, layouts[0], title, f"--{use}")]) for table, layouts in laid
    ]
    plain = replace(options, success=None, missing=None, cap=None, floor=None, percent=False)
    try:
        return read_metric(own, plain, arms)
    except AmbiguousError as error:
        if isinstance(error.__cause__, NotANumberError):  # --success is for the outcome alone
            raise DistillError(f"{error.__cause__}, and --{use} needs numbers") from None
        raise


def _first_that_works(
    works: Callable[[Mapping[str, Any]], bool], suggestions: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """The first suggestion that gives an answer, with those for any further doubt that it meets."""
    waiting = list(suggestions)
    for _ in range(_MOST_TRIES):
        if not waiting:
            break
        changes = waiting.pop(0)
        try:
            if works(changes):
                return [changes]
        except AmbiguousError as error:
            waiting[:0] = [ReadOptions.together(changes, more) for more in error.suggestions[:2]]
        except DistillError:
            continue
    return []
