"""Whether a step's options and files may enter the log. Each refusal names the flag that would do."""

from typing import Any

from distill.abtest.decision.options import Options
from distill.abtest.log.format import OUTCOME_ROLES
from distill.abtest.log.looks import among, with_names
from distill.abtest.log.overlaps import covers, require_new_units, require_the_same_calendar
from distill.abtest.log.state import State, window_of
from distill.abtest.observed import Observed
from distill.abtest.reading.names import folded
from distill.abtest.reading.read.spellings import plain_spelling
from distill.abtest.reading.scope import common_scope
from distill.base.messages import opt
from distill.base.text import clean_name, listed, quoted
from distill.base.times import duration, length_in_words
from distill.errors import DistillError

# Choosing these after seeing results would let a test be tried again and again.
_FIXED_BY_RESULTS = (
    *("control", "alpha", "minimize", "planned_units", "guardrail"),
    *("cumulative", "success", "covariate", "any_event", "cluster", "cost", "ongoing"),
    *("segment", "factor"),
)


def check_options(state: State, changes: dict[str, Any]) -> None:
    if changes.keys() & {"mu", "sigma"}:
        raise DistillError(
            f"a log keeps results; for {opt.mu} and {opt.sigma}, use `distill allocate`"
        )
    for old, new in (changes.get("rename") or {}).items():
        done = state.aliases.get(clean_name(old)) == clean_name(new)
        if not done and clean_name(old) not in (*state.arms, *state.columns.values()):
            raise DistillError(
                f"{opt.rename}: the arm {quoted(old)} is unknown; the arms are: {listed(state.arms)}"
            )
    state, defaults = state.with_options({"rename": changes.get("rename")}), Options()
    for name in _FIXED_BY_RESULTS if state.seen else ():
        old = state.settings.get(name, getattr(defaults, name))
        if changes.get(name, old) != old and not (name == "control" and old is None):
            hint = f", or if it only has a new name, pass {opt.rename}" if name == "control" else ""
            raise DistillError(
                f"{opt[name]} cannot change once there are results; start a new log with all of them{hint}"
            )
    if state.seen and state.settings.get("per_segment") and changes.get("per_segment") is False:
        raise DistillError(f"{opt.per_segment} cannot be turned off once there are results")
    window, asked = window_of(state.observed), changes.get("window")
    if window and asked and duration(asked, "window") != window:
        _require_no_outcomes_yet(state)
    for column, arm in state.failed:
        if arm in map(clean_name, changes.get("add") or ()):
            raise DistillError(
                f"{opt.add}: {quoted(arm)} has failed the guardrail on {column}; if those results were "
                f"wrong, correct them with {opt.replace}, and if it has been mended, give it a new name"
            )


def _require_no_outcomes_yet(state: State) -> None:
    window = window_of(state.observed)
    if window and state.observed and state.observed.results.units.any():
        raise DistillError(
            f"the log's {opt.window} is {length_in_words(window)}, and cannot change once there are "
            "results; start a new log with all of them"
        )


def under_known_names(new: Observed, state: State) -> tuple[Observed, list[str]]:
    """The results with old names and other spellings of the log's arms put right, and notes on that."""
    spellings = {plain_spelling(arm): arm for arm in state.arms if arm not in new.results.arms}
    strange = [arm for arm in new.results.arms if arm not in state.arms]
    names = {x: state.aliases.get(x) or spellings.get(plain_spelling(x), x) for x in strange}
    changed = {old: arm for old, arm in names.items() if old != arm}
    notes = [f"{quoted(old)} was read as the arm {quoted(arm)}." for old, arm in changed.items()]
    new = new.mapped(lambda results: with_names(results, names))
    if state.settings.get("arms") and (
        unknown := [arm for arm in new.results.arms if arm not in state.arms]
    ):
        missing = next((arm for arm in state.arms if arm not in new.results.arms), "OLD")
        raise DistillError(
            f"the arm {quoted(unknown[0])} is unknown to the log, which has: {listed(state.arms)}; if it is "
            f"new, name it with {opt.add}, and if it has a new name, "
            f"pass {opt.rename({missing: unknown[0]})}"
        )
    return new, notes


def check_results(new: Observed, state: State, changes: dict[str, Any]) -> None:
    """Refuse a file of another outcome or population, or one that would count units twice."""
    if state.observed is None:
        return
    dated, last = bool(new.results.strata), state.looks[-1]
    replacing, as_is = changes.get("replace"), bool(changes.get("as_is"))
    replaces_all = replacing and (
        covers(new, state) if dated else len(state.looks) == 1 and not last.dated
    )
    if not (replaces_all and not dated):
        _require_the_same_outcome(new, state)
    if not replaces_all:
        common_scope([("the log", state.scope), ("this file", new.scope)], as_is=as_is)
    if window_of(new) != window_of(state.observed):
        _require_no_outcomes_yet(state)
        if not covers(new, state):
            raise DistillError(
                f"a new {opt.window} changes what earlier days count, so it needs an export of everyone "
                "so far, by the same dates as the log's"
            )
    if (
        new.is_clustered
        and dated
        and not covers(new, state)
        and among(new.results.strata, state.observed.results.strata, state.date_order).any()
    ):
        raise DistillError(
            f"with {opt.cluster}, each cluster counts on its first date, so an export that overlaps the "
            "log must hold everything so far"
        )
    if replacing and not dated and state.to_replace(new) is None:
        raise DistillError(
            f"{opt.replace}: this file has no dates, and all of the log's results have; export it with them"
        )
    if new.running or as_is or (state.settings.get("cumulative") and dated):
        return
    if _has_batches(new, dated) != _has_batches(last.observed, last.dated):
        now, then = ("has", "had none") if dated else ("lacks", "had one")
        raise DistillError(
            f"this file {now} a batch or date column, and the log's last {then}, so they may hold the "
            f"same units; export it in the same way, or pass {opt.as_is} if all its units are new"
        )
    if dated:
        require_the_same_calendar(new, state, replacing=bool(replacing))
    elif not replacing:
        require_new_units(new, state)


def _has_batches(observed: Observed, dated: bool) -> bool:
    return dated or bool(observed.reading and "batch" in observed.reading.columns)


def _require_the_same_outcome(new: Observed, state: State) -> None:
    assert new.reading is not None
    columns = new.reading.columns
    for what, roles in (("outcome", OUTCOME_ROLES), ("count", ("count",))):
        then = next((state.columns[role] for role in roles if role in state.columns), None)
        now = next((columns[role] for role in roles if role in columns), None)
        # Arms side by side have lists of columns, which change with the arms.
        if then and now and not {*map(folded, then.split(","))} & {*map(folded, now.split(","))}:
            raise DistillError(
                f"the log's {what} is {quoted(then)}, and this file's is {quoted(now)}, so they cannot be "
                "added up; export the same column, or if only its name has changed, "
                f"pass {opt.rename({then: now})}"
            )
