"""Files that the names of their columns do not explain. Their values are invented."""

import re
import shlex
from itertools import product
from pathlib import Path

import polars as pl
import pytest

CASES = Path(__file__).with_name("cases")
NEXT = "--batch-size 1000 --batches-left 3"


@pytest.fixture
def tried(cli, monkeypatch):
    """The first try, and the answer: its own, or that of the whole command which it printed."""
    monkeypatch.chdir(CASES)

    def run(words):
        first = last = cli("allocate", *shlex.split(f"{words} {NEXT} --format json"))
        if first.code:
            (command,) = (line for line in first.err.splitlines() if line.startswith("distill "))
            last = cli(*shlex.split(command)[1:])
        assert last.code == 0, last.err
        last.sums = {
            arm["arm"]: (pytest.approx(arm["count"] * (arm["mean"] or 0), abs=0.51), arm["count"])
            for arm in last.json()["arms"]
        }
        return first, last

    return run


ADS = {"Sunrise loaf": (45, 10_800), "Baker at work": (43, 10_700), "Rye close-up": (14, 10_300)}
OFFERS = {"free_class": (30, 60), "voucher": (21, 60), "no_offer": (9, 50)}
OLD_POLARS = pytest.mark.skipif(pl.__version__ == "1.30.0", reason="it cannot open an INTERVAL")
BLUE = {"old": (180, 2000), "blue": (245, 2000)}


@pytest.mark.parametrize(
    ("words", "at_once", "expected", "said"),
    [
        (
            "shuffled-copies.csv --arm layout --value minutes_listened",
            True,
            {"carousel": (3717, 150), "shelf": (3634, 150)},
            "60 row(s) that are copies",
        ),
        (
            "uneven-regions.csv --arm reminder --value renewed",
            True,
            {"letter": (276, 550)},
            '--batch "region"',
        ),
        ("measures-in-rows.xlsx", False, {"checklist": (749, 2140), "wizard": (735, 1875)}, ""),
        ("flag-beside-arms.csv --value exam_mark", True, {}, '--arm "support_given"'),
        ("holdout.csv --control control", True, {"banner": (342, 6000)}, '--exclude "holdout"'),
        ("holdout.csv --control holdout --fixed-split", True, {"holdout": (27, 400)}, ""),
        ("blank-outcome-type.csv --arm Creative", False, ADS, ""),
        ("blank-outcome-type.csv", False, ADS, ""),
        (
            "blank-outcome-type.csv --arm Creative --count 'Times shown' --successes Outcomes "
            "--where 'Outcome type=Table booking'",
            True,
            {},
            "is blank",
        ),
        (
            "nested-labels.csv --arm setting --value enquired",
            True,
            {"indoor": (18, 120), "outdoor": (33, 120)},
            "photo",
        ),
        (
            "arm-code-and-name.csv --arm feed_code --value grams_picked",
            True,
            {"F08": (5230, 10), "F04": (5686, 14)},
            "",
        ),
        (
            "status-column.csv --arm Promo",
            True,
            {"Paddle lessons": (305, 6100), "Kayak hire": (212, 48_200)},
            "Delivery note",
        ),
        (
            "few-blank-arms.csv --arm nudge --value attended --blank skip",
            True,
            {"call": (49, 70), "text": (38, 70)},
            "with no arm",
        ),
        (
            "other-yes-and-no.csv --arm koszyk --success tak",
            True,
            {"nowy": (21, 60), "stary": (12, 60)},
            "",
        ),
        (
            "other-yes-and-no.csv --arm koszyk --value Clicks",
            False,
            {"nowy": (21, 60), "stary": (12, 60)},
            "",
        ),
        ("other-yes-and-no.csv", False, {"nowy": (21, 60), "stary": (12, 60)}, ""),
        ("glossary-sheet.xlsx", False, OFFERS, ""),
        ("glossary-sheet.xlsx --arm offer_sent", False, OFFERS, ""),
        ("stray-byte.csv", True, {"café": (96, 2400), "crème": (121, 2380)}, "line 3"),
        ("stray-byte.csv --encoding utf-8", True, {"café": (96, 2400)}, "line 3"),
        (
            "no-known-names.csv",
            False,
            {"list_first": (16, 50), "search_first": (12, 50), "map_first": (9, 50)},
            "",
        ),
        ("side-by-side.csv", False, {"paper_menu": (1253, 40), "tablet_menu": (1453, 40)}, ""),
        (
            "side-by-side-counts.xlsx",
            False,
            {"Red door": (142, 2917), "Green door": (179, 2918)},
            "",
        ),
        ("spill.xlsx", True, {"blue": (212, 2000)}, ""),
        pytest.param("interval.parquet", True, BLUE, "", marks=OLD_POLARS),
        ("pandas-table.json", True, BLUE, ""),
        ("by-arm.json", True, BLUE, ""),
        ("two_goals.csv", False, {}, ""),
        ("two_experiments.csv", False, {}, ""),
        ("sessions_count.csv", False, {}, ""),
        ("blank_successes.csv", False, {"oak": (90, 3000)}, ""),
        ("two_row_header.csv", False, {}, ""),
        ("ads_totals_three.csv", False, {}, "with no arm"),
    ],
)
def test_a_first_try_ends_in_the_answer_or_a_command_that_gives_it(
    tried, words, at_once, expected, said
):
    first, last = tried(words)
    assert (first.code == 0) == at_once
    assert {arm: last.sums[arm] for arm in expected} == expected
    assert said in last.err
    assert ("warning" in last.err) == bool(said)


@pytest.mark.parametrize(
    ("words", "flags", "means"),
    [
        ("cap-refused.csv", "--cap 0.999", {"monthly": 0.2043, "yearly": 0.1710}),
        ("cap-useless.csv", "--cap 0.999", {"monthly": 0.7329, "yearly": 0.3547}),
        (
            "one-refund.csv --value profit",
            "--cap 0.99 --floor 0.01",
            {"boxed": 11.64, "loose": 13.95},
        ),
    ],
)
def test_the_advised_limits_cut_the_outlier_and_spare_the_rest(tried, words, flags, means):
    assert f"pass {flags}\n" in tried(words)[0].err
    limited = tried(f"{words} {flags}")[0]
    assert {arm["arm"]: arm["mean"] for arm in limited.json()["arms"]} == pytest.approx(
        means, rel=1e-3
    )
    assert "warning" not in limited.err


def test_the_warning_stays_while_the_outlier_does(tried):
    assert "-2,400" in tried("one-refund.csv --value profit --cap 0.99")[0].err


def test_strata_are_compared_within_when_named(tried):
    assert (
        tried("uneven-regions.csv --arm reminder --value renewed --batch region")[0].json()[
            "verdict"
        ]
        == "continue"
    )


def test_a_formula_that_was_never_computed_is_no_zero(cli):
    result = cli("allocate", CASES / "uncomputed.xlsx", "--batches-left", 0)
    assert result.code == 1
    assert "cell E3 was never computed; open the workbook, recalculate" in result.err


def test_a_command_is_quoted_for_a_shell(cli, write, root):
    import os
    import subprocess
    import sys

    rows = "".join(f"{i},{'ab'[i % 2]},{int(i % 3 == 0)}\n" for i in range(60))
    path = write('nr,"it\'s $(touch x)\nhere",-won\n' + rows, "my results.csv")
    command = cli("allocate", path, "--batches-left", 0).err.splitlines()[-1]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-c", command], env=environment, cwd=path.parent, capture_output=True, text=True
    )
    assert "Verdict: stop" in run.stdout, run.stderr
    assert not (path.parent / "x").exists()


def test_a_lift_in_points_is_never_called_a_percent(cli):
    result = cli("allocate", CASES / "lift-in-points.csv", "--control", "plain", *NEXT.split())
    assert " ".join(result.out.split()).count("+5.0 percentage points") == 1
    assert "1,000.0%" not in result.out
    guided = cli(
        "allocate",
        CASES / "lift-in-points.csv",
        "--control",
        "plain",
        *NEXT.split(),
        "--format",
        "json",
    ).json()["arms"][1]
    assert (guided["relative_lift"], guided["relative_upper"]) == (pytest.approx(10), None)


def test_a_clear_loser_is_called_worse(tried):
    reason = tried("clear-loser.csv --control current")[0].json()["reason"]
    assert re.match(r"Stop and keep current\. redesign is worse than current, by 31\.[23]%", reason)


def test_long_names_stay_distinct(cli):
    result = cli("allocate", CASES / "subject-lines.csv", "--arm", "subject", *NEXT.split())
    assert "chives" in result.out.split("Verdict:")[1].split("above")[0]
    assert "\\n" not in result.out + result.err


def units(header, *rows):
    """Thirty rows of each kind, after an index column as pandas and R write it."""
    return "\n".join([header, *(f"{at},{row}" for at, row in enumerate(rows * 30))])


def ratings():
    rows = (
        f"{block},{sort},{dose},{60 + (at * 37) % 90}"
        for at, (block, sort, dose) in enumerate(product("PQRS", "uv", (0.0, 0.2, 0.4)))
    )
    return "\n".join(["field,treated_with,dose,crop", *rows])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (units(",shelf,bought", "top,1", "top,0", "low,1"), {"top": (30, 60), "low": (30, 30)}),
        (
            units(",given,ended", "treatment,success", "treatment,failure", "control,failure"),
            {"treatment": (30, 60), "control": (0, 30)},
        ),
        (units("row,arm,y", "a,y", "a,n", "b,n"), {"a": (30, 60), "b": (0, 30)}),
        (units("row,arm,result", "a,1_yes", "a,0_no", "b,0_no"), {"a": (30, 60), "b": (0, 30)}),
        (
            units("row,arm,result", "a,kept it", "a,kept it", "b,kept it", "b,did not keep it"),
            {"a": (60, 60), "b": (30, 60)},
        ),
        (units(",Ad 1,Ad 2", "1,0", "0,1", "1,0"), {"1": (60, 90), "2": (30, 90)}),
        (",visitors,conversions\nold,2000,180\nblue,2000,245", BLUE),
        ("Landing,visitors,conversions\nold,2000,180\nblue,2000,245", BLUE),
        ("Metric,old,blue\nVisitors,2000,2000\nConversions,180,245\nRate,9%,12.3%", BLUE),
        (",old,blue\nerreicht,2000,2000\ngekauft,180,245", BLUE),
        ("Outcome,old,blue\nConverted,180,245\nDid not convert,1820,1755\nTotal,2000,2000", BLUE),
        ("converted,old,blue\n0,1820,1755\n1,180,245", BLUE),
        ("group,False,True\nold,1820,180\nblue,1755,245", BLUE),
        ("Page,Users,Events\n,4000,425,Grand total\nold,2000,180\nblue,2000,245", BLUE),
        ("price,reached,bought\n29,2000,180\n39,1990,145", {"29": (180, 2000), "39": (145, 1990)}),
        ("name,sent,opened\nold,2000,180\nblue,2000,245\nTotal,4000,425", BLUE),
        (",old,blue\nusers,2000,2000\norders,180,245", BLUE),
        (units(",price,paid", "9.99,1", "9.99,0", "14.5,0"), {"9.99": (30, 60), "14.5": (0, 30)}),
        ("variant,users,churned_users\nold,2000,180\nblue,2000,245", BLUE),
        ("Metric,old,blue,Notes,\nVisitors,2000,2000,no bots,\nConversions,180,245,,", BLUE),
        (units(",shelf,2024,bought", "top,0,1", "low,0,0"), {"top": (30, 30), "low": (0, 30)}),
        ("Gruppe;Besucher;Käufe\nold;2.000;180\nblue;2.000;245", BLUE),
        ("variant,successes,failures\nold,180,1820\nblue,245,1755", BLUE),
        ("variant,Converted,Not converted\nold,180,1820\nblue,245,1755", BLUE),
        ("Seite;nicht gekauft;gekauft\nold;1.820;180\nblue;1.755;245", BLUE),
        (
            "page,end,Freq\nold,lost,1820\nold,won,180\nblue,lost,1755\nblue,won,245",
            BLUE,
        ),
        (  # Read as units, `old` would lead.
            "group,n,y\nold,1000,91\nold,1000,89\nblue,500,60\nblue,500,62\nblue,1000,123",
            BLUE,
        ),
        (ratings(), {"u": (1290, 12), "v": (1182, 12)}),
    ],
    ids=lambda each: each.split("\n")[0] if isinstance(each, str) else "",
)
def test_shapes_of_public_data_sets(tried, write, text, expected):
    _, last = tried(shlex.quote(str(write(text))))
    assert last.sums == expected


def test_a_log_reads_later_failures_as_it_did_the_first(cli, write, tmp_path):
    log, header = tmp_path / "log.json", "week,variant,won,lost\n"
    cli("next", log, "--arms", "old,blue", "--batch-size", 2000, "--batches-left", 3)
    first = write(header + "1,old,90,910\n1,blue,120,880", "1.csv")
    assert cli("next", log, first, "--count", "won+lost", "--successes", "won").code == 0
    second = write(header + "2,old,90,910\n2,blue,125,875", "2.csv")
    arms = cli("next", log, second, "--format", "json").json()["arms"]
    assert [(arm["count"], arm["mean"]) for arm in arms] == [(2000, 0.09), (2000, 0.1225)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("red,0\nblue,1\nred,1\nblue,0\nred,0", "seems to have no header"),
        ("old,2000,180\nblue,2000,245", "seems to have no header"),
        ("variant,conversions,conversion rate\nA,120,5.0%\nB,151,6.3%", "no obvious outcome"),
    ],
)
def test_no_command_is_printed_where_none_would_be_right(cli, write, text, said):
    done = cli("allocate", write(text), *NEXT.split())
    assert said in done.err
    assert "distill allocate" not in done.err


def test_lists_of_unlike_columns_are_refused(cli, write):
    path = write("Length,Made,Missed,Trials\n3,84,17,101\n4,88,31,119\n5,61,47,108\n6,61,64,125")
    done = cli("allocate", path, "--value", "Length,Made,Missed,Trials", *NEXT.split())
    assert done.code == 1
    assert "not of one kind" in done.err


def test_the_time_of_a_conversion_drops_nobody_who_did_not_convert(tried, write):
    rows = ("a,1,2024-01-01 10:00", "a,1,2024-01-02 10:00", "a,0,", "b,1,2024-01-01 11:00")
    _, last = tried(shlex.quote(str(write(units(",variant,converted,timestamp", *rows)))))
    assert last.sums == {"a": (60, 90), "b": (30, 30)}
    assert '"timestamp" is blank in many rows' in last.err


def test_uneven_strata_are_named_in_a_large_table_too(tried, tmp_path):
    small = pl.read_csv(CASES / "uneven-regions.csv").select("region", "reminder", "renewed")
    pl.concat([small] * 30).write_csv(path := tmp_path / "large.csv")
    _, last = tried(f"{path} --arm reminder --value renewed")
    assert 'pass --batch "region"' in " ".join(last.err.split())


DAYS = "date,arm,users,clicks\n2024-03-01,a,1003,100\n2024-03-01,b,997,110\n2024-03-02,a,1010,90"


@pytest.mark.parametrize(
    ("second", "a", "said"),
    [
        ("arm,users,clicks\na,507,50\nb,493,60", (240, 2520), '"date" is missing from'),
        (
            DAYS.replace("1003,100", "503,50").replace("1010,90", "510,40"),
            (280, 3026),
            "--copies drop",
        ),
    ],
    ids=["with no dates", "of another segment"],
)
def test_a_second_file_is_counted_and_the_doubt_is_named(tried, write, second, a, said):
    _, last = tried(f"{write(DAYS, '1.csv')} {write(second, '2.csv')}")
    assert last.sums["a"] == a
    assert said in " ".join(last.err.split())
