"""The analyst's calls, as a notebook uses them."""

import inspect
import runpy

import pandas as pd
import polars as pl
import pytest

import distill
from distill import DistillError

NAME = "<img src=x onerror=alert(1)>"
WEEK = pd.DataFrame({"arm": [0, 1], "users": [4000, 4000], "clicks": [200, 260]})


def test_an_editor_sees_every_option_and_name(root):
    assert set(distill.__all__) <= set(dir(distill))
    for call in (distill.advise, distill.ExperimentLog.next):
        assert {"control", "covariate", "outcomes"} <= set(inspect.signature(call).parameters)
        assert "covariate:" in inspect.getdoc(call)
    assert "correlation" in inspect.signature(distill.plan).parameters
    script = runpy.run_path(root / "scripts/keywords.py")
    assert script["source"]().split() == script["TARGET"].read_text().split()


def test_errors_name_keywords_and_the_nearest_one():
    with pytest.raises(DistillError, match="control"):
        distill.advise(WEEK, contrl=0, batches_left=0)
    with pytest.raises(DistillError, match="batches_left") as raised:
        distill.advise(WEEK, control=0, batch_size=100)
    assert "--" not in str(raised.value)


def test_a_log_is_the_commands_file(cli, tmp_path):
    log = distill.ExperimentLog(tmp_path / "test.json")
    log.next(arms=[0, 1], control=0, batch_size=8000, batches_left=2)
    advice = log.next(WEEK)
    assert (
        cli("next", tmp_path / "test.json", "--format", "json").json()["arms"]
        == advice.to_dict()["arms"]
    )
    assert log.undo().picks == []


def test_results_show_as_tables_and_frames_and_text_stays_text():
    advice = distill.advise(WEEK.assign(arm=["a", NAME]), control="a", batches_left=0)
    assert "<table" in advice._repr_html_()
    assert "<img" not in advice._repr_html_()
    assert list(advice.to_pandas()["arm"]) == advice.to_polars()["arm"].to_list() == ["a", NAME]


def test_a_plan_is_the_commands(cli):
    plan = distill.plan(arms=2, baseline=0.03, lift=0.2, batch_size=8000, batches=3, runs=50)
    flags = (
        "--arms 2 --baseline 3% --lift 20% --batch-size 8000 --batches 3 --runs 50 --format json"
    )
    assert cli("plan", *flags.split()).json() == plan.to_dict()
    assert plan.to_polars()["split"].to_list() == ["advice", "even_split"]


@pytest.mark.parametrize(
    "odd", [{"arms": 2}, {"fix": 0.5}, {"where": ["arm"]}, {"max_move": []}, {"policy": 1}]
)
def test_a_keyword_of_the_wrong_type_is_named(odd):
    with pytest.raises(DistillError, match=f"^{next(iter(odd))} "):
        distill.advise(WEEK, batch_size=100, batches_left=1, **odd)


def test_one_arm_needs_no_list():
    advice = distill.advise(WEEK, batch_size=100, batches_left=1, retire=1, add="new")
    assert [(arm.arm, arm.retired) for arm in advice.arms] == [
        ("0", False),
        ("1", True),
        ("new", False),
    ]


def test_a_metric_in_words_is_not_sent_to_success():
    with pytest.raises(DistillError, match=r'"x" is not a number, and metric needs numbers$'):
        distill.advise(
            pd.DataFrame({"arm": [0, 1] * 20, "value": range(40), "note": ["x", "z"] * 20}),
            control=0,
            metric="note",
            batches_left=0,
        )


def test_a_rate_falls_by_at_most_all_of_it():
    rare = WEEK.assign(clicks=[30, 1])
    arm = distill.advise(rare, control=0, batch_size=50_000, batches_left=4).arm(1)
    assert arm.lift_lower < -arm.control_mean
    assert arm.relative_lower == -1


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["mobile", "desktop"])])
def test_a_devices_kind_is_no_id_whatever_its_type(kind):
    device = pl.Series(["mobile", "mobile", "desktop", "desktop"] * 10, dtype=kind)
    frame = pl.DataFrame({"arm": ["a", "b"] * 20, "value": range(40), "device": device})
    assert [arm.count for arm in distill.advise(frame, batches_left=0).arms] == [20, 20]


def test_a_policy_may_be_wrapped():
    class Wrapped:
        def __getattr__(self, name):
            return getattr(distill.load(), name)

    ours, plain = (
        distill.advise(WEEK, policy=policy, batch_size=100, batches_left=2)
        for policy in (Wrapped(), distill.load())
    )
    assert ours.to_dict() == plain.to_dict()
