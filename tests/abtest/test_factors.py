import shlex
from itertools import product
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import distill
from distill import DistillError
from distill.stats.maximum import expected_maximum

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
CROSSED = {"factor": ["title", "button"]}
NEXT = {"batch_size": 9000, "batches_left": 2}
TITLES, BUTTONS = (
    {"old": 0.1, "short": 0.12, "long": 0.09},
    {"grey": 0, "green": 0.02, "red": -0.01},
)


def cells(without=(), users=3000, titles=TITLES, **more):
    """Effects that add up, with no noise."""
    rows = [
        (title, button, users, round(users * (titles[title] + BUTTONS[button])))
        for title, button in product(titles, BUTTONS)
        if (title, button) not in without
    ]
    return pl.DataFrame(rows, ["title", "button", "users", "clicks"], orient="row").with_columns(
        **more
    )


def units(number=2000, **names):
    rng = np.random.default_rng(0)
    columns = {name: rng.choice(values, number) for name, values in names.items()}
    return pl.DataFrame(columns | {"converted": rng.binomial(1, 0.1, number)})


def check(advice, name):
    return next((each for each in advice.checks if each.name == name), None)


def test_each_level_has_its_effect_and_the_answer_leads_with_them(cli, tmp_path):
    cells(users=300_000).write_csv(path := tmp_path / "cells.csv")
    line = "allocate", path, "--factor", "title", "--factor", "button", "--batches-left", 0
    answer = cli(*line, "--format", "json").json()
    assert answer["picks"] == ["short / green"]
    for factor, truth in zip(answer["factors"], (TITLES, BUTTONS), strict=True):
        effects = np.array([*truth.values()]) - np.mean([*truth.values()])
        assert [each["level"] for each in factor["levels"]] == [*truth]
        assert [each["effect"] for each in factor["levels"]] == pytest.approx(effects, abs=1e-4)
        assert [each["probability_best"] for each in factor["levels"]] == [0, 1, 0]
        # Three cells of a level, less the mean of nine.
        error = np.sqrt(0.1 * 0.9 / 300_000 * (1 / 3 - 1 / 9))
        assert factor["levels"][0]["upper"] - effects[0] == pytest.approx(1.645 * error, rel=0.1)
    printed = cli(*line).out
    assert printed.index("title: short") < printed.index("short / green")
    lowest = cli(*line, "--minimize", "--format", "json").json()
    assert lowest["factors"][1]["levels"][2]["probability_best"] == 1


def test_a_cell_that_has_not_run_is_believed_in_and_served():
    advice = distill.advise(
        cells(without=[("short", "green")], users=20_000), **CROSSED, **NEXT, keep_testing=True
    )
    unseen = advice.arm("short / green")
    assert (unseen.count, unseen.mu) == (0, pytest.approx(0.14, abs=0.01))
    assert unseen.lower < 0.14 < unseen.upper
    assert (advice.picks, unseen.allocation > 0.2) == (["short / green"], True)
    assert "has not run" in advice.reason


def test_confirming_a_cell_uses_no_prior():
    rows, options = cells(), {"control": "old / grey", **NEXT}
    joined = rows.select("users", "clicks", arm=pl.concat_str("title", "button", separator=" / "))
    crossed, plain = distill.advise(rows, **CROSSED, **options), distill.advise(joined, **options)
    for name in ("lift", "lift_lower", "lift_upper", "confirmed", "p_value"):
        assert [getattr(x, name) for x in crossed.arms] == [getattr(x, name) for x in plain.arms]
    assert crossed.arm("short / green").sigma < plain.arm("short / green").sigma


def test_the_loss_and_the_chances_use_the_covariance():
    """Cells of one title move together, so it is surer which is best than their own intervals say."""
    advice = distill.advise(cells(users=500), control="short / grey", **CROSSED, **NEXT)
    mu, sigma = np.array([(arm.mu, arm.sigma) for arm in advice.arms]).T
    assert advice.expected_loss < 0.95 * expected_maximum(mu, sigma).gain
    if_unrelated = NormalDist().cdf((mu[4] - mu[3]) / np.hypot(sigma[4], sigma[3]))
    assert advice.arm("short / green").probability_beats_control > if_unrelated + 0.02


def test_a_level_that_appears_late_joins_every_cell(tmp_path):
    log = distill.ExperimentLog(tmp_path / "log.json")
    log.next(cells(users=1000, week=1), control="old / grey", **CROSSED, **NEXT)
    advice = log.next(add="bold / green")
    new = [arm for arm in advice.arms if arm.arm.startswith("bold")]
    assert [arm.allocation >= 1 / 12 - 1e-9 for arm in new] == [True] * 3
    rows = cells(titles=TITLES | {"bold": 0.2}, week=2).with_columns(
        users=np.array([arm.units for arm in advice.arms])
    )
    advice = log.next(rows.with_columns(clicks=pl.col("users") * pl.col("clicks") // 3000))
    assert (advice.picks[0][:4], check(advice, "sample ratio").state) == ("bold", "ok")
    assert "The effect of title" in log.report().read_text()
    with pytest.raises(DistillError, match='as in "title / button", and "bold" is not'):
        log.next(add="bold")


def test_levels_that_hold_the_separator_stay_apart(write):
    rows = "title,button,n,clicks\na / b,c,900,90\na,b / c,900,60\na,c,900,70\n"
    advice = distill.advise(write(rows), **CROSSED, **NEXT)
    assert {arm.arm: arm.count for arm in advice.arms} == {
        '"a / b" / c': 900,
        '"a / b" / "b / c"': 0,
        "a / c": 900,
        'a / "b / c"': 900,
    }
    assert [each.level for each in advice.factors[0].levels] == ["a / b", "a"]


def test_totals_are_no_cells_and_a_blank_level_is_a_question(write):
    rows = cells().write_csv()
    for total in ("Total,,27000,2880", "All,All,27000,2880"):
        assert len(distill.advise(write(rows + total), **CROSSED, **NEXT).arms) == 9
    with pytest.raises(DistillError, match="line 11: the arm is blank"):
        distill.advise(write(rows + "old,,500,40"), **CROSSED, **NEXT)


def test_exposures_segments_filters_and_guardrails_go_with_factors():
    rows = units(title=["a", "b"], button=["x", "y", "z"], device=["app", "web"]).with_row_index(
        "user_id"
    )
    rows = rows.with_columns(
        time=pl.datetime(2026, 3, 2) + pl.duration(minutes=5 * pl.col("user_id"))
    )
    orders = rows.filter(converted=1).select(
        "user_id", "time", "converted", refunds=pl.col("user_id") % 2
    )
    options = {
        "control": "a / x",
        "guardrail": {"refunds": "+50%"},
        "segment": "device",
        "window": "1d",
    }
    advice = distill.advise(rows.drop("converted"), events=orders, **CROSSED, **NEXT, **options)
    assert sum(each.count for each in advice.segments) + advice.pending_units == 2000
    assert advice.arm("b / z").guardrails == {"refunds": "open"}
    some = distill.advise(rows, where={"title": "b"}, **CROSSED, **NEXT)
    assert [arm.arm for arm in some.arms] == ["b / x", "b / y", "b / z"]


def test_segments_with_different_splits_cannot_be_added_up_into_cells():
    rows = pl.concat([cells(device=pl.lit("web")), cells([("old", "grey")], device=pl.lit("app"))])
    with pytest.raises(DistillError, match="different splits, which factor cannot allow for"):
        distill.advise(rows, segment="device", **CROSSED, **NEXT)


def test_too_many_cells_are_refused():
    rows = pl.DataFrame({"title": range(50), "button": range(50), "n": 100, "clicks": 3})
    with pytest.raises(
        DistillError, match="50 × 50 levels make 2,500 cells, and the limit is 2,048"
    ):
        distill.advise(rows, **CROSSED, **NEXT)


@pytest.mark.parametrize("flags", ["", "--arm title", "--arm title --arm button --control old"])
def test_factors_are_noticed_and_the_printed_command_works(cli, tmp_path, flags):
    units(title=["old", "new"], button=["new", "old"]).write_csv(path := tmp_path / "units.csv")
    said = cli("allocate", path, "--batches-left", 0, *flags.split())
    assert "name the arms together" in " ".join((said.out + said.err).split())
    answer = cli(*shlex.split(said.err.splitlines()[-1])[1:], "--format", "json")
    assert len(answer.json()["arms"]) == 4
    assert {each["state"] for each in answer.json()["checks"]} == {"ok"}
    assert answer.json()["control"] == ("old / old" if "control" in flags else None)


def test_a_column_that_only_may_be_a_factor_gets_a_note_and_a_trait_nothing(tmp_path):
    rows = units(arm=["a", "b"], shipping=["free", "paid"], device=["app", "web"])
    log = distill.ExperimentLog(tmp_path / "log.json")
    for advice in (distill.advise(rows, **NEXT), log.next(rows, **NEXT), log.next()):
        assert (check(advice, "factors").state, check(advice, "factors").checked) == ("ok", False)
        assert '--factor "arm" --factor "shipping".' in advice.notes[0]
    third = units(title=["a", "b"], button=["x", "y"], image=["cat", "dog"])
    assert '--factor "image"' in check(distill.advise(third, **CROSSED, **NEXT), "factors").message
