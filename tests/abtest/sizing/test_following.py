import numpy as np
import polars as pl
import pytest
from scipy import stats

import distill
from distill.abtest.decision.horizon import choose_policy
from distill.abtest.decision.options import Options
from distill.abtest.sizing.even_split import EvenSplit
from distill.abtest.sizing.following import follow
from distill.abtest.sizing.outcomes import drawn_batch

PLAN = [
    "plan",
    "--arms",
    4,
    "--baseline",
    "3%",
    "--lift",
    "10%",
    "--batch-size",
    "20,000",
    "--batches",
    4,
]


def looks(rates, size, control=None, outcomes=None, **options):
    """`rates` is [runs, batches, arms]."""
    rng, (runs, batches, count) = np.random.default_rng(0), rates.shape
    arms = tuple(map(str, range(count)))

    def draw(batch, going, counts):
        return drawn_batch(arms, counts, rates[going, batch], None, rng)

    settings = Options(arms=arms, control=control, outcomes=outcomes)
    policy = choose_policy(None, settings)
    return follow(policy, settings, [size] * batches, draw, runs=runs, rng=rng, **options)


@pytest.mark.parametrize("outcomes", ["immediate", "late"])
@pytest.mark.parametrize("control", [None, "0"])
def test_the_simulation_follows_the_very_advice_that_advise_gives(control, outcomes):
    baseline = np.array([[1], [1.3], [0.8], [1]])
    rates = np.random.default_rng(0).normal(0.04, 0.004, (6, 1, 5)) * baseline
    for done, (going, look) in enumerate(looks(rates, 10_000, control, outcomes), 1):
        seen = look.beliefs.observed
        for run in range(len(going)):
            day, arm = np.indices((done, 5)).reshape(2, -1)
            columns = {
                "day": day,
                "arm": arm,
                "n": seen.count[run].ravel(),
                "clicks": seen.total[run].ravel(),
            }
            advice = distill.advise(
                pl.DataFrame(columns),
                control=control,
                outcomes=outcomes,
                batch_size=10_000,
                batches_left=4 - done,
                as_is=True,
                keep_testing=True,
            )
            assert (advice.verdict == "stop") == look.verdict.stop[run]
            assert advice.best_arm == str(look.verdict.best_arm[run])
            if done < 4:
                assert [arm.allocation for arm in advice.arms] == pytest.approx(
                    look.test_split[run], abs=0.003
                )


def test_under_a_moving_baseline_the_advice_beats_an_even_split():
    rng, runs = np.random.default_rng(0), 2500
    means = 0.04 * rng.normal(1, 0.12, (runs, 1, 7))
    rates, picks = means * rng.lognormal(0, 0.3, (runs, 5, 1)), np.zeros(runs, int)
    for going, look in looks(rates, 10_000):
        picks[going] = look.verdict.best_arm
        assert look.test_split.max() < 0.9
    shortfall = means.max(2) - means[:, 0]
    even = rng.binomial(10_000 // 7, rates).sum(1).argmax(1)
    assert shortfall[np.arange(runs), picks].mean() < 0.85 * shortfall[np.arange(runs), even].mean()


def test_false_winners_stay_rare_under_our_own_splits():
    rates = 0.01 * np.random.default_rng(0).lognormal(0, 0.3, (3000, 5, 1)) * np.ones(4)
    false = np.any(
        [look.against.confirmed.any(1) for _, look in looks(rates, 5000, "0", stops=False)], axis=0
    )
    assert 0.01 < false.mean() < 0.05


def test_dunnetts_values_are_the_published_ones():
    """Dunnett (1955), one-sided at 0.05, with infinite degrees of freedom."""
    found = [EvenSplit(arms, 1, 1, 1, 0.05).critical for arms in (2, 3, 4, 10)]
    assert found == pytest.approx([1.645, 1.92, 2.06, 2.42], abs=0.006)


def test_the_even_splits_figures_match_other_calculations(cli):
    two = cli(*PLAN, "--arms", 2, "--runs", 50, "--format", "json").json()["even_split"]
    error = np.sqrt((0.03 * 0.97 + 0.033 * 0.967) / 40_000)
    assert two["probability_confirm"] == pytest.approx(
        stats.norm.cdf(0.003 / error - 1.645), abs=1e-3
    )
    assert two["batches_to_confirm"] == np.ceil(4 * ((1.645 + 0.8416) * error / 0.003) ** 2)

    four = cli(*PLAN, "--runs", 400, "--format", "json").json()
    seen = (
        np.random.default_rng(0).binomial(20_000, [0.03, 0.03, 0.03, 0.033], (100_000, 4)) / 20_000
    )
    z = (seen[:, 3] - seen[:, 0]) / np.sqrt((seen * (1 - seen))[:, [0, 3]].sum(1) / 20_000)
    picked = seen.argmax(1) == 3
    assert four["even_split"]["probability_pick"] == pytest.approx(picked.mean(), abs=0.01)
    assert four["even_split"]["probability_confirm"] == pytest.approx(
        (picked & (z > 2.062)).mean(), abs=0.01
    )
    assert four["advice"]["batches_to_confirm"] <= four["even_split"]["batches_to_confirm"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--baseline", 3], "write 3% with its sign"),
        (["--lift", 10], "such as 10%"),
        (["--batch-size", 9], "at least 10"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(cli, change, message):
    result = cli(*PLAN, *change)
    assert (result.code, result.out) == (1, "")
    assert message in result.err


def test_a_backtest_takes_the_logged_baseline_out(cli, write):
    """b ran mostly on the good day, and a is better on both."""
    archive = write(
        "day,arm,n,clicks\n1,a,90000,2250\n1,b,10000,200\n2,a,10000,1100\n2,b,90000,9000\n"
    )

    def lost(*options):
        return cli(
            "backtest",
            archive,
            "--policies",
            "uniform,rho",
            "--runs",
            50,
            *options,
            "--format",
            "json",
        ).json()[0]["lost_during"]

    assert lost() == pytest.approx(100_000 * 0.0075, rel=0.05)
    assert lost("--steady") == pytest.approx(100_000 * (0.092 - 0.0335), rel=0.05)
