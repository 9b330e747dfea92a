"""From one experiment's results to the advice: read them, decide, and put the decision in words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distill.abtest.answer import wording
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.arm_figures import arm_figures
from distill.abtest.answer.checks import checks_of
from distill.abtest.answer.notes import notes_on
from distill.abtest.decision.decide import Decision, decide
from distill.abtest.decision.horizon import PolicySource, choose_policy, horizon_of
from distill.abtest.decision.options import Options
from distill.abtest.observed import Observed
from distill.abtest.reading.archive import read_archive
from distill.abtest.reading.gather import Trial, read_results
from distill.base.text import clean_name
from distill.errors import DistillError, warn
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.checks import MOVING_BASELINE, Check, gathered
from distill.stats.constraints import Constraints
from distill.stats.posterior.estimates import estimate
from distill.stats.posterior.priors import ArchivePrior


def advise(
    sources: Sequence[Any], options: Options, policy: PolicySource | None, archive: Any = None
) -> Advice:
    """The advice on all the results so far. `archive` holds past tests, to fit a prior on."""
    loaded = choose_policy(policy, options)
    horizon_of(loaded, options)  # a mistake there should not wait for a large file

    def trial(observed: Observed, changes: dict[str, Any]) -> object:
        return checks_of(decide(observed, loaded, options.changed(changes)))

    observed = read(sources, options, loaded, trial=trial) if sources else None
    prior = None if archive is None else _fitted_prior(archive, observed, options)
    return advice_from(decide(observed, loaded, options, prior=prior), observed)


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


def advice_from(
    decision: Decision, observed: Observed | None, more_checks: Iterable[Check] = ()
) -> Advice:
    """One experiment's decision, with its checks and its words. Each doubt is also a warning."""
    problem, verdict, options = decision.problem, decision.verdict, decision.options
    beliefs, horizon, live = problem.beliefs, problem.horizon, problem.live
    findings = [*more_checks, *(observed.checks if observed else ()), *checks_of(decision)]
    for finding in dict.fromkeys(findings):
        if finding.state != "ok":
            warn(finding.message)
    # A risk that the sums can neither show nor rule out is a note, and no check that has passed.
    unknown = [each for each in findings if (each.name, each.state) == (MOVING_BASELINE, "ok")]
    checks = gathered(each for each in findings if each not in unknown)

    arms, shares, limits = beliefs.results.arms, decision.shares, decision.limits
    ranked = [arms[arm] for arm in np.flatnonzero(live)[verdict.picks]]
    able = problem.has_run[verdict.picks] | beliefs.given
    picks = [arm for arm, has_run in zip(ranked, able, strict=True) if has_run]
    if not horizon.budget and picks:  # the split of a final readout is the roll-out
        shares = np.isin(np.arange(len(shares)), verdict.picks[able]) / len(picks)
        limits = Constraints.create(arms, 0.0, {})
    elif verdict.stop and horizon.goal_spec.name == "earnings" and options.max_move is None:
        shares = limits.of(live).project(decision.proposal)

    allocation = problem.over_all_arms(shares)
    units, floors_kept = limits.whole(allocation, horizon.batch_size)
    last = problem.last_split
    advice = Advice(
        arms=arm_figures(decision, allocation, units),
        best_arm=ranked[0],
        expected_loss=float(verdict.expected_loss),
        expected_gain=float(verdict.expected_gain),
        batch_size=horizon.batch_size,
        budget=horizon.budget,
        policy=decision.policy.name,
        minimize=problem.minimize,
        seed=int(options.seed),
        notes=[each.message for each in unknown]
        + notes_on(decision, shares, floors_kept=floors_kept),
        verdict="stop" if verdict.stop else "continue",
        reason="",
        picks=picks,
        goal=horizon.goal_spec.name,
        control=None if problem.control is None else arms[problem.control],
        alpha=float(options.alpha),
        is_rate=beliefs.observed.binary and bool(beliefs.observed.units.any()),
        moved=None if last is None else float(problem.moved(shares)),
        reading=observed.reading if observed else None,
        checks=checks,
        outcomes="late" if beliefs.late else "immediate",
        _constraints=limits,
        _last_split=None if last is None else last.tolist(),
        _max_move=options.max_move if horizon.budget else None,
    )
    return replace(advice, reason=wording.reason(advice, decision))
