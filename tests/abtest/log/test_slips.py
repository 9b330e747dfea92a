"""An analyst's ordinary slips. The values in `cases` are invented."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import distill
from distill.abtest.decision import situation

CASES = Path(__file__).with_name("cases")
C, END, G = "--control old", "--batches-left 0", "--guardrail tickets=+25%"
P, Q = "--batch-size 4000 --batches-left 3", "--batch-size 10000 --batches-left 2"
AB = f"--arms old,blue {C}"
FIX = f"--arms old,blue,gold --fix old=0.3 --fix blue=0.6 --fix gold=0.1 {P}"
quiet = pytest.mark.filterwarnings("ignore::distill.DistillWarning")


@pytest.fixture
def log(tmp_path):
    return tmp_path / "t.json"


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.chdir(CASES)

    def command(*start, words):
        result = cli(*start, *shlex.split(words), *["--format", "json"] * ("--format" not in words))
        if result.code == 0 and "--format" not in words:
            result.advice = result.json()
            result.arms = {arm["arm"]: arm for arm in result.advice["arms"]}
            result.checks = {check["name"]: check for check in result.advice["checks"]}
        return result

    return command


@pytest.fixture
def n(run, log):
    """Several steps, of which only the last may be refused. A refusal changes no byte."""

    def steps(*lines):
        for number, line in enumerate(lines, 1):
            before = log.read_bytes() if log.exists() else None
            result = run("next", log, words=line)
            assert result.code == 0 or (number == len(lines) and log.read_bytes() == before), (
                result.err
            )
        return result

    return steps


@pytest.fixture
def al(run):
    return lambda words: run("allocate", words=words)


def sums(result):
    assert result.code == 0, result.err
    return {
        name: (round(arm["count"] * (arm["mean"] or 0)), arm["count"])
        for name, arm in result.arms.items()
    }


def test_one_blank_date_does_not_drop_the_others(n, al):
    for result in (n(f"blank-date.csv {C} {P}"), al(f"blank-date.csv {C} {END}")):
        assert result.arms["blue"]["relative_lift"] == pytest.approx(0, abs=1e-9)
        assert '"day" is blank, from line 7' in result.checks["rows left out"]["message"]


def test_a_partial_last_day_does_not_change_the_verdict(n, al, write):
    whole = al(
        f"{write(''.join((CASES / 'partial-day.csv').read_text().splitlines(True)[:-2]))} {C} {END}"
    )
    for result in (n(f"{AB} {Q}", "partial-day.csv"), al(f"partial-day.csv {C} {END}")):
        assert result.arms["blue"]["confirmed"]
        assert result.arms["blue"]["lift_lower"] == pytest.approx(whole.arms["blue"]["lift_lower"])
        assert "2025-05-09" in result.checks["partial batches"]["message"]


def test_a_full_last_day_with_no_events_still_ends_the_plan(al, write):
    days = "day,group,users,clicks\n1,old,2500,20\n1,blue,2500,33\n2,old,2500,20\n2,blue,2500,30\n"
    assert al(f"{write(days + '3,old,1300,0' + chr(10) + '3,blue,1250,0')} {C} {END}").arms["blue"][
        "confirmed"
    ]


def test_stray_rows_are_not_the_last_split(n):
    for line in ("stray-rows.csv --batch-size 15000 --batches-left 3", "--max-move 0.1"):
        assert n(line).arms["gold"]["allocation"] < 0.031


def test_a_guardrail_that_alone_has_changed_is_taken_in(n):
    blue = n(f"guard-1.csv {C} {G} {Q}", "guard-2.csv").arms["blue"]
    assert (blue["guardrails"], blue["count"]) == ({"tickets": "failed"}, 5150)


@pytest.mark.parametrize("later", ["--add gold --add mint", "failed-2.csv", "--rename old=was"])
def test_a_failed_arm_stays_failed(n, later):
    result = n(f"{AB} {G} {Q}", "failed-1.csv", later)
    assert (result.arms["blue"]["guardrails"], result.arms["blue"]["allocation"]) == (
        {"tickets": "failed"},
        0,
    )
    assert result.advice["picks"] != ["blue"]
    assert "has failed the guardrail" in n("--add blue").err


def test_a_failure_goes_with_the_results_that_caused_it(n, write):
    mended = write("group,users,clicks,tickets\nold,5000,250,100\nblue,5000,305,104\n")
    assert n(f"{AB} {G} {Q}", "failed-1.csv", f"{mended} --replace").arms["blue"]["guardrails"] == {
        "tickets": "open"
    }
    assert n("--undo").arms["blue"]["guardrails"] == {"tickets": "failed"}
    assert n("--undo").arms["blue"]["guardrails"] == {"tickets": "open"}


def test_a_guardrail_with_no_events_is_not_waited_for(al):
    result = al(f"no-events.csv {C} --guardrail timeouts=+25% {P}")
    assert result.advice["verdict"] == "stop"
    assert '"timeouts" has no events in any arm' in result.err


def test_equal_arms_pass_where_the_controls_mean_changes_sign(al):
    result = al(f"sign.csv --successes clicks {C} --guardrail profit_sum=-10% {P}")
    assert result.arms["blue"]["guardrails"]["profit_sum"] != "failed"
    assert "changes sign" in result.err


def test_an_arm_with_no_units_is_never_the_pick(al):
    result = al(f"empty-arm.csv {C} --retire blue {END}")
    assert (result.advice["picks"], result.arms["old"]["allocation"]) == (["old"], 1)


@pytest.mark.parametrize("file", ["late-2.csv", "late-3.csv"])
def test_a_dropped_arms_late_clicks_do_not_confirm_it(n, file):
    gold = n(
        f"--arms old,blue,gold {C} --cumulative --batch-size 9000 --batches-left 3",
        "late-1.csv",
        file,
    ).arms["gold"]
    assert not gold["confirmed"]
    assert gold["relative_lift"] == pytest.approx(211 / 2635 / (336 / 3730) - 1)
    assert n("--outcomes immediate").checks["late outcomes"]["state"] == "warning"


@pytest.mark.parametrize(
    ("later", "column"),
    [
        ("other-outcome.csv", "conversions"),
        ("more-columns.csv --successes saves", "saves"),
        ("more-columns.csv --count users --sum minutes --sum-squares minutes_squared", "minutes"),
    ],
)
def test_another_outcome_is_refused(n, later, column):
    assert (
        f'outcome is "clicks", and this file\'s is "{column}"'
        in n(f"week-1.csv {C} {P}", later).err
    )


def test_the_outcome_can_be_renamed_and_is_remembered(n, write):
    assert sums(n(f"week-1.csv {C} {P}", "other-outcome.csv --rename clicks=conversions"))[
        "old"
    ] == (231, 4025)
    both = write("clicks,group,conversions,users\n9,old,40,1990\n8,blue,50,2010\n")
    assert sums(n(str(both)))["old"] == (271, 6015)


def test_a_corrected_week_is_noticed_and_replaced(n):
    refused = n(f"{AB} {P}", "week-1.csv", "week-1-fixed.csv")
    assert refused.err.splitlines()[-1].endswith("week-1-fixed.csv --format json --replace")
    assert sums(n("week-1-fixed.csv --replace"))["blue"] == (198, 1960)
    assert "in the log already" in n("week-1.csv").err
    assert sums(n("week-2.csv", "week-1.csv --replace"))["blue"] == (190 + 197, 3975)


def test_as_is_lasts_until_it_is_turned_off(n, tmp_path):
    for week, orders in enumerate([90, 140, 190]):
        rows = f"variant,currency,visitors,revenue,std\nold,USD,{900 + orders},{orders},2\n"
        (tmp_path / f"{week}.csv").write_text(f"{rows}blue,JPY,{700 + 3 * orders},9000,250\n")
    assert n(f"{tmp_path}/0.csv {P} --as-is", f"{tmp_path}/1.csv").code == 0
    assert "several currencies" in n(f"{tmp_path}/2.csv --no-as-is").err


def test_lower_counts_need_replace(n):
    assert "pass --replace" in n(f"bots.csv {C} {P}", "bots-fixed.csv").err
    assert "overlaps" in n("bots-fixed.csv --as-is").checks["reading"]["message"]
    result = n("--undo", "bots-fixed.csv --replace")
    assert sums(result) == {"old": (178, 1915), "blue": (194, 1930)}
    assert "warning" not in result.err


@pytest.mark.parametrize(
    "lines",
    [
        ("week-2-navy.csv", "--rename blue=navy"),
        ("--rename blue=navy", "week-2-navy.csv"),
        ("--rename blue=navy", "week-2.csv"),
    ],
)
def test_an_arm_keeps_its_history_under_a_new_name(n, lines):
    result = n(f"week-1.csv {C} {P}", *lines)
    assert sums(result) == {"old": (362, 4025), "navy": (387, 3975)}
    assert "warning" not in result.err


def test_a_new_name_is_pointed_out_and_a_new_spelling_is_joined(n):
    assert '--rename "blue=navy"' in n(f"week-1.csv {C} {P}", "week-2-navy.csv").err
    assert sums(n("--undo", "week-2-capital.csv"))["blue"] == (387, 3975)


def test_a_retired_arm_can_run_again(n):
    assert (
        n(f"worst-1.csv {C} {P}", "--retire gold", "--add gold").arms["gold"]["allocation"] > 0.01
    )
    assert "changes nothing" in n("--add blue").err


def test_users_in_two_files_are_noticed_without_their_ids(n, al, log):
    result = n("users-1.csv --batch-size 120 --batches-left 2", "users-2.csv")
    assert "overlap" in result.checks["returning users"]["message"]
    assert "u61" not in log.read_text()
    assert [arm["count"] for arm in al(f"users-1.csv users-2.csv {END}").advice["arms"]] == [90, 90]


def test_undo_says_what_it_took_back(n):
    assert (
        "Took back the last step: a batch of 4,000 units"
        in n(f"{AB} {P}", "week-1.csv", "--undo").err
    )


def test_a_mismatch_stays_in_sight_until_its_cause_is_gone(n, cli, log):
    n(f"{AB} {P}")
    for line in ("skew.csv", "", "week-2.csv"):
        result = n(line)
        assert result.checks["sample ratio"]["state"] == "failed"
        assert result.advice["reason"].startswith("A check has failed: sample ratio.")
    cli("report", log)
    page = log.with_suffix(".html").read_text()
    assert page.index("sample ratio mismatch") < page.index("Lift against")
    assert n("--undo", "week-1.csv --replace").checks["sample ratio"]["state"] == "ok"


def test_a_slight_mismatch_in_a_huge_test_is_found(n):
    assert (
        n(f"{AB} --batch-size 24000000 --batches-left 2", "skew-huge.csv").checks["sample ratio"][
            "state"
        ]
        == "failed"
    )


@pytest.mark.parametrize("weights", [(33, 33, 34), (334, 333, 333), (3333, 3334, 3333)])
def test_a_flags_rounding_is_no_mismatch(n, write, weights):
    counts = np.random.default_rng(0).multinomial(60_000_000, np.divide(weights, sum(weights)))
    rows = "".join(
        f"{arm},{count},{count // 10}\n" for arm, count in zip("abc", counts, strict=True)
    )
    result = n(
        "--arms a,b,c --batch-size 60,000,000 --batches-left 2",
        str(write("arm,users,clicks\n" + rows)),
    )
    assert (result.checks["sample ratio"]["state"], "warning" in result.err) == ("ok", False)


def test_a_readout_advises_no_split(n):
    assert "mismatch" not in n(f"{AB} {P}", "week-1.csv", END, "week-2.csv").err


@pytest.mark.parametrize("options", [C, "", f"{C} --policy lookahead"])
@pytest.mark.parametrize("batches", [4, 3])
def test_a_clear_loser_gets_no_traffic_back(n, options, batches):
    n(
        f"--arms old,blue,gold,mint {options} --batch-size 10000 --batches-left {batches}",
        "worst-1.csv",
        "worst-2.csv",
    )
    assert n("--batches-left 1 --keep-testing").arms["mint"]["allocation"] < 0.01


def test_launchdarklys_untracked_traffic_stays_outside(al):
    entries = al(f"{FIX} --format launchdarkly --current launchdarkly.json").json()["fallthrough"][
        "rollout"
    ]["variations"]
    assert [(each["variation"], each["weight"]) for each in entries] == [
        (0, 9000),
        (1, 18_000),
        (2, 3000),
        (0, 70_000),
    ]
    assert entries[-1]["untracked"]


def test_growthbooks_coverage_ranges_and_second_api(al):
    assert (
        "70.0% of returning users"
        in al(f"{FIX} --format growthbook --current growthbook-coverage.json").err
    )
    rule = al(f"{FIX} --format growthbook --current growthbook-ranges.json").json()["rules"][0]
    assert rule["ranges"] == [[0, 0.3], [0.3, 0.9], [0.9, 1]]
    rule = al(f"{FIX} --format growthbook --current growthbook-v2.json").json()["feature"]["rules"][
        0
    ]
    assert [each["weight"] for each in rule["value"]] == [0.3, 0.6, 0.1]


def test_the_cap_holds_for_the_flags_own_users_and_the_log_keeps_that_split(al, n, log):
    assert al(f"move.csv {Q} --max-move 0.1").advice["moved"] == pytest.approx(0.1, abs=5e-4)
    result = n(f"move.csv {Q} --max-move 0.1", "--format unleash --current unleash.json")
    weights = np.array([each["weight"] for each in result.json()["variants"]])
    before, after = (np.repeat(np.arange(5), each) for each in ([200] * 5, weights))
    assert 0.05 < (before != after).mean() <= 0.1
    assert json.loads(log.read_text())["steps"][-1]["advice"]["allocation"] == pytest.approx(
        weights / 1000, abs=1e-3
    )
    shown_again = [arm["allocation"] for arm in n("", "--format json").json()["arms"]]
    assert shown_again == pytest.approx(weights / 1000, abs=1e-3)


def test_a_ratio_is_linearised_within_each_day(al):
    blue = al(f"ratio-metric.csv --unit user_id --successes clicks --count views {C} {END}").arms[
        "blue"
    ]
    assert (blue["relative_lift"], blue["confirmed"]) == (pytest.approx(0, abs=1e-9), False)


def test_a_percent_interval_is_fiellers(al):
    blue = al(f"percent-interval.csv {C} {END}").arms["blue"]
    assert [blue[f"relative_{end}"] for end in ("lower", "lift", "upper")] == pytest.approx(
        [0.57, 1.14, 2.03], abs=0.01
    )


def test_ordinary_weeks_need_no_flag_and_get_no_warning(n, write):
    reordered = write("note,clicks,users,group\nx,178,1985,old\ny,197,2015,blue\n")
    result = n(f"{AB} {P}", "week-1.csv", str(reordered))
    assert (sums(result)["old"], "warning" in result.err) == ((362, 4025), False)


def test_a_log_and_a_list_of_the_same_files_agree(n, al, write):
    again = write(
        "day,group,users,clicks\n2025-01-13,old,1010,95\n2025-01-13,blue,990,99\n2025-01-15,old,990,80\n2025-01-15,blue,1010,90\n"
    )
    logged = n(f"{AB} {P}", "bots.csv", str(again))
    assert "warning" not in logged.err
    assert logged.arms == al(f"bots.csv {again} {AB} --batch-size 4000 --budget 6000").arms


@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize(
    ("files", "options", "left"),
    [
        ("week-1.csv week-2.csv", AB, 4000),
        ("late-1.csv late-2.csv", f"--arms old,blue,gold {C} --cumulative", 0),
    ],
)
def test_so_do_undated_files(n, al, monkeypatch, files, options, left, at_once):
    """But only a log knows which looks were planned, and holds the split if another one ran."""
    monkeypatch.setattr(situation, "shift_of_the_line", lambda _, is_planned: 0.0 * is_planned)
    logged = n(f"{options} {P}", *([files] if at_once else files.split()))
    planned = logged.advice["budget"] + sum(arm["count"] for arm in logged.advice["arms"])
    alone = al(f"{files} {options} --batch-size 4000 --budget {left} --planned-units {planned}")
    held = {"allocation": None} if logged.advice["split"] == "held" else {}
    assert [x | held for x in logged.arms.values()] == [x | held for x in alone.arms.values()]


@pytest.mark.parametrize("name", ["log-1", "log-1-failed", "log-1-dated", "log-2", "log-2-dated"])
def test_every_stored_log_opens_whole_and_goes_on(n, cli, root, log, name):
    shutil.copy(root / f"tests/fixtures/{name}.json", log)
    stored = json.loads(log.read_text())["steps"]
    for line in ("", "--seed 3"):
        result = n(line)
        assert [arm["count"] for arm in result.advice["arms"]] == stored[-1]["advice"]["count"]
        assert result.advice["budget"] == stored[-1]["advice"]["budget"]
    rewritten = json.loads(log.read_text())
    has_stopped = "test_allocation" in rewritten["steps"][-1]["advice"]
    assert rewritten["format_version"] == (5 if has_stopped else 2)
    assert "boundary" not in rewritten["steps"][-1]["advice"]
    for old, new in zip(stored, rewritten["steps"], strict=False):
        assert {key: new[key] for key in old} == old
    assert cli("report", log).code == 0


def test_a_log_of_format_1_keeps_its_failures_and_its_outcome(n, root, log):
    shutil.copy(root / "tests/fixtures/log-1-failed.json", log)
    assert n("").arms["blue"]["guardrails"] == {"tickets": "failed"}
    shutil.copy(root / "tests/fixtures/log-1-dated.json", log)
    assert 'outcome is "clicks"' in n("other-outcome.csv").err


@quiet
def test_the_sample_ratio_check_seldom_cries_wolf():
    from scipy import stats

    from distill.abtest.log.sample_ratio import _FALSE_ALARMS, _surprise

    rng, shares, looks = np.random.default_rng(0), np.array([0.4123, 0.3877, 0.2]), np.arange(1, 5)
    z = np.array(
        [_surprise(counts, shares) for counts in rng.multinomial(5000, shares, 12_000)]
    ).reshape(-1, 4)
    assert (z > stats.norm.isf(_FALSE_ALARMS / (looks * (looks + 1)))).any(1).mean() < 0.01
    assert _surprise(rng.multinomial(5000, [0.37, 0.42, 0.21]), shares) > 3


def test_the_report_counts_weeks_and_names_the_metric(log):
    days = pl.date_range(pl.date(2031, 3, 3), pl.date(2031, 3, 16), eager=True).to_frame("date")
    frame = days.join(
        pl.DataFrame({"arm": ["old", "<b>"], "users": 500, "clicks": [40, 60]}), how="cross"
    )
    experiment = distill.ExperimentLog(log)
    experiment.next(arms=["old", "<b>"], control="old", batch_size=7000, batches_left=3)
    experiment.next(frame)
    page = experiment.report().read_text()
    for words in (
        "clicks / users",
        "3 to 16 March 2031",
        "21,000 units, in batches of 7,000",
        "14,000 units in 2 batches",
    ):
        assert words in page
    assert "<bdi>&lt;b&gt;</bdi>" in page


@pytest.mark.parametrize(
    ("column", "labels", "again"),
    [
        ("week", ("1", "2"), "Week 1"),
        ("week", ("W9", "W10"), "2024-03-04"),
        ("date", ("2024-03-04", "2024-03-05"), "2024-03-04"),
    ],
)
def test_batches_of_another_kind_are_not_added_to_those_they_hold(n, write, column, labels, again):
    def export(name, column, rows):
        lines = (f"{at},old,{size + 7},100\n{at},blue,{size},110\n" for at, size in rows)
        return write(f"{column},variant,users,clicks\n" + "".join(lines), name)

    first = export("1.csv", column, [(label, 1000 + at) for at, label in enumerate(labels)])
    whole = export("2.csv", "week", [(again, 2001)])
    assert "not of the same kind" in n(f"{first} {C} {P}", str(whole)).err


def test_a_renamed_column_of_the_same_weeks_updates_them(n, write):
    rows = "variant,users,clicks\n2024-03-04,old,2010,200\n2024-03-04,blue,1990,210\n"
    first, again = (
        write(f"week,{rows}", "1.csv"),
        write(f"date,{rows}".replace("210", "215"), "2.csv"),
    )
    blue = n(f"{first} {C} {P}", str(again)).arms["blue"]
    assert (blue["count"], blue["mean"]) == (1990, pytest.approx(215 / 1990))
