"""From one experiment's results to the advice: read them, decide, and put the decision in words."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from distill.abtest.answer.advice import Advice
from distill.abtest.answer.checks import checks_of
from distill.abtest.answer.presenting import advice_from
from distill.abtest.decision.decide import decide
from distill.abtest.decision.horizon import PolicySource, choose_policy, horizon_of
from distill.abtest.decision.options import Options
from distill.abtest.flags import FlagSystem
from distill.abtest.observed import Observed
from distill.abtest.reading.archive import read_archive
from distill.abtest.reading.gather import Trial, read_results
from distill.base.text import clean_name
from distill.errors import DistillError
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.posterior.estimates import estimate
from distill.stats.posterior.priors import ArchivePrior


def advise(
    sources: Sequence[Any],
    options: Options,
    policy: PolicySource | None,
    archive: Any = None,
    flags: Mapping[FlagSystem, Any] | None = None,
) -> Advice:
    """The advice on all the results so far. `archive` holds past tests, to fit a prior on."""
    loaded = choose_policy(policy, options)
    horizon_of(loaded, options)  # a mistake there should not wait for a large file

    def trial(observed: Observed, changes: dict[str, Any]) -> object:
        return checks_of(decide(observed, loaded, options.changed(changes)))

    observed = read(sources, options, loaded, trial=trial) if sources else None
    prior = None if archive is None else _fitted_prior(archive, observed, options)
    return advice_from(decide(observed, loaded, options, prior=prior, flags=flags), observed)


def read(
    sources: Sequence[Any],
    options: Options,
    policy: Policy,
    *,
    sketch: bool = False,
    usual: Mapping[str, str] | None = None,
    trial: Trial | None = None,
) -> Observed:
    """`read_results`, for the arms and the metrics that the options name."""
    named = policy.arms if isinstance(policy, EpochPolicy) else ()
    arms = named if options.arms is None else [*map(clean_name, options.arms)]
    arms = [*arms, *([] if options.control is None else [clean_name(options.control)])]
    metrics = {
        column: "guardrail" if column in options.margins() else "metric"
        for column in options.other_metrics()
    }
    return read_results(sources, options, arms, metrics, sketch=sketch, usual=usual, trial=trial)


def _fitted_prior(archive: Any, observed: Observed | None, options: Options) -> ArchivePrior:
    whole = replace(options, where=None, batch=None, cumulative=False, sheet=None, covariate=None)
    past = read_archive([archive], whole)
    if past and past[0].binary != (observed.results.binary if observed else True):
        raise DistillError("one of the archive and the results holds rates, and the other does not")
    return ArchivePrior.fit([estimate(test) for test in past])
