"""From results to the next batch: read, believe, split, judge."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distill.advice import wording
from distill.advice.answer import Advice, ArmAdvice
from distill.advice.horizon import PolicySource, choose_policy, horizon_of
from distill.advice.limits import limits_and_live
from distill.advice.options import Options
from distill.advice.proposal import propose
from distill.advice.situation import Situation
from distill.advice.split import first_split, safe_split
from distill.advice.ties import fair_split, tie_groups
from distill.advice.verdict import Verdict, judge
from distill.beliefs.control import AgainstControl, against_control
from distill.beliefs.posterior import believe
from distill.errors import DistillError
from distill.experiment.belief import Array, Floats
from distill.experiment.constraints import Constraints
from distill.experiment.observed import Observed
from distill.experiment.results import Results
from distill.runtime.policies import EpochPolicy, Policy
from distill.tables.gather import read_archive, read_results
from distill.text import clean_name

_Z90 = 1.6448536269514722


def advise(
    results: Any = None, *, policy: PolicySource = "lookahead", archive: Any = None, **options: Any
) -> Advice:
    """What `distill allocate` says, as an object.

    `results` is a path, a pandas or polars frame, or a list of them. `archive` is a path or frame
    of past tests, to fit a prior on. The options are the command's, with _ for -:

        advise("results.csv", control="old", batch_size=10_000, batches_left=3, min_share=0.05)
    """
    chosen = Options(**options)
    loaded = choose_policy(policy, chosen)
    horizon_of(loaded, chosen)  # a mistake there should not wait for a large file
    sources = results if isinstance(results, list | tuple) else [] if results is None else [results]
    observed = read(sources, chosen, loaded) if sources else None
    past = None
    if archive is not None:
        whole = replace(chosen, where=None, batch=None, cumulative=False, sheet=None)
        past = read_archive([archive], whole)
    return advise_on(observed, loaded, chosen, archive=past)


def read(sources: Sequence[Any], options: Options, policy: Policy) -> Observed:
    named = policy.arms if isinstance(policy, EpochPolicy) else ()
    arms = named if options.arms is None else [*map(clean_name, options.arms)]
    return read_results(sources, options, arms, guardrails=[*options.margins()])


def advise_on(
    observed: Observed | None,
    policy: Policy,
    options: Options,
    *,
    archive: Sequence[Results] | None = None,
) -> Advice:
    """The stages after reading."""
    horizon = horizon_of(policy, options)
    export = policy if isinstance(policy, EpochPolicy) else None
    beliefs = believe(
        observed.results if observed else None,
        archive,
        options,
        trained=export.experiment if export else None,
        baseline_moves=options.batch is not None,
    )
    arms = beliefs.results.arms
    if (horizon.aim.k or 0) >= len(arms):
        raise DistillError(
            f"--top {horizon.aim.k} needs more arms than the {len(arms)} that there are"
        )
    watched = observed.guardrails if observed else {}
    against = against_control(beliefs, watched, options, budget=horizon.budget)

    limits, live = limits_and_live(arms, options, export.limits if export else None, against)
    control = against.control if against else None
    situation = Situation(beliefs, horizon, live, bool(options.minimize), control)
    proposal, shares, notes = _split(policy, situation, limits.of(live), options)

    verdict = judge(situation, proposal, shares, against, options.tolerance)
    if not horizon.budget and beliefs.has_data:  # the split of a final readout is the roll-out
        shares = np.isin(np.arange(len(shares)), verdict.picks) / len(verdict.picks)
        limits = Constraints.create(arms, 0.0, {})
    elif verdict.stop and horizon.aim.name == "earnings" and options.max_move is None:
        shares = limits.of(live).project(proposal)

    allocation = situation.over_all_arms(shares)
    units, kept = limits.whole(allocation, horizon.batch_size)
    if not kept:
        notes.append(
            "The batch is too small for whole units to keep the minimum share for every arm."
        )
    notes += wording.surprises(situation, verdict, shares, limits.fixed[live], against)
    picks = [arms[arm] for arm in np.flatnonzero(live)[verdict.picks]]
    last = situation.last_split
    return Advice(
        arms=_by_arm(situation, verdict, against, allocation, units, options.retire or ()),
        best_arm=picks[0],
        expected_loss=float(verdict.expected_loss),
        expected_gain=float(verdict.expected_gain),
        batch_size=horizon.batch_size,
        budget=horizon.budget,
        policy=policy.name,
        minimize=situation.minimize,
        seed=int(options.seed),
        notes=notes,
        verdict="stop" if verdict.stop else "continue",
        reason=wording.reason(situation, verdict, against, options.alpha),
        picks=picks if beliefs.has_data else [],
        goal=horizon.aim.name,
        control=None if control is None else arms[control],
        alpha=float(options.alpha),
        is_rate=beliefs.results.binary and bool(beliefs.results.units.any()),
        moved=None if last is None else float(situation.moved(shares)),
        reading=observed.reading if observed else None,
        _constraints=limits,
        _last_split=None if last is None else last.tolist(),
    )


def _split(
    policy: Policy, situation: Situation, limits: Constraints, options: Options
) -> tuple[Floats, Floats, list[str]]:
    """The policy's proposal, the split to run, and notes on how it came about."""
    beliefs = situation.beliefs
    notes = [beliefs.note] if beliefs.note else []
    if not situation.horizon.budget or not (beliefs.has_data or isinstance(policy, EpochPolicy)):
        shares = first_split(situation, limits)
        if not beliefs.has_data:
            but = (
                ""
                if situation.control is None or len(shares) < 3
                else ", with more for the control"
            )
            notes.append(f"There are no results yet, so the split is even{but}.")
        return shares, shares, notes

    proposal = propose(policy, situation)
    shares = safe_split(proposal, situation, limits, options.max_move)
    alike = [
        situation.merit,
        situation.sigma,
        situation.kappa,
        limits.floor,
        limits.fixed,
        situation.is_control,
    ]
    if situation.last_split is not None:
        alike.append(situation.last_split[situation.live])
    if situation.horizon.aim.name != "own":  # such a policy may know arms apart
        shares, drawn = fair_split(
            shares, tie_groups(*alike), np.random.default_rng(int(options.seed))
        )
        if drawn:
            notes.append(
                f"It pays to favour some of the exactly tied arms; seed {options.seed} chose which."
            )
    else:
        notes.append(
            "The split serves the export's own goal. The pick is by the arms' means alone."
        )
    moved = 0 if situation.last_split is None else situation.moved(shares)
    if options.max_move is not None and moved > options.max_move + 1e-9:
        notes.append("Retired arms, guardrails or fixed shares force a move beyond --max-move.")
    if beliefs.by_batch and shares.max() > 0.95 and len(shares) > 1:
        notes.append(
            "Your limits leave nearly all of this batch on one arm, so it will compare little."
        )
    return proposal, shares, notes


def _by_arm(
    situation: Situation,
    verdict: Verdict,
    against: AgainstControl | None,
    allocation: Floats,
    units: Array,
    retired: Sequence[str],
) -> list[ArmAdvice]:
    beliefs, results = situation.beliefs, situation.beliefs.results
    lower, upper = beliefs.mu + _Z90 * beliefs.sigma * np.array([[-1], [1]])
    if results.binary and results.units.any():
        lower, upper = lower.clip(0, 1), upper.clip(0, 1)
    probability = situation.over_all_arms(situation.now.probability)
    listed = verdict.probability_listed
    listed = None if listed is None else situation.over_all_arms(listed)
    counts, means, retired = results.units, results.mean, [clean_name(name) for name in retired]
    guardrails = against.guardrails if against else {}

    def evidence(name: str, arm: int) -> float | None:
        value = getattr(against.evidence, name)[arm] if against else np.nan
        return float(value) if np.isfinite(value) else None

    return [
        ArmAdvice(
            arm=name,
            count=int(counts[arm]),
            mean=float(means[arm]) if counts[arm] else None,
            mu=float(beliefs.mu[arm]),
            sigma=float(beliefs.sigma[arm]),
            lower=float(lower[arm]),
            upper=float(upper[arm]),
            probability_best=float(probability[arm]),
            allocation=float(allocation[arm]),
            units=int(units[arm]),
            noise_variance=float(beliefs.noise_variance[arm]),
            retired=name in retired,
            lift=evidence("lift", arm),
            lift_lower=evidence("lower", arm),
            lift_upper=evidence("upper", arm),
            control_mean=evidence("base", arm),
            confirmed=bool(against and against.confirmed[arm]),
            guardrails={column: each.state(arm) for column, each in guardrails.items()},
            probability_top=None if listed is None else float(listed[arm]),
        )
        for arm, name in enumerate(results.arms)
    ]
