import warnings

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distill
from distill import DistillError

NEXT = {"batch_size": 10_000, "batches_left": 3}


def week(users, conversions):
    arms = list("abcdefghij")[: len(users)]
    return pl.DataFrame({"week": 1, "arm": arms, "users": users, "conversions": conversions})


def shares(advice):
    return np.array([arm.allocation for arm in advice.arms])


def test_the_leader_and_its_rivals_run_side_by_side(root):
    advice = distill.advise(
        root / "tests/abtest/reading/cases/one_arm_batch.csv",
        batch_size=10_000,
        batches_left=1,
        keep_testing=True,
    )
    by_name = {arm.arm: arm.allocation for arm in advice.arms}
    assert by_name[advice.best_arm] > 0.1
    assert max(by_name.values()) < 0.7


def test_new_arms_run_beside_an_old_one():
    advice = distill.advise(
        week([10**6] * 2, [40_000, 30_000]), add=["x", "y"], **NEXT | {"batches_left": 1}
    )
    assert advice.arms[0].allocation > 0.05


def test_moves_are_moderate_and_reported():
    frame = week([2000] * 8, [70, 80, 95, 60, 85, 75, 100, 65])
    advice = distill.advise(frame, policy="lookahead", **NEXT)
    free = distill.advise(frame, max_move=1, **NEXT)
    assert free.policy == "lookahead"
    assert advice.moved == pytest.approx(np.abs(shares(advice) - 1 / 8).sum() / 2)
    assert advice.moved < 0.26 < free.moved
    assert distill.advise(frame, max_move=0.1, **NEXT).moved == pytest.approx(0.1)
    forced = distill.advise(frame, max_move=0.1, retire=["a", "b"], **NEXT)
    assert forced.moved == pytest.approx(0.25)
    assert "beyond --max-move" in " ".join(forced.notes)


CELL = st.tuples(
    st.sampled_from([0, 1, 30, 5000, 10**7]), st.sampled_from([0, 0.002, 0.04, 0.05, 0.5, 1])
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "control": st.just("a"),
        "keep_testing": st.booleans(),
        "max_move": st.floats(0, 1),
        "min_share": st.just(0.03),
        "minimize": st.booleans(),
        "steady": st.booleans(),
        "top": st.just(2),
        "units_after": st.sampled_from([0, 10**6]),
    },
).filter(lambda options: not {"top", "units_after"} <= options.keys())


@given(
    st.lists(st.lists(CELL, min_size=4, max_size=4), min_size=1, max_size=3),
    OPTIONS,
    st.integers(0, 3),
)
def test_any_history_gives_a_usable_split(history, options, left):
    rows = [
        (day, arm, count, round(count * rate))
        for day, cells in enumerate(history)
        for arm, (count, rate) in zip("abcd", cells, strict=True)
    ]
    frame = pl.DataFrame(rows, ["day", "arm", "users", "conversions"], orient="row")
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", distill.DistillWarning)
        advice = distill.advise(frame, batch_size=1000, batches_left=left, as_is=True, **options)
    split = shares(advice)
    assert split.sum() == pytest.approx(1)
    assert sum(arm.units for arm in advice.arms) == advice.batch_size
    assert "nan" not in advice.reason
    assert split.min() >= options.get("min_share", 0) - 1e-12
    if left and advice.split == "test":
        if "max_move" not in options:
            assert advice.verdict == "stop" or split.max() <= 0.9
        elif "min_share" not in options and advice.moved is not None:
            assert advice.moved <= options["max_move"] + 1e-9 or "is worse than" in advice.reason


def test_the_control_has_its_share_from_the_first_batch():
    for arms, least in ((2, 0.5), (4, 0.293408), (20, 0.0866234)):
        advice = distill.advise(arms=list(map(str, range(arms))), control="1", **NEXT)
        assert advice.arms[1].allocation == pytest.approx(least, rel=1e-3)
        assert (advice.verdict, advice.picks, advice.moved) == ("continue", [], None)
    fixed = distill.advise(week([5000] * 3, [200, 210, 220]), control="a", fix={"a": 0.1}, **NEXT)
    assert fixed.arms[0].allocation == pytest.approx(0.1)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_verdict_does_not_depend_on_the_units(unit):
    def verdict(gap, **options):
        state = {"mu": [0, gap * unit], "sigma": [unit] * 2, "noise_variance": 1000 * unit**2}
        return distill.advise(**state, **NEXT, **options).verdict

    assert (verdict(1), verdict(6)) == ("continue", "stop")
    assert (verdict(1, tolerance=unit), verdict(6, tolerance=0)) == ("stop", "continue")


def test_it_does_not_stop_short_of_a_likely_confirmation():
    frame, long = week([10_000] * 2, [400, 510]), {"batch_size": 20_000, "batches_left": 9}
    assert distill.advise(frame, **long).verdict == "stop"
    held = distill.advise(frame, control="a", **long)
    assert (held.verdict, held.arms[1].confirmed) == ("continue", False)
    assert "too early to confirm" in held.reason
    assert distill.advise(week([10_000] * 2, [520, 400]), control="a", **long).reason.startswith(
        "Stop and keep a"
    )


@pytest.mark.parametrize(
    ("arms", "asked", "used"),
    [(100, None, "confirm"), (101, None, "lookahead"), (101, "confirm", "confirm")],
)
def test_confirm_is_the_default_where_it_wins(arms, asked, used):
    table = pl.DataFrame({"arm": range(arms), "users": 1000, "clicks": 40 + np.arange(arms) % 9})
    assert distill.advise(table, control=0, policy=asked, **NEXT).policy == used


def test_a_final_readout_rolls_out_the_pick():
    advice = distill.advise(
        week([10_000] * 2, [400, 520]), control="a", batches_left=0, min_share=0.1
    )
    assert (advice.verdict, advice.picks, advice.arms[1].confirmed) == ("stop", ["b"], True)
    assert advice.weights("flagd") == {"fractional": [["a", 1000], ["b", 9000]]}


def test_a_surprising_share_is_explained():
    advice = distill.advise(mu=[1, 0.9, -9], sigma=[0.1, 0.5, 0.1], noise_variance=1e4, **NEXT)
    assert "1 gets more traffic than the leader because it is less certain" in advice.notes[0]
    assert "no traffic goes to 0, 2" in advice.notes[1]


STATE = {"mu": [1, 0.9, 0.2, 0.1, -1], "sigma": [0.2] * 5, "noise_variance": 200, **NEXT}


def test_a_goal_chooses_its_policy_and_its_words():
    earn, top = distill.advise(units_after=0, **STATE), distill.advise(top=3, **STATE)
    bare = distill.load("earn").allocate(STATE["mu"], STATE["sigma"], 200, 30_000, 10_000)
    assert shares(earn) == pytest.approx(bare)
    assert (earn.policy, top.policy, top.picks) == ("earn", "top", ["0", "1", "2"])
    assert "earnings" in earn.reason
    assert "the top 3" in top.reason
    assert shares(top)[2:4].sum() > 0.8
    draws = np.random.default_rng(1).normal(STATE["mu"], 0.2, (200_000, 5))
    assert top.expected_loss == pytest.approx(np.sort(draws)[:, 2:].mean() - 0.7, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 5}, "needs more arms"),
        ({"top": 2, "units_after": 0}, "different goals"),
        ({"top": 2, "policy": "rho"}, "is for the goal `best`"),
        ({"policy": "top"}, "needs top"),
    ],
)
def test_a_goal_that_does_not_fit_is_refused(options, message):
    with pytest.raises(DistillError, match=message):
        distill.advise(**STATE, **options)


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
@pytest.mark.parametrize("arms", [2, 3])
def test_an_arm_whose_rows_were_all_left_out_is_missing_for_that_reason(write, tmp_path, arms):
    rows = ["x,old,,50", "x,blue,1000,60", "x,gold,1000,70"][:arms]
    path = write("\n".join(["test,arm,users,conversions", *rows]))
    plan = {"control": "old", "batch_size": 1000, "batches_left": 2}
    cause = r"left out 1 row\(s\) with a blank outcome, from line 2"
    for call in (distill.advise, distill.ExperimentLog(tmp_path / "log.json").next):
        with pytest.raises(distill.DistillError, match=cause):
            call(path, **plan)
    assert distill.advise_many(path, test="test", **plan)["error"].str.contains(cause).all()
