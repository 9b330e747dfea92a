"""What is believed about each arm, from the results and whatever else the user gave."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Array, Floats, ratio
from distill.base.messages import opt
from distill.base.text import clean_name
from distill.errors import DistillError
from distill.stats import periods
from distill.stats.cells import Grid
from distill.stats.experiment import Experiment
from distill.stats.inputs import checked_inputs
from distill.stats.options import BeliefOptions
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.arms import settle_arms
from distill.stats.posterior.baseline import shared_errors
from distill.stats.posterior.comparable import comparable
from distill.stats.posterior.delays import fit_delays
from distill.stats.posterior.estimates import Estimates, estimate
from distill.stats.posterior.factors import JointBelief, crossed_beliefs
from distill.stats.posterior.priors import GivenPrior, Prior, WeakPrior
from distill.stats.posterior.saved_prior import outcome_of, prior_in, require_the_same_outcome
from distill.stats.results import Results

UNKNOWN_RATE = 0.5, 12**-0.5  # the moments of a flat prior from 0 to 1
TIED = 1e-9  # a difference below this part of sigma, or of the noise variance, is rounding


@dataclass(frozen=True)
class Beliefs:
    """Each arm's Gaussian posterior. Arrays are [..., arms]."""

    observed: Results  # as they were read
    results: Results  # as they were fitted: one outcome for each unit, in comparable strata
    mu: Floats
    sigma: Floats
    noise_variance: Floats
    noise_is_given: bool = False
    stratified: bool = False  # whether arms are compared within strata, so the baseline may move
    late: bool = False  # whether a stratum's outcomes may belong to earlier strata's units
    batch_size: ArrayLike = 0  # [...], which tells a sliver from a small batch; 0 if unknown
    given: bool = False  # whether the user gave mu and sigma, and no results
    pending: Floats | None = None  # units whose outcomes are still to come, by stratum and arm
    clusters: Results | None = None  # if those were randomised, the outcome's sums by cluster
    has_clustered_rate: bool = False  # whether each row of them is yes or no
    prior_is_given: bool = False  # by the user, or by their past tests
    # These sums' units in one of the user's. It is more than 1 where they are parts of spend.
    scale: int = 1
    prior: Prior = field(default_factory=WeakPrior)
    borrowed: Array | bool = False  # the arms that other cells or segments tell of
    # Of a segment's level. It moves all arms alike, so it is no part of `sigma`, and decides nothing.
    level_variance: Floats | float = 0.0
    joint: JointBelief | None = None  # with factors
    covariance: Floats | None = None  # with factors, [arms, arms]

    @property
    def is_rate(self) -> bool:
        return (self.observed.binary and self.scale == 1) or self.has_clustered_rate

    @property
    def assigned(self) -> Floats:
        """The counts of what was randomised, pending or not, [..., strata, arms]."""
        if self.clusters:
            return self.clusters.count
        return self.observed.count + (0 if self.pending is None else self.pending)

    @cached_property
    def has_run(self) -> Array:
        return self.observed.units > 0

    @cached_property
    def is_known(self) -> Array:
        """The arms whose beliefs rest on results."""
        return np.asarray(self.has_run | self.borrowed)

    def sigma_of_difference(self, arm: Array) -> Floats:
        """Of each arm's mean less that of the arm at this position, [...]."""
        if self.covariance is None:
            return np.hypot(self.sigma, np.take_along_axis(self.sigma, arm[..., None], -1))
        variance = self.sigma**2 + self.sigma[arm] ** 2 - 2 * self.covariance[arm]
        return np.sqrt(variance.clip(0))

    @cached_property
    def pending_units(self) -> Floats:
        return 0 * self.observed.units if self.pending is None else self.pending.sum(-2)

    @cached_property
    def steady_counts(self) -> Floats:
        """The units by stratum, with the pending ones and without slivers. With no strata, their sum."""
        count, batch_size = self.assigned, 0 if self.clusters else self.batch_size
        if not self.observed.strata:
            return count.sum(-2, keepdims=True)
        return count * ~periods.slivers(count, batch_size)[..., None]

    @cached_property
    def last_split(self) -> Floats:
        """The shares in the last period. They are all 0 before the first batch."""
        return ratio(self.last_units, self.last_units.sum(-1, keepdims=True))

    @cached_property
    def last_units(self) -> Floats:
        """Each arm's units since the split last changed."""
        return periods.last_period(self.steady_counts)


def posterior(
    results: Results | None,
    options: BeliefOptions,
    *,
    prior: Prior | None = None,
    trained: Experiment | None = None,
    late: bool = False,
    batch_size: ArrayLike = 0,
    scale: int = 1,
    factors: Sequence[str] = (),
) -> Beliefs:
    """The beliefs about every arm that the results or the options name.

    Args:
        prior: in place of the options' own.
        trained: a per-epoch export's experiment, whose prior and noise then apply.
        scale: the results' units in one of the user's.
        factors: those of one experiment. Unless its arms are listed, every cell is one.
    """
    given = [clean_name(name) for name in ([] if options.arms is None else options.arms)]
    if options.mu is not None:
        if results or options.prior or options.prior_std is not None or options.add:
            raise DistillError(
                f"{opt.mu} and {opt.sigma} are the whole belief; give no results, prior or {opt.add}"
            )
        return replace(
            _as_given(options, given, trained), late=late, batch_size=batch_size, scale=scale
        )
    if not ((results and results.arms) or given or options.add or trained):
        raise DistillError(
            f"the results have no rows; for a first batch, name the arms with {opt.arms}"
            if results
            else f"give a results file, or {opt.mu} and {opt.sigma}, or with no results yet, {opt.arms}"
        )
    results = results or Results.empty()
    arms = settle_arms(results.arms, given, options.add or (), trained)
    grid = Grid.of(factors, arms) if factors else None
    results = results.over(grid.names if grid and not given else arms)
    prior_is_given = bool(prior or options.prior or options.prior_std)
    prior = prior or _prior(options, trained)
    if options.prior and results.units.any():
        require_the_same_outcome(options.prior, outcome_of(results, per_cost=scale > 1))
    noise = _noise(options, len(results.arms), trained)
    # Late outcomes build up over time, however steady the baseline.
    stratified = bool(results.strata) and (late or not options.steady)
    fitted = as_fitted(results, stratified=stratified, late=late, batch_size=batch_size)
    begun = np.asarray(results.units.any(-1))
    if (begun & ~fitted.units.any(-1)).any():
        raise DistillError("the ratio's denominator is 0 in every row")

    mu, sigma, variance = _before_any_data(results.units.shape, prior, noise, scale)
    estimates = None
    if begun.any():
        estimates = estimate(fitted.mapped(lambda values: values[..., begun, :, :]), noise)
        if late and results.strata:
            estimates = allowing_for_delay(estimates, results, begun, batch_size)
        mean, deviation = prior.beliefs(estimates)
        rounding = TIED * deviation.min(-1, keepdims=True)
        mu[begun], sigma[begun] = _tied_within(rounding, mean), _tied_within(rounding, deviation)
        own = estimates.noise_variance
        variance[begun] = _tied_within(TIED * own.min(-1, keepdims=True), own)
    is_given = noise is not None
    beliefs = Beliefs(
        results,
        fitted,
        mu,
        sigma,
        variance,
        is_given,
        stratified,
        late,
        batch_size,
        prior_is_given=prior_is_given,
        scale=scale,
        prior=prior,
    )
    return _of_cells(beliefs, estimates, grid) if grid and estimates else beliefs


def as_fitted(results: Results, *, stratified: bool, late: bool, batch_size: ArrayLike) -> Results:
    """With one outcome for each unit, in the strata within which arms can be compared."""
    if late:
        fitted = comparable(results, late=True, batch_size=batch_size)
        return fitted.only(~periods.after_dropping(fitted.count))
    return per_unit(results.with_late_outcomes_moved() if stratified else results.pooled())


def _of_cells(beliefs: Beliefs, estimates: Estimates, grid: Grid) -> Beliefs:
    """A cell is known once each of its levels has run. `estimates` are [1, arms]."""
    position = {name: at for at, name in enumerate(grid.names)}
    cells = np.array([position[arm] for arm in beliefs.results.arms])
    mean, precision, noise = np.zeros((3, len(position)))
    mean[cells], precision[cells] = estimates.mean[0], estimates.precision[0]
    shared = shared_errors(beliefs.results, beliefs.results.count / beliefs.noise_variance)
    errors = np.zeros((len(position), shared.shape[1]))
    errors[cells] = shared
    of_all = Estimates(mean, precision, noise, estimates.scale[0])
    joint = crossed_beliefs(grid, of_all, errors, beliefs.prior)
    covariance, codes = joint.covariance[np.ix_(cells, cells)], grid.codes[cells]
    sigma = np.sqrt(covariance.diagonal())
    mu, sigma = (_tied_within(TIED * sigma.min(), each) for each in (joint.mu[cells], sigma))
    return replace(
        beliefs,
        mu=mu.clip(0, 1) if beliefs.observed.binary else mu,
        sigma=sigma,
        borrowed=np.asarray(np.isin(codes, codes[beliefs.has_run]).all(-1)),
        joint=joint,
        covariance=covariance,
    )


def allowing_for_delay(
    estimates: Estimates, results: Results, begun: Array, batch_size: ArrayLike
) -> Estimates:
    """While arms keep their ratio, all are owed alike. Once one has joined or shrunk, they are not."""
    count = results.joined(periods.slivers(results.count, batch_size)).count[begun]
    changed = periods.any_ratio_changed(count, dropping_counts=False)
    units = per_unit(results, late=True).mapped(lambda values: values[..., begun, :, :])
    fit = fit_delays(units, estimates.noise_variance, changed)
    known = fit.fitted[..., None] & (fit.precision > 0)
    mean = np.where(known, fit.mean, estimates.mean)
    return replace(
        estimates, mean=mean, precision=np.where(known, fit.precision, estimates.precision)
    )


def _before_any_data(
    shape: tuple[int, ...], prior: Prior, noise: Floats | None, scale: int
) -> list[Floats]:
    """mu, sigma and the noise variance."""
    unknown = GivenPrior(*np.divide(UNKNOWN_RATE, scale))
    known = prior if isinstance(prior, GivenPrior) else unknown
    mu = np.full(shape, unknown.mean if known.mean is None else known.mean, float)
    if noise is None:
        noise = np.where((mu > 0) & (mu < 1), mu * (1 - mu), 1)
    return [mu, np.full_like(mu, known.std), np.full_like(mu, noise)]


def _tied_within(rounding: Floats, values: Floats) -> Floats:
    """Values that only rounding tells apart become equal, so that it never decides between arms."""
    rising = np.sort(values)
    if (rising[..., 1:] - rising[..., :-1] > rounding).all():
        return values
    order, distinct = np.argsort(values, -1), np.diff(rising, prepend=-np.inf) > rounding
    tied = np.maximum.accumulate(np.where(distinct, rising, -np.inf), -1)
    return np.take_along_axis(tied, np.argsort(order, -1), -1)


def _as_given(options: BeliefOptions, names: list[str], trained: Experiment | None) -> Beliefs:
    expected = len(trained.arms) if trained else None
    state, single = checked_inputs({"mu": options.mu, "sigma": options.sigma}, expected)
    mu, sigma = state["mu"][0], state["sigma"][0]
    if not single or len(names) not in (0, len(mu)) or max(abs(mu).max(), sigma.max()) > 1e100:
        raise DistillError(
            f"{opt.mu}, {opt.sigma} and {opt.arms} need one entry for each arm, with numbers up to 1e100"
        )
    names = names or list(trained.arms if trained else map(str, range(len(mu))))
    arms = settle_arms((), names, (), trained)
    noise = _noise(options, len(arms), trained)
    if noise is None:
        raise DistillError(
            f"{opt.mu} and {opt.sigma} need {opt.noise_variance}, the variance of one unit's outcome"
        )
    nothing = Results.empty(binary=False).over(arms)
    return Beliefs(nothing, nothing, mu, sigma, noise, given=True)


def _prior(options: BeliefOptions, trained: Experiment | None) -> Prior:
    if options.prior_std is not None:
        return GivenPrior(options.prior_mean, options.prior_std)
    if options.prior:
        return prior_in(options.prior)
    return GivenPrior(trained.prior_mean, trained.prior_std) if trained else WeakPrior()


def _noise(options: BeliefOptions, arms: int, trained: Experiment | None) -> Floats | None:
    if options.noise_variance is None:
        return trained.noise_variance if trained else None
    if trained:
        raise DistillError(
            f"{opt.noise_variance} cannot change an export's, which is part of its models"
        )
    blank = np.zeros(arms)
    values = {"mu": blank, "sigma": blank, "noise_variance": np.squeeze(options.noise_variance)}
    noise = checked_inputs(values, None)[0]["noise_variance"][0]
    if not ((noise >= 1e-100) & (noise <= 1e100)).all():
        raise DistillError(f"{opt.noise_variance} must be from 1e-100 to 1e100")
    return noise
