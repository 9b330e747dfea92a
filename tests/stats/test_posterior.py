import warnings

import numpy as np
import polars as pl
import pytest

import distill
from distill import DistillError, DistillWarning
from distill.stats.posterior.estimates import estimate
from distill.stats.posterior.priors import ArchivePrior, WeakPrior
from distill.stats.results import Results

NEXT = {"batch_size": 1000, "batches_left": 3}
SIMPSON = pl.DataFrame(
    {
        "day": [1, 1, 2, 2],
        "arm": ["a", "b"] * 2,
        "n": [90_000, 10_000, 10_000, 90_000],
        "clicks": [2250, 200, 1100, 9000],
    }
)


def rates(count, total):
    count, total = np.atleast_2d(count).astype(float), np.atleast_2d(total).astype(float)
    return Results.of(tuple(map(str, range(count.shape[-1]))), count, total)


def arms(count, successes, **options):
    frame = pl.DataFrame(
        {"arm": list("abcdefghij")[: len(count)], "n": count, "successes": successes}
    )
    return distill.advise(frame, **NEXT, **options).arms


def test_a_moving_baseline_is_taken_out_or_warned_of():
    with pytest.warns(DistillWarning, match="pass batch"):
        distill.advise(SIMPSON.drop("day"), **NEXT)
    with warnings.catch_warnings(action="error"):
        assert distill.advise(SIMPSON, steady=True, **NEXT).best_arm == "b"
        a, b = distill.advise(SIMPSON, **NEXT).arms
        assert distill.advise(SIMPSON, batch="day", **NEXT).arms == [a, b]
        distill.advise(SIMPSON.with_columns(n=50_000), **NEXT)  # a steady split is unbiased
    assert a.probability_best > 0.99
    assert 0.004 < a.mu - b.mu < 0.01
    assert (a.count, a.mean) == (100_000, 0.0335)


def test_batch_effects_are_weighted_least_squares():
    rng = np.random.default_rng(0)
    count, noise = rng.integers(0, 4, (5, 4)) * 50.0, np.array([1, 2, 3, 4.0])
    count[:, :2] += 10
    mean = rng.normal(size=(5, 4))
    estimates = estimate(rates(count, count * mean), noise)
    traffic = count.sum(1)
    batch_effects = np.vstack([np.eye(4), -traffic[:4] / traffic[4]])
    design = np.hstack([np.tile(np.eye(4), (5, 1)), np.repeat(batch_effects, 4, 0)])
    weight = (count / noise).ravel()
    covariance = np.linalg.inv(design.T * weight @ design)
    np.testing.assert_allclose(
        estimates.mean, (covariance @ design.T @ (weight * mean.ravel()))[:4]
    )
    np.testing.assert_allclose(1 / estimates.precision, covariance.diagonal()[:4])


def test_many_batches_and_many_arms_give_the_same_fit():
    """The same cells, transposed, have the same residuals."""
    rng = np.random.default_rng(0)
    count, arm, batch = (
        rng.integers(1, 50, (300, 4)) * 1.0,
        rng.normal(size=4),
        rng.normal(size=300),
    )
    total = count * (arm + batch[:, None])
    assert np.ptp(estimate(rates(count, total), np.ones(4)).mean - arm) < 1e-9
    assert np.ptp(estimate(rates(count.T, total.T), np.ones(300)).mean - batch) < 1e-9


def test_arms_that_never_ran_together_are_pooled_unless_the_baseline_is_said_to_move():
    apart = pl.DataFrame(
        {"day": [1, 1, 2, 2], "arm": list("abcd"), "n": 900, "clicks": [10, 20, 30, 40]}
    )
    with pytest.raises(DistillError, match="no chain of batches"):
        distill.advise(apart, batch="day", **NEXT)
    for frame in (apart, apart.with_columns(day=pl.int_range(4))):
        with pytest.warns(DistillWarning, match="as if the baseline were steady"):
            advice = distill.advise(frame, **NEXT)
        pooled = distill.advise(frame, steady=True, **NEXT)
        assert [arm.mu for arm in advice.arms] == pytest.approx(
            [arm.mu for arm in pooled.arms], rel=0.05
        )


def test_uneven_counts_with_no_dates_get_a_note():
    def notes(counts, **options):
        frame = pl.DataFrame({"arm": ["a", "b"], "n": counts, "clicks": 50})
        return " ".join(distill.advise(frame, **NEXT, **options).notes)

    assert "no batch or date column" in notes([9000, 1000])
    assert "date column" not in notes([1040, 960]) + notes([9000, 1000], steady=True)


def test_thin_arms_get_sensible_beliefs():
    big, _, none_won, lucky, unseen = arms([5000, 5000, 40, 1, 0], [100, 120, 0, 1, 0])
    for thin in (none_won, lucky, unseen):
        assert 0.005 < thin.mu < 0.06
        assert thin.sigma > big.sigma
        assert thin.noise_variance > 0.01
    assert unseen.mean is None
    assert lucky.probability_best < 0.6


@pytest.mark.parametrize(
    "values", [[1.5, 2.5], [3.0, 3.0], [0.0, 0.0], [3.3] * 6, [1e7, 1e7 + 3, 1e7, 1e7]]
)
def test_a_few_units_give_finite_uncertain_beliefs(values):
    advice = distill.advise(
        pl.DataFrame({"arm": ["a", "b"] * (len(values) // 2), "value": values}), **NEXT
    )
    assert all(0.01 < arm.sigma < 10 and arm.allocation > 0.2 for arm in advice.arms)


def test_alike_arms_do_not_collapse_the_prior():
    error = np.sqrt(0.09 / 1000)
    for arm in arms([1000] * 10, [100] * 10):
        assert 0.7 * error < arm.sigma < error
        assert arm.probability_best == pytest.approx(0.1)


def test_a_given_prior_is_the_conjugate_update():
    a, _ = arms([100, 100], [30, 20], prior_mean=0.1, prior_std=0.05, noise_variance=0.25)
    assert (a.mu, a.sigma) == pytest.approx((0.2, 0.05 / np.sqrt(2)))


def test_an_archive_reveals_how_much_arms_differ(write):
    rng = np.random.default_rng(0)
    level = rng.uniform(0.02, 0.2, (300, 1))
    clicks = rng.binomial(5000, level * rng.normal(1, 0.1, (300, 5)))
    prior = ArchivePrior.fit([estimate(rates([5000] * 5, row)) for row in clicks])
    assert np.exp(prior.log_median) == pytest.approx(0.1, rel=0.2)
    archive = pl.DataFrame({"test": np.arange(1500) // 5, "n": 5000, "successes": clicks.ravel()})
    weak, informed = (
        arms([200, 200], [10, 30], **options)
        for options in ({}, {"archive": archive, "test": "test"})
    )
    assert 0 < informed[1].mu - informed[0].mu < 0.5 * (weak[1].mu - weak[0].mu)


def coverage(baselines, rng, *, count, spread, runs):
    """How often a 90% interval holds an arm's mean over the traffic, while the split moves too."""
    hits = []
    for _ in range(runs):
        baseline = baselines[rng.integers(len(baselines))]
        effect = rng.normal(
            0, spread * np.sqrt(baseline.mean() * (1 - baseline.mean()) / 2000), count
        )
        units = rng.multinomial(
            2000 * count // len(baseline), rng.dirichlet([2] * count, len(baseline))
        )
        truth = (baseline[:, None] + effect).clip(0, 1)
        mu, sigma = WeakPrior().beliefs(estimate(rates(units, rng.binomial(units, truth))))
        hits.append((abs(mu - truth.mean(0)) < 1.645 * sigma).mean())
    return np.mean(hits), np.std(hits) / np.sqrt(runs)


def report(name, figure):
    print(f"coverage, {name}: {100 * figure[0]:.1f} ± {100 * figure[1]:.1f}")
    return figure[0]


@pytest.mark.parametrize("count", [2, 6, 30])
@pytest.mark.parametrize("spread", [1, 4])
@pytest.mark.parametrize("baseline", [[0.1], [0.05, 0.15, 0.08, 0.2]])
def test_intervals_cover_about_90_percent(count, spread, baseline):
    figure = coverage(
        [np.array(baseline)], np.random.default_rng(0), count=count, spread=spread, runs=1000
    )
    assert 0.87 < report(f"{count} arms, spread {spread}, {len(baseline)} batches", figure) < 0.94


@pytest.mark.parametrize("spread", [1, 4])
def test_intervals_cover_under_real_drift(data, spread):
    rows = pl.read_csv(data / "asos.csv", schema_overrides={"experiment_id": pl.String}).filter(
        metric_id=1
    )
    baselines = []
    for series in rows.sort("time_since_start").partition_by("experiment_id", "variant_id"):
        marks = series[np.linspace(0, len(series) - 1, 6).astype(int)]
        count, total = (
            np.diff(x, prepend=0) for x in (marks["count_c"], marks["count_c"] * marks["mean_c"])
        )
        if (count > 0).all() and ((total / count > 0.02) & (total / count < 0.98)).all():
            baselines.append(total / count)
    assert len(baselines) > 20
    figure = coverage(baselines, np.random.default_rng(0), count=6, spread=spread, runs=1000)
    assert 0.87 < report(f"{len(baselines)} ASOS baselines, spread {spread}", figure) < 0.94
