"""What is served after the stop, and what a harmful arm gets before it."""

import json

import numpy as np
import polars as pl
import pytest

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
PLAN = {"batch_size": 60_000, "batches_left": 3}


def advised(conversions, **options):
    arms = ["old", "new", "other", "last"][: len(conversions)]
    table = pl.DataFrame({"arm": arms, "users": 20_000, "conversions": conversions})
    return distill.advise(table, **{"control": "old"} | PLAN | options)


def shares(advice):
    return [arm.allocation for arm in advice.arms]


@pytest.mark.parametrize(
    ("conversions", "options", "rollout"),
    [
        ([800, 1100, 840], {}, [0, 1, 0]),
        ([800, 1100, 840], {"control": None}, [0, 1, 0]),
        ([800, 1100, 840], {"outcomes": "late"}, [0, 1, 0]),
        ([800, 1100, 840], {"max_move": 0.05}, [0, 1, 0]),
        ([800, 820, 810], {"batches_left": 0}, [0, 1, 0]),
        ([800, 550, 790], {"minimize": True}, [0, 1, 0]),
        ([800, 480], {}, [1, 0]),
        ([800, 1100, 840], {"min_share": 0.05}, [0.05, 0.9, 0.05]),
        ([800, 1100, 840], {"fix": {"old": 0.1}}, [0.1, 0.9, 0]),
        ([800, 1100, 480], {"fix": {"new": 0.3}}, [0.7, 0.3, 0]),
        ([800, 1200, 1180, 790], {"control": None, "top": 2}, [0, 0.5, 0.5, 0]),
    ],
)
def test_after_the_stop_all_traffic_goes_to_the_picks_within_the_limits(
    conversions, options, rollout
):
    advice = advised(conversions, **options)
    assert (advice.verdict, advice.split, advice.is_rollout) == ("stop", "rollout", True)
    assert shares(advice) == pytest.approx(rollout)
    assert [arm.units for arm in advice.arms] == [round(x * advice.batch_size) for x in rollout]


def test_every_flag_system_and_the_plot_get_the_rollout():
    advice = advised([800, 1100, 840], max_move=0.05)
    flag = {"fractional": [["old", 34], ["new", 33], ["other", 33]]}
    weights = {
        "growthbook": advice.weights("growthbook")["weights"],
        "flagd": [dict(advice.weights("flagd", flag)["fractional"])[x.arm] for x in advice.arms],
        "unleash": [x["weight"] for x in advice.weights("unleash")["variants"]],
        "launchdarkly": [
            x["weight"] for x in advice.weights("launchdarkly")["rollout"]["variations"]
        ],
        "plot": [bar.get_width() for bar in advice.plot().axes[1].patches],
    }
    for name, each in weights.items():
        assert [x / sum(each) for x in each] == [0, 1, 0], name
    assert "roll out" in advice.plot().axes[1].get_title()


def test_keep_testing_gives_a_tests_split_while_there_is_budget():
    advice = advised([800, 1100, 840], keep_testing=True)
    assert (advice.verdict, advice.split) == ("stop", "test")
    assert min(shares(advice)[:2]) > 0.2
    assert advised([800, 1100, 840], keep_testing=True, batches_left=0).is_rollout


@pytest.mark.parametrize("options", [{}, {"outcomes": "late"}, {"policy": "lookahead"}])
def test_a_worse_arm_gets_only_its_floor_while_the_others_go_on(options):
    advice = advised([800, 840, 400], max_move=0.05, **options)
    assert (advice.verdict, shares(advice)[2]) == ("continue", 0)
    assert "other is worse than old, by 50.0%, and gets no more traffic" in advice.reason
    floored = advised([800, 840, 400], min_share=0.02, **options)
    assert shares(floored)[2] == pytest.approx(0.02)
    assert "no more traffic" not in floored.reason


def test_harm_is_called_probable_before_it_is_shown():
    advice = advised([800, 840, 700], batches_left=10)
    assert advice.arm("other").lift_upper > 0
    assert advice.arm("other").probability_beats_control < 0.05
    assert "other is probably harmful" in advice.reason


class Logged:
    """A log of three arms, in which `new` is far ahead after a first batch."""

    def __init__(self, folder, *, dated, **options):
        self.log = distill.ExperimentLog(folder / "log.json")
        self.rng, self.dated = np.random.default_rng(0), dated
        self.weeks, self.totals, self.cumulative = 0, 0, options.get("cumulative")
        self.advice = self.log.next(arms=["old", "new", "other"], control="old", **PLAN, **options)

    def run(self, split=None, **options):
        users = self.rng.multinomial(60_000 + self.weeks, split or shares(self.advice))
        sums = np.array([users, self.rng.binomial(users, [0.04, 0.06, 0.04])])
        self.totals = sums + (self.totals if self.cumulative else 0)
        table = pl.DataFrame({"arm": ["old", "new", "other"]}).with_columns(
            users=self.totals[0], conversions=self.totals[1]
        )
        if self.dated:
            table = table.with_columns(week=pl.lit(f"2026-03-{2 + 7 * self.weeks:02}"))
        self.weeks += 1
        self.advice = self.log.next(table, **options)
        return self.advice


def doubts(advice):
    return [check.name for check in advice.checks if check.state != "ok"]


@pytest.mark.parametrize(
    "form", [{"dated": False}, {"dated": True}, {"dated": False, "cumulative": True}]
)
@pytest.mark.parametrize("follows", ["rollout", "test", "last split", "half of each"])
def test_the_log_accepts_the_traffic_that_follows_a_stop(tmp_path, form, follows):
    test = Logged(tmp_path, **form)
    last = shares(test.advice)
    assert test.run().is_rollout
    kept = json.loads(test.log.path.read_text())["steps"][-1]["advice"]["test_allocation"]
    split = {
        "rollout": [0, 1, 0],
        "test": kept,
        "last split": last,
        "half of each": [(x + y) / 2 for x, y in zip(last, [0, 1, 0], strict=True)],
    }[follows]
    for advice in (test.run(split), test.run([0, 1, 0])):
        assert set(doubts(advice)) <= ({"late outcomes"} if test.cumulative else set())
        assert shares(advice) == [0, 1, 0]
        assert advice.arm("new").confirmed


def test_a_wrong_rollout_is_noticed(tmp_path):
    test = Logged(tmp_path, dated=False)
    test.run()
    assert "sample ratio" in doubts(test.run([0, 0, 1]))


def test_a_log_remembers_to_keep_testing_until_it_is_told_not_to(tmp_path):
    test = Logged(tmp_path, dated=False)
    assert test.run(keep_testing=True).split == "test"
    assert (test.run().split, doubts(test.advice)) == ("test", [])
    assert test.log.next(keep_testing=False).is_rollout
    assert test.log.undo().split == "test"


def test_a_failed_check_holds_the_last_split_and_says_why(tmp_path):
    test = Logged(tmp_path, dated=False)
    last = shares(test.advice)
    advice = test.run([0.5, 0.3, 0.2])
    assert (advice.verdict, advice.split, advice.is_rollout) == ("stop", "held", False)
    assert shares(advice) == pytest.approx(last)
    assert advice.reason.startswith("A check has failed: sample ratio")
    assert "The last split is held" in advice.reason
    assert "Nothing yet. Keep the last split" in test.log.report().read_text()
