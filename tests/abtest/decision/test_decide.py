"""An experiment's decision is the same alone as in any company, and nothing changes it afterwards."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import distill
from distill.abtest.decision.decide import decide
from distill.abtest.decision.horizon import choose_policy
from distill.abtest.decision.options import Options
from distill.abtest.observed import Observed
from distill.stats.results import COVARIATE, DENOMINATOR, OUTCOME, Results

LONGEST = 6  # batches
# A policy's layers are float32, and onnxruntime sums them in another order for one state than for many.
ROUNDING = dict.fromkeys(["shares", "test_split", "moved"], 1e-4) | {"units": 2}
ROUNDING |= dict.fromkeys(["expected_gain", "attainable_gain"], 1e-7)


class Experiment(NamedTuple):
    observed: Observed
    budget: int
    batch_size: int
    control: int


def drawn_counts(rng, arms):
    """Of any length, from none, with slivers, empty cells, dropped arms and arms that never meet."""
    batches = rng.integers(1, LONGEST + 1)
    size = rng.choice([0, 12, 400, 30_000], p=[0.1, 0.2, 0.2, 0.5])
    shares = rng.dirichlet([4] * arms, batches) if rng.random() < 0.5 else np.full(arms, 1 / arms)
    sizes = size * rng.choice([1, 0.01], (batches, 1), p=[0.85, 0.15])
    count = np.round(sizes * shares) * (
        rng.random((batches, arms)) >= rng.choice([0, 0, 0.15, 0.6])
    )
    if rng.random() < 0.3:
        count[rng.integers(batches) :, rng.integers(arms)] = 0
    return count.astype(int)


def drawn_results(rng, arms, count, kind, rates):
    strata = [f"day {day}" for day in range(len(count))]
    if kind == "rate":
        return Results.of(arms, count, rng.binomial(count, rates), None, strata)
    total, squares = rng.normal(count * rates, 0.3 * np.sqrt(count)), 0.09 * (count - 1).clip(0)
    results = Results.of(arms, count, total, squares, strata)
    if kind == "amount":
        return results
    sums = np.array([total, rng.normal(2 * count, 0.3 * np.sqrt(count))])
    products = np.array([[squares, squares / 2], [squares / 2, squares]])
    second = COVARIATE if kind == "covariate" else DENOMINATOR
    return replace(results, sums=sums, products=products, variables=(OUTCOME, second))


def drawn_experiment(rng, arms, kind):
    count = drawn_counts(rng, len(arms))
    rates = 0.1 * rng.lognormal(0, 0.15, len(arms)) * rng.lognormal(0, 0.2, (len(count), 1))
    refunds = rng.choice([0, 0.02], p=[0.2, 0.8]) * rng.choice([1, 1, 3], len(arms))
    pending = count * (np.arange(len(count))[::-1, None] < rng.choice([0, 0, 1, 3]))
    observed = Observed(
        drawn_results(rng, arms, count - pending, kind, rates),
        {"refunds": drawn_results(rng, arms, count - pending, "rate", refunds)},
        pending=drawn_results(rng, arms, pending, "rate", 0),
    )
    size = int(rng.choice([500, 20_000]))
    return Experiment(observed, size * int(rng.integers(4)), size, int(rng.integers(len(arms))))


def stacked(several):
    """Results on one axis, the shorter ones padded with zeros."""

    def field(name):
        arrays = [getattr(each, name) for each in several]
        padding = [[(0, 0)] * (x.ndim - 2) + [(0, LONGEST - x.shape[-2]), (0, 0)] for x in arrays]
        return np.stack([*map(np.pad, arrays, padding)], -3)

    arrays = {name: field(name) for name in ("count", "sums", "products")}
    return replace(several[0], **arrays, strata=tuple(map(str, range(LONGEST))))


def decided_together(experiments, options):
    observed = Observed(
        stacked([each.observed.results for each in experiments]),
        {"refunds": stacked([each.observed.metrics["refunds"] for each in experiments])},
        pending=stacked([each.observed.pending for each in experiments]),
    )
    return decide(
        observed,
        choose_policy(None, options),
        options,
        budget=[each.budget for each in experiments],
        batch_size=[each.batch_size for each in experiments],
        control=options.control and [each.control for each in experiments],
    )


def decided_alone(experiment, options):
    control = options.control and experiment.observed.results.arms[experiment.control]
    own = replace(options, budget=experiment.budget, batch_size=experiment.batch_size)
    return decide(experiment.observed, choose_policy(None, own), replace(own, control=control))


def figures(decision):
    """All that an answer is made from."""
    found = decision.split._asdict() | decision.verdict._asdict()
    found |= {name: getattr(decision.beliefs, name) for name in ("mu", "sigma", "noise_variance")}
    found |= {name: getattr(decision, name) for name in ("expected_gain", "attainable_gain")}
    found |= {"test_split": decision.test_split, "dealt": decision.ties_were_dealt}
    found["probability_best"] = decision.by_arm(lambda problem: problem.probability_best)
    if against := decision.against:
        found |= {"confirmed": against.confirmed, "p_value": against.p_value}
        found |= {f"lift {k}": v for k, v in against.evidence.lift._asdict().items()}
        found |= {f"relative {k}": v for k, v in against.evidence.relative_lift._asdict().items()}
        for guardrail in against.guardrails.values():
            found |= {"passed": guardrail.passed, "failed": guardrail.failed}
    return found


OPTIONS = st.tuples(
    st.sampled_from([{}, {"control": "a"}, {"control": "a", "guardrail": {"refunds": "+30%"}}]),
    st.sampled_from([{}, {}, {"top": 2}, {"units_after": 50_000}, {"minimize": True}]),
    st.sampled_from([{}, {}, {"outcomes": "late"}, {"steady": True}, {"prior_std": 0.02}]),
    st.sampled_from([{}, {"min_share": 0.05}, {"fix": {"b": 0.3}}, {"max_move": 0.1}]),
).map(lambda parts: Options(budget=1, batch_size=1, **{k: v for p in parts for k, v in p.items()}))


@settings(max_examples=120)
@given(
    options=OPTIONS,
    arms=st.sampled_from(["abc", "abcd", "abcdefghi"]),
    kind=st.sampled_from(["rate", "rate", "amount", "covariate", "ratio"]),
    seed=st.integers(0, 2**32),
)
@example(  # a late guardrail whose last strata are slivers
    Options(budget=1, batch_size=1, control="a", guardrail={"refunds": "+30%"}, top=2),
    "abc",
    "rate",
    169903,
)
@example(  # dropping two arms moves more than the cap
    Options(budget=1, batch_size=1, control="a", minimize=True, max_move=0.1, prior_std=0.02),
    "abcdefghi",
    "rate",
    10**6,
)
def test_an_experiment_is_decided_the_same_alone_as_in_any_company(options, arms, kind, seed):
    rng = np.random.default_rng(seed)
    experiments = [drawn_experiment(rng, tuple(arms), kind) for _ in range(5)]
    together = figures(decided_together(experiments, options))
    for index, experiment in enumerate(experiments):
        for name, value in figures(decided_alone(experiment, options)).items():
            ours, alone = np.asarray(together[name][index], float), np.asarray(value, float)
            np.testing.assert_allclose(ours, alone, 1e-6, ROUNDING.get(name, 1e-9), err_msg=name)


@pytest.mark.parametrize("arms", [["old", "new"], ["new", "old"]])
def test_rounding_does_not_pick_between_arms_whose_estimates_are_equal(arms):
    rows = {"day": [1, 1, 2, 2, 3, 3], "arm": ["old", "new"] * 3}
    rows |= {"n": [800, 200, 4400, 1100, 1300, 4700], "clicks": [16, 4, 88, 22, 91, 329]}
    advice = distill.advise(pl.DataFrame(rows), arms=arms, batches_left=0)
    assert advice.arm("old").mu == advice.arm("new").mu
    assert advice.picks == arms[:1]


@pytest.mark.parametrize(
    ("given", "is_the_tests_split"),
    [
        ({"batches_left": 2}, False),
        ({"batches_left": 2, "keep_testing": True}, True),
        ({"batches_left": 0, "min_share": 0.1}, False),
        ({"batches_left": 2, "units_after": 0, "tolerance": 1}, False),
        ({"batches_left": 2, "max_move": 0.1, "keep_testing": True, "current": True}, False),
    ],
)
def test_the_advice_shows_the_decisions_own_split(given, is_the_tests_split):
    given, flags = dict(given), {}
    if given.pop("current", None):
        variants = [{"name": arm, "weight": 250, "weightType": "fix"} for arm in "abcd"]
        flags = {"unleash": {"variants": variants}}
    clicks = [620, 400, 410, 300]
    options = Options(batch_size=9999, **given)
    results = Results.of("abcd", [[10_000] * 4], [clicks])
    decision = decide(Observed(results), choose_policy(None, options), options, flags=flags)

    table = pl.DataFrame({"arm": list("abcd"), "n": 10_000, "clicks": clicks})
    advice = distill.advise(table, batch_size=9999, current=flags, **given)
    assert [arm.allocation for arm in advice.arms] == pytest.approx(decision.split.shares, abs=1e-9)
    assert [arm.units for arm in advice.arms] == decision.split.units.tolist()
    assert np.allclose(decision.split.shares, decision.test_split) == is_the_tests_split
    if flags:
        assert 0.09 < advice.returning_users_moved("unleash", flags["unleash"]) <= 0.1
