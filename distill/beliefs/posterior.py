"""What is believed about each arm, from the results and whatever else the user gave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distill.beliefs import doubts
from distill.beliefs.arms import settle_arms
from distill.beliefs.estimates import estimate
from distill.beliefs.options import BeliefOptions
from distill.beliefs.priors import ArchivePrior, GivenPrior, Prior, WeakPrior
from distill.errors import DistillError
from distill.experiment.belief import Floats
from distill.experiment.checks import checked_inputs
from distill.experiment.description import Experiment
from distill.experiment.results import Results
from distill.text import clean_name

_UNKNOWN_RATE = GivenPrior(0.5, 12**-0.5)  # the moments of a flat prior from 0 to 1


@dataclass(frozen=True)
class Beliefs:
    """Arrays are [..., arms]."""

    results: Results
    mu: Floats
    sigma: Floats
    noise_variance: Floats
    by_batch: bool = False  # whether arms are compared within batches, so that a baseline may move
    given: bool = False  # whether the user gave mu and sigma, and no results
    note: str | None = None

    @property
    def has_data(self) -> bool:
        return self.given or bool(self.results.units.any())


def believe(
    results: Results | None,
    archive: Sequence[Results] | None,
    options: BeliefOptions,
    *,
    trained: Experiment | None = None,
    baseline_moves: bool = False,
) -> Beliefs:
    """`trained` is a per-epoch export's experiment, whose prior and noise then apply.

    `baseline_moves` is the user's word for it, which turns a doubt about the batches into an error.
    """
    given = [clean_name(name) for name in ([] if options.arms is None else options.arms)]
    if options.mu is not None:
        if results or archive is not None or options.prior_std is not None or options.add:
            raise DistillError(
                "--mu and --sigma are the whole belief; give no results, prior or --add with them"
            )
        return _as_given(options, given, trained)
    if not ((results and results.arms) or given or options.add or trained):
        raise DistillError(
            "the results have no rows; for a first batch, name the arms with --arms"
            if results
            else "give a results file, or --mu and --sigma, or with no results yet, --arms"
        )
    results = results or Results.empty()
    results = results.over(settle_arms(results.arms, given, options.add or (), trained))
    prior = _prior(archive, options, trained, results.binary)
    noise = _noise(options, len(results.arms), trained)
    if not results.units.any():
        return _before_any_data(results, prior, noise)

    by_batch = bool(results.batches) and not options.steady
    estimates = estimate(results if by_batch else results.pooled(), noise)
    note = None
    if by_batch:
        note = doubts.check_batches(results, baseline_moves=baseline_moves)
    elif not options.steady:
        note = doubts.pooling_risk(results, noise)
    if noise is not None:
        doubts.check_noise(results, noise)
    mu, sigma = prior.beliefs(estimates)
    return Beliefs(results, mu, sigma, estimates.noise_variance, by_batch=by_batch, note=note)


def _before_any_data(results: Results, prior: Prior, noise: Floats | None) -> Beliefs:
    known = prior if isinstance(prior, GivenPrior) else _UNKNOWN_RATE
    mu = np.full(len(results.arms), _UNKNOWN_RATE.mean if known.mean is None else known.mean)
    if noise is None:
        noise = np.where((mu > 0) & (mu < 1), mu * (1 - mu), 1)
    return Beliefs(results, mu, np.full_like(mu, known.std), noise)


def _as_given(options: BeliefOptions, names: list[str], trained: Experiment | None) -> Beliefs:
    expected = len(trained.arms) if trained else None
    state, single = checked_inputs({"mu": options.mu, "sigma": options.sigma}, expected)
    mu, sigma = state["mu"][0], state["sigma"][0]
    if not single or len(names) not in (0, len(mu)) or max(abs(mu).max(), sigma.max()) > 1e100:
        raise DistillError(
            "--mu, --sigma and --arms need one entry for each arm, with numbers up to 1e100"
        )
    names = names or list(trained.arms if trained else map(str, range(len(mu))))
    arms = settle_arms((), names, (), trained)
    noise = _noise(options, len(arms), trained)
    if noise is None:
        raise DistillError(
            "--mu and --sigma need --noise-variance, the variance of one unit's outcome"
        )
    return Beliefs(Results.empty(binary=False).over(arms), mu, sigma, noise, given=True)


def _prior(
    archive: Sequence[Results] | None,
    options: BeliefOptions,
    trained: Experiment | None,
    binary: bool,
) -> Prior:
    if options.prior_std is not None:
        if archive is not None:
            raise DistillError("give --prior-std or --archive, not both")
        return GivenPrior(options.prior_mean, options.prior_std)
    if archive is not None:
        if archive and archive[0].binary != binary:
            raise DistillError(
                "one of the archive and the results holds rates, and the other does not"
            )
        return ArchivePrior.fit([estimate(test) for test in archive])
    return GivenPrior(trained.prior_mean, trained.prior_std) if trained else WeakPrior()


def _noise(options: BeliefOptions, arms: int, trained: Experiment | None) -> Floats | None:
    if options.noise_variance is None:
        return trained.noise_variance if trained else None
    if trained:
        raise DistillError(
            "--noise-variance cannot change an export's, which is part of its models"
        )
    blank = np.zeros(arms)
    values = {"mu": blank, "sigma": blank, "noise_variance": np.squeeze(options.noise_variance)}
    noise = checked_inputs(values, None)[0]["noise_variance"][0]
    if not ((noise >= 1e-100) & (noise <= 1e100)).all():
        raise DistillError("--noise-variance must be from 1e-100 to 1e100")
    return noise
