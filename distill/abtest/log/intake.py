"""Whether a step's options and files may enter the log. Each refusal names the flag that would do."""

from dataclasses import replace
from typing import Any

from distill.abtest.decision.options import Options
from distill.abtest.log.format import OUTCOME_ROLES, sums_document
from distill.abtest.log.state import State, same_counts
from distill.abtest.observed import Observed
from distill.abtest.reading.cells.batches import numbering
from distill.abtest.reading.exports import by_design
from distill.abtest.reading.names import folded, period_named
from distill.abtest.reading.read.spellings import plain_spelling
from distill.base.messages import opt
from distill.base.text import clean_name, counted, listed, quoted
from distill.errors import AmbiguousError, DistillError
from distill.stats.results import Results

# Choosing these after seeing results would let a test be tried again and again.
_FIXED_BY_RESULTS = (
    *("control", "alpha", "minimize", "planned_units", "guardrail"),
    *("cumulative", "success", "covariate"),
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
    for column, arm in state.failed:
        if arm in map(clean_name, changes.get("add") or ()):
            raise DistillError(
                f"{opt.add}: {quoted(arm)} has failed the guardrail on {column}; if those results were "
                f"wrong, correct them with {opt.replace}, and if it has been mended, give it a new name"
            )


def under_known_names(new: Observed, state: State) -> tuple[Observed, list[str]]:
    """The results with old names and other spellings of the log's arms put right, and notes on that."""
    spellings = {plain_spelling(arm): arm for arm in state.arms if arm not in new.results.arms}
    strange = [arm for arm in new.results.arms if arm not in state.arms]
    names = {x: state.aliases.get(x) or spellings.get(plain_spelling(x), x) for x in strange}
    changed = {old: arm for old, arm in names.items() if old != arm}
    notes = [f"{quoted(old)} was read as the arm {quoted(arm)}." for old, arm in changed.items()]
    new = new.mapped(lambda results: results.renamed([names.get(arm, arm) for arm in results.arms]))
    if state.settings.get("arms") and (
        unknown := [arm for arm in new.results.arms if arm not in state.arms]
    ):
        missing = next((arm for arm in state.arms if arm not in new.results.arms), "OLD")
        raise DistillError(
            f"the arm {quoted(unknown[0])} is unknown to the log, which has: {listed(state.arms)}; if it is "
            f"new, pass it to {opt.add}, and if it has a new name, "
            f"pass {opt.rename({missing: unknown[0]})}"
        )
    return new, notes


def was_taken(new: Observed, state: State) -> bool:
    """Whether these very figures came before, in every metric."""

    def figures(observed: Observed, *, dated: bool) -> list[dict[str, Any]]:
        others = (observed.metrics.get(column, Results.empty()) for column in new.metrics)
        metrics = [observed.results, *others]
        sums = (each.over(sorted(each.arms)) for each in metrics)
        return [sums_document(each if dated else replace(each, strata=())) for each in sums]

    ours = figures(new, dated=True)
    looks = (*state.looks, *state.replaced)
    return any(figures(look.observed, dated=look.dated) == ours for look in looks)


def check_results(new: Observed, state: State, changes: dict[str, Any]) -> None:
    """Refuse a file of another outcome, or one that would count units twice."""
    if state.observed is None:
        return
    dated, last = bool(new.results.strata), state.looks[-1]
    if not (changes.get("replace") and len(state.looks) == 1 and not (dated or last.dated)):
        _require_the_same_outcome(new, state)
    if changes.get("replace") and not dated and state.to_replace(new) is None:
        raise DistillError(
            f"{opt.replace}: this file has no dates, and all of the log's results have; export it with them"
        )
    if new.running or changes.get("as_is") or (state.settings.get("cumulative") and dated):
        return
    if dated != last.dated:
        now, then = ("has", "had none") if dated else ("lacks", "had one")
        raise DistillError(
            f"this file {now} a batch or date column, and the log's last {then}, so they may hold the "
            f"same units; export it in the same way, or pass {opt.as_is} if all its units are new"
        )
    if dated:
        _require_the_same_calendar(new, state)
    if dated or changes.get("replace"):
        return
    twins = [look for look in state.looks if not look.dated and same_counts(look.observed, new)]
    if twins and not by_design(new.results.units):
        raise AmbiguousError(
            f"this file has the same counts as {quoted(twins[-1].observed.results.strata[0])}, "
            "so it looks like "
            f"a correction; pass {opt.replace} if it is one, or {opt.as_is} if all its units are new",
            {"replace": True},
        )
    size, units = state.settings.get("batch_size") or 0, new.results.units.sum()
    so_far = state.observed.results
    covers = (new.results.over(so_far.arms).units >= so_far.units).all()
    if covers and abs(units - state.seen - size) < abs(units - size):
        raise DistillError(
            f"this file has {counted(units, 'unit')}, about the log's {state.seen:,} and one more batch, "
            f"so it looks like running totals; start a log with {opt.cumulative}, "
            f"or pass {opt.as_is} if all are new"
        )


def _require_the_same_calendar(new: Observed, state: State) -> None:
    """A week cannot update its first day, and "Week 1" cannot update "1"."""
    assert new.reading is not None
    assert state.observed is not None
    then, now = state.looks[-1].observed.results.strata, new.results.strata
    periods = {period_named(each.get("batch", "")) for each in (state.columns, new.reading.columns)}
    so_far = state.observed.results
    known = dict(zip(so_far.strata, so_far.count.sum(1), strict=True))
    given = dict(zip(now, new.results.count.sum(1), strict=True))
    first = next((label for label in now if label in known), "")
    regrouped = len(periods - {None}) > 1 and known.get(first) != given.get(first)
    forms = {numbering(then), numbering(now)}
    if regrouped or len(forms - {None}) > 1:
        raise DistillError(
            f"this file's batches, such as {quoted(now[0])}, are not of the same kind as the log's, such "
            f"as {quoted(then[0])}, so they may hold the same units; export it in the same way, or pass "
            f"{opt.as_is} if all its units are new"
        )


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
