import csv
import io
import json
import math
from collections import Counter

import numpy as np
import pytest
from growthbook import Experiment, GrowthBook
from openfeature.contrib.tools.flagd.core import FlagdCore
from openfeature.evaluation_context import EvaluationContext

import distill
from distill import DistillError

USERS = 6000


def uneven(arms, **options):
    mu = np.linspace(0, -1.5, arms)
    return distill.advise(
        mu=mu, sigma=np.ones(arms), noise_variance=100, batch_size=1000, batches_left=2, **options
    )


def even(names, **options):
    return distill.advise(arms=names, batch_size=1000, batches_left=2, **options)


def integers(advice):
    return {
        10_000: [round(w * 10_000) for w in advice.weights("growthbook")["weights"]],
        100_000: [v["weight"] for v in advice.weights("launchdarkly")["rollout"]["variations"]],
        1000: [v["weight"] for v in advice.weights("unleash")["variants"]],
    }


@pytest.mark.parametrize("arms", [2, 3, 6, 7, 10, 33, 101])
def test_weights_sum_exactly_and_keep_floors(arms):
    for advice in (even(list(map(str, range(arms)))), uneven(arms, min_share=0.0071)):
        for total, weights in integers(advice).items():
            assert sum(weights) == total
            assert min(weights) >= 0.0071 * total
        assert math.fsum(advice.weights("growthbook")["weights"]) == pytest.approx(1, abs=1e-15)
        assert [v["weightType"] for v in advice.weights("unleash")["variants"]].count(
            "variable"
        ) == 1


def test_a_floor_too_fine_for_the_system_is_refused():
    with pytest.raises(DistillError, match="unleash has only 1,000 steps"):
        even(list(map(str, range(600))), min_share=0.0011).weights("unleash")


def assert_assigned_as_advised(advice, assigned):
    counts = Counter(assigned)
    assert set(counts) <= {arm.arm for arm in advice.arms}
    for arm in advice.arms:
        assert counts[arm.arm] == pytest.approx(
            USERS * arm.allocation, abs=4 * math.sqrt(USERS * arm.allocation) + 1
        )


@pytest.mark.parametrize("arms", [6, 7, 10])
def test_growthbook_assigns_as_advised(arms):
    advice = uneven(arms, min_share=0.02)
    experiment = Experiment(key="test", **json.loads(json.dumps(advice.weights("growthbook"))))
    results = [GrowthBook(attributes={"id": str(user)}).run(experiment) for user in range(USERS)]
    assert all(result.inExperiment for result in results)
    assert_assigned_as_advised(advice, [result.value for result in results])


@pytest.mark.parametrize("arms", [6, 7, 10])
def test_flagd_assigns_as_advised(arms):
    advice = uneven(arms, retire=["0"])
    variants = {arm.arm: arm.arm for arm in advice.arms}
    flag = {
        "state": "ENABLED",
        "variants": variants,
        "defaultVariant": "0",
        "targeting": advice.weights("flagd"),
    }
    core = FlagdCore()
    core.set_flags(json.dumps({"flags": {"test": flag}}))
    users = (EvaluationContext(str(user)) for user in range(USERS))
    assert_assigned_as_advised(
        advice, [core.resolve_string_value("test", "", user).value for user in users]
    )


def test_csv_cannot_run_in_a_spreadsheet():
    names = ["=1+1", "+x", "-x", "@x", 'a,"b"\n=c', "a;=1"]
    rows = list(csv.DictReader(io.StringIO(even(names).to_csv())))
    assert [row["arm"] for row in rows] == ["'=1+1", "'+x", "'-x", "'@x", *names[4:]]
    assert sum(int(row["units"]) for row in rows) == 1000
