"""With two arms and one look, our figures are a plain test's, at the level that is left for the end."""

import numpy as np
import polars as pl
import pytest
import tea_tasting as tt

import distill


@pytest.fixture(scope="module")
def users():
    rng, n = np.random.default_rng(0), 20_000
    variant, habit = rng.integers(0, 2, n), rng.gamma(2, 1, n)
    sessions = 1 + rng.poisson(habit)
    return pl.DataFrame(
        {
            "user": np.arange(n),
            "variant": variant,
            "sessions": sessions,
            "orders": rng.binomial(sessions, 0.2 + 0.007 * variant),
            "revenue": rng.gamma(4, habit) * (1 + 0.04 * variant),
            "before": rng.gamma(4, habit),
        }
    )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (("revenue",), {"value": "revenue"}),
        (("revenue", None, "before"), {"value": "revenue", "covariate": "before"}),
        (("orders", "sessions"), {"successes": "orders", "count": "sessions"}),
        (
            ("orders", "sessions", "before"),
            {"successes": "orders", "count": "sessions", "covariate": "before"},
        ),
    ],
)
def test_two_arms_agree_with_tea_tasting(users, theirs, ours):
    metric = tt.RatioOfMeans(*theirs, confidence_level=1 - 2 * 0.88 * 0.05)
    plain = tt.Experiment(metric=metric).analyze(users)["metric"]
    arm = distill.advise(users, unit="user", control=0, batches_left=0, **ours).arm(1)
    close = {"abs": 0.01 * (plain.effect_size_ci_upper - plain.effect_size_ci_lower)}
    assert (arm.lift_lower, arm.lift, arm.lift_upper) == pytest.approx(
        (plain.effect_size_ci_lower, plain.effect_size, plain.effect_size_ci_upper), **close
    )
    assert (arm.relative_lower, arm.relative_lift, arm.relative_upper) == pytest.approx(
        (plain.rel_effect_size_ci_lower, plain.rel_effect_size, plain.rel_effect_size_ci_upper),
        abs=5e-4,
    )
    assert arm.p_value == pytest.approx(plain.pvalue / 2 / 0.88, rel=0.1)
