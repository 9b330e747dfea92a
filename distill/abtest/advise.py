"""From one experiment's results to the advice: read them, decide, and put the decision in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from distill.abtest.answer.advice import Advice
from distill.abtest.answer.checks import checks_of
from distill.abtest.answer.presenting import advice_from
from distill.abtest.decision.decide import decide
from distill.abtest.decision.horizon import PolicySource, choose_policy, horizon_of
from distill.abtest.decision.options import Options
from distill.abtest.flags import FlagSystem
from distill.abtest.observed import Observed
from distill.abtest.prior import with_an_archives_prior
from distill.abtest.reading.gather import Trial, read_results
from distill.abtest.reading.second_copies import undated_copy
from distill.base.messages import opt
from distill.base.text import clean_name
from distill.errors import DistillError
from distill.runtime.policies import EpochPolicy, Policy


def advise(
    sources: Sequence[Any],
    options: Options,
    policy: PolicySource | None,
    archive: Any = None,
    flags: Mapping[FlagSystem, Any] | None = None,
    events: Sequence[Any] = (),
) -> Advice:
    """The advice on all the results so far. `archive` holds past tests, to fit a prior on."""
    loaded = choose_policy(policy, options)
    horizon_of(loaded, options)  # a mistake there should not wait for a large file

    def trial(observed: Observed, changes: dict[str, Any]) -> object:
        return checks_of(decide(observed, loaded, options.changed(changes)))

    observed = (
        read(sources, options, loaded, events=events, trial=trial) if sources or events else None
    )
    if observed and len(sources) > 1:
        _require_different_units(observed, sources, options)
    if archive is not None:
        options = Options(**with_an_archives_prior(vars(options), archive, options))
    return advice_from(decide(observed, loaded, options, flags=flags), observed)


def read(
    sources: Sequence[Any],
    options: Options,
    policy: Policy,
    *,
    events: Sequence[Any] = (),
    sketch: bool = False,
    usual: Mapping[str, str] | None = None,
    trial: Trial | None = None,
    known: Sequence[str] = (),
) -> Observed:
    """`read_results`, for the metrics that the options name, and for their arms and the `known` ones."""
    if not sources:
        raise DistillError(f"{opt.events} are joined to the exposures, so give those too")
    named = policy.arms if isinstance(policy, EpochPolicy) else ()
    arms = named if options.arms is None else [*map(clean_name, options.arms)]
    arms = [*arms, *known, *([] if options.control is None else [clean_name(options.control)])]
    metrics = {
        column: "guardrail" if column in options.margins() else "metric"
        for column in options.other_metrics()
    }
    return read_results(
        sources, options, arms, metrics, events=events, sketch=sketch, usual=usual, trial=trial
    )


def _require_different_units(observed: Observed, sources: Sequence[Any], options: Options) -> None:
    """Files with no dates are batches, as they are in a log. None may hold an earlier one again."""
    results, columns = observed.results, observed.reading.columns if observed.reading else {}
    is_by_file = len(results.strata) == len(sources) and not columns.keys() & {"batch", "unit"}
    if not is_by_file or observed.running or options.as_is or options.copies:
        return
    batches = [results.in_strata([at]) for at in range(len(sources))]
    for at in range(1, len(batches)):
        if copy := undated_copy(batches[:at], batches[at], options.batch_size or 0):
            remedy = (
                f"a later export of it; leave the earlier one out, as {opt.replace} does in a log"
            )
            if copy.kind == "totals":
                remedy = (
                    f"running totals; give it alone, or only running totals with {opt.cumulative}"
                )
            raise DistillError(
                f"file {at + 1} {copy.why}, so it looks like {remedy}, or pass {opt.as_is} if all "
                "its units are new"
            )
