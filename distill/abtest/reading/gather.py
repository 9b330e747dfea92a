"""Read sources into an experiment's results: open them, guess, read, and check."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from distill.abtest.observed import Observed
from distill.abtest.reading.cells.numbers import NotANumberError
from distill.abtest.reading.checks import findings
from distill.abtest.reading.checks.doubt import Case, weighed
from distill.abtest.reading.formats.sources import loaded, open_all, reading_errors
from distill.abtest.reading.guess.by_name import guess
from distill.abtest.reading.guess.companions import metric_layout
from distill.abtest.reading.guess.reshaping import reshaped
from distill.abtest.reading.names import MEASURES
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.read.sources import Laid, Metric, observed_in, read_metric
from distill.abtest.reading.suggesting import suggesting_what_works
from distill.base.messages import opt
from distill.errors import AmbiguousError, DistillError, collecting
from distill.stats.checks import READING, RETURNING_USERS, Check
from distill.stats.results import Results

Trial = Callable[[Observed, dict[str, Any]], object]


def read_results(
    sources: Sequence[Any],
    options: ReadOptions,
    arms: Sequence[str] = (),
    metrics: Mapping[str, str] | None = None,
    *,
    sketch: bool = False,
    usual: Mapping[str, str] | None = None,
    trial: Trial | None = None,
) -> Observed:
    """One experiment's sums, and the checks on how they were read.

    Args:
        arms: names that the user has said are arms.
        metrics: the other columns to read, each with its use: "guardrail" or "metric".
        sketch: whether to keep a sketch of the users' ids.
        usual: the columns of earlier files, by role. They are taken if these files have them.
        trial: what the caller will do with the sums, given the options that are changed. A reading for
            which it raises an error is never suggested.

    Raises:
        AmbiguousError: with the likeliest options that do give an answer, if there are any.
    """
    contents = loaded(sources)

    def attempt(options: ReadOptions, arms: Sequence[str], *, suggested: bool) -> Observed:
        tables, said = collecting(lambda: open_all(contents, options))
        with reading_errors(tables[0].name):
            count = options.count or (usual or {}).get("count")
            tables = [reshaped(table, options, count, metrics or ()) for table in tables]
            options = _as_usual([*map(Profile, tables)], replace(options, test=None), usual or {})
            profiles = [Profile(table, options) for table in tables]
            outcome, observed = _read(profiles, options, arms, metrics or {}, sketch=sketch)
            case = Case(outcome, observed.results, suggested=suggested)
            doubts = weighed(findings(case), case, partial(_reread, profiles, options, arms))
        warnings = [Check(READING, "warning", message) for message in said]
        return replace(observed, checks=(*warnings, *observed.checks, *doubts))

    def try_out(changes: dict[str, Any]) -> None:
        observed = attempt(options.changed(changes), changes.get("arms", arms), suggested=True)
        if len(observed.results.arms) < 2:
            raise DistillError("there is nothing to compare")
        if trial:
            trial(observed, changes)

    with suggesting_what_works(try_out):
        return attempt(options, arms, suggested=False)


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
    *,
    sketch: bool = False,
) -> tuple[Metric, Observed]:
    """Guess and read: the outcome's rows, and every metric's sums. One of several tables may be an arm."""
    alone = len(tables) == 1
    laid = [guess(t, options, arms, needs_arm=alone or bool(t.obvious("arm"))) for t in tables]
    outcome = read_metric(laid, options, arms, sketch=sketch)
    others = {name: _other_metric(laid, options, arms, name, use) for name, use in uses.items()}
    observed = observed_in(outcome, others)
    checks = list(outcome.ledger.checks)
    for other in others.values():
        checks += [check for check in other.ledger.checks if check.name != RETURNING_USERS]
    formulas = [f"{uses[name]} {each.ledger.formula()}" for name, each in others.items()]
    reading = outcome.ledger.reading(len(observed.results.strata), formulas)
    return outcome, replace(observed, reading=reading, checks=tuple(checks))


def _reread(
    tables: list[Profile], options: ReadOptions, arms: Sequence[str], changes: Mapping[str, Any]
) -> Results | None:
    try:
        return _read(tables, options.changed(changes), arms, {})[1].results
    except DistillError:
        return None


def _other_metric(
    laid: Laid, options: ReadOptions, arms: Sequence[str], name: str, use: str
) -> Metric:
    if any(len(layouts) > 1 for layouts in laid):
        raise DistillError(f"{opt[use]} needs an arm column; it cannot read arms side by side")
    plain = replace(options, success=None, missing=None, cap=None, floor=None, percent=False)
    try:
        return read_metric([[metric_layout(each[0], name, use)] for each in laid], plain, arms)
    except AmbiguousError as error:
        if isinstance(error.__cause__, NotANumberError):  # --success is for the outcome alone
            raise DistillError(f"{error.__cause__.message}, and {opt[use]} needs numbers") from None
        raise
