"""Settle which arms there are and what is believed about them, from whatever the user gave."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distill.advice.options import Options
from distill.beliefs.estimates import estimate
from distill.beliefs.priors import ArchivePrior, GivenPrior, Prior, WeakPrior
from distill.errors import DistillError, warn
from distill.experiment.belief import Floats
from distill.experiment.description import MAX_ARMS, Experiment
from distill.experiment.results import Results, ratio
from distill.runtime.checks import checked_inputs
from distill.tables.gather import read_archive, read_results
from distill.tables.rows import clean_name
from distill.text import listed


@dataclass(frozen=True)
class Beliefs:
    results: Results
    mu: Floats
    sigma: Floats
    noise_variance: Floats
    informed: bool  # False when nothing is known yet, and the split should be even


def form_beliefs(
    sources: Sequence[Any], archive: Any, options: Options, trained: Experiment | None
) -> Beliefs:
    """`trained` is a per-epoch export's experiment, whose prior and noise then apply."""
    listed = [clean_name(name) for name in ([] if options.arms is None else options.arms)]
    if options.mu is not None:
        if sources or archive is not None or options.prior_std is not None or options.add:
            raise DistillError(
                "--mu and --sigma are the whole belief; give no results, prior or --add with them"
            )
        return _direct(options, listed, trained)
    if not (sources or listed or options.add or trained):
        raise DistillError(
            "give a results file, or --mu and --sigma, or with no results yet, --arms"
        )
    known = listed or (trained.arms if trained else ())
    results = (
        read_results(sources, replace(options, test=None), known) if sources else Results.empty()
    )
    if not (results.arms or known or options.add):
        raise DistillError("the results have no rows; for a first batch, name the arms with --arms")
    results = results.over(_arms(results.arms, listed, options.add or (), trained))
    prior, noise = (
        _prior(archive, options, trained, results.binary),
        _noise(options, results.arms, trained),
    )

    if not results.units.any():
        given = (
            prior if isinstance(prior, GivenPrior) else GivenPrior(None, 12**-0.5)
        )  # a flat rate
        mu = np.full(len(results.arms), 0.5 if given.mean is None else given.mean)
        noise = np.where((mu > 0) & (mu < 1), mu * (1 - mu), 1) if noise is None else noise
        return Beliefs(
            results, mu, np.full_like(mu, given.std), noise, informed=trained is not None
        )
    estimates = estimate(results if options.batch else results.pooled(), noise)
    _warn_of_doubts(results, options, noise)
    return Beliefs(results, *prior.beliefs(estimates), estimates.noise_variance, informed=True)


def _direct(options: Options, listed: list[str], trained: Experiment | None) -> Beliefs:
    expected = len(trained.arms) if trained else None
    state, single = checked_inputs({"mu": options.mu, "sigma": options.sigma}, expected)
    mu, sigma = state["mu"][0], state["sigma"][0]
    if not single or len(listed) not in (0, len(mu)) or max(abs(mu).max(), sigma.max()) > 1e100:
        raise DistillError(
            "--mu, --sigma and --arms need one entry for each arm, with numbers up to 1e100"
        )
    arms = _arms(
        (), listed or list(trained.arms if trained else map(str, range(len(mu)))), (), trained
    )
    noise = _noise(options, arms, trained)
    if noise is None:
        raise DistillError(
            "--mu and --sigma need --noise-variance, the variance of one unit's outcome"
        )
    return Beliefs(
        replace(Results.empty(), binary=False).over(arms), mu, sigma, noise, informed=True
    )


def _arms(
    seen: Sequence[str], given: list[str], added: Sequence[str], trained: Experiment | None
) -> list[str]:
    arms, owner = [*(given or seen), *map(clean_name, added)], "--arms"
    if trained:
        # An export that was given a count of alike arms fits any names.
        per_arm = (trained.prior_mean, trained.prior_std, trained.noise_variance)
        unnamed = trained.arms == tuple(map(str, range(len(trained.arms))))
        free = unnamed and (bool(given) or not any(map(np.ptp, per_arm)))
        if not (free and len(arms) == len(trained.arms)):
            if given and tuple(given) != trained.arms:
                raise DistillError(
                    f"--arms must be the export's, in its order: {', '.join(trained.arms)}"
                )
            seen, arms, owner = arms, list(trained.arms), "the export"
    if unknown := set(seen) - set(arms):
        raise DistillError(
            f'the arm "{min(unknown)}" is unknown to {owner}, which has: {listed(arms)}'
        )
    if not 2 <= len(arms) <= MAX_ARMS:
        raise DistillError(
            f"a split needs 2 to {MAX_ARMS:,} arms, and there are {len(arms):,}; see --arm and --arms"
        )
    name, times = Counter(arms).most_common(1)[0]
    if times > 1:
        raise DistillError(f'the arm "{name}" appears twice among the results, --arms and --add')
    return arms


def _prior(archive: Any, options: Options, trained: Experiment | None, binary: bool) -> Prior:
    if options.prior_std is not None:
        if archive is not None:
            raise DistillError("give --prior-std or --archive, not both")
        return GivenPrior(options.prior_mean, options.prior_std)
    if archive is not None:
        tests = read_archive(
            [archive], replace(options, where=None, batch=None, cumulative=False, sheet=None)
        )
        if tests and tests[0].binary != binary:
            raise DistillError(
                "one of the archive and the results holds rates, and the other does not"
            )
        return ArchivePrior.fit([estimate(test) for test in tests])
    return GivenPrior(trained.prior_mean, trained.prior_std) if trained else WeakPrior()


def _noise(options: Options, arms: Sequence[str], trained: Experiment | None) -> Floats | None:
    if options.noise_variance is None:
        return trained.noise_variance if trained else None
    if trained:
        raise DistillError(
            "--noise-variance cannot change an export's, which is part of its models"
        )
    blank = np.zeros(len(arms))
    values = {"mu": blank, "sigma": blank, "noise_variance": np.squeeze(options.noise_variance)}
    noise = checked_inputs(values, None)[0]["noise_variance"][0]
    if not ((noise >= 1e-100) & (noise <= 1e100)).all():
        raise DistillError("--noise-variance must be from 1e-100 to 1e100")
    return noise


def _warn_of_doubts(results: Results, options: Options, noise: Floats | None) -> None:
    count = results.count[:, results.units > 0]
    if options.batch:
        if (alone := count[(count > 0).sum(1) == 1].sum()) and count.shape[1] > 1:
            warn(
                f"{alone:,.0f} units are in batches with one arm alone, and tell nothing of the differences"
            )
    elif len(count) > 1 and _pooling_misleads(results, noise):
        warn(
            "the baseline and the split both changed between batches, which biases this pooled "
            "comparison; pass --batch with the column of the batch or date"
        )
    if noise is not None and not np.isnan(results.squares).any() and not results.binary:
        observed = (
            ratio(results.squares, results.units - 1)[results.units >= 30]
            / noise[results.units >= 30]
        )
        if len(observed) and not 0.2 < np.median(observed) < 5:
            warn(
                f"the outcomes' variance is {np.median(observed):.2g} times the noise variance "
                "assumed; check the units"
            )


def _pooling_misleads(results: Results, noise: Floats | None) -> bool:
    """Whether batch effects move a comparison by a standard error, and by more than chance would."""
    try:
        pooled = estimate(results.pooled(), noise)
        adjusted = estimate(results, pooled.noise_variance)  # then a steady split moves nothing
    except DistillError:
        return False
    both = adjusted.precision > 0
    shift = (adjusted.mean - pooled.mean)[both]
    shift -= np.average(shift, weights=adjusted.precision[both])
    chance = (1 / adjusted.precision[both] - 1 / pooled.precision[both]).clip(0)
    return bool((shift**2 > np.maximum(1 / pooled.precision[both], 12 * chance)).any())
