import json
import os
import shutil
import subprocess
import sys

import polars as pl
import pytest

import distill

START = ["--arms", "a,b", "--control", "a", "--batch-size", "2,000", "--batches-left", 3]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "pricing.json"


@pytest.fixture
def step(cli, log, write):
    def run(*options, rows=None, head="arm,users,conversions"):
        files = [write(f"{head}\n{rows}\n".replace(" ", "\n"))] if rows else []
        return cli("next", log, *files, *options, "--format", "json")

    return run


def counts(result):
    assert result.code == 0, result.err
    return [
        (arm["count"], round(arm["count"] * (arm["mean"] or 0))) for arm in result.json()["arms"]
    ]


def test_running_totals_become_batches_and_the_budget_counts_down(step):
    assert step(*START, "--cumulative").json()["budget"] == 6000
    assert step(rows="a,1000,30 b,990,40").json()["budget"] == 4010
    second = step(rows="a,2000,130 b,2000,150").json()
    batches = {
        "day": [1, 1, 2, 2],
        "arm": list("abab"),
        "n": [1000, 990, 1000, 1010],
        "clicks": [30, 40, 100, 110],
    }
    options = {"control": "a", "batch_size": 2000, "batches_left": 1, "outcomes": "late"}
    same = distill.advise(pl.DataFrame(batches), **options)
    assert (second["arms"], second["reason"]) == (same.to_dict()["arms"], same.reason)
    last = step(rows="a,2980,160 b,2970,230").json()  # a little short of the plan
    assert (last["verdict"], last["budget"], last["arms"][1]["confirmed"]) == ("stop", 0, True)


def test_running_means_and_spreads_become_batches_too(step):
    head = "arm,n,mean,variance"
    step(*START, "--cumulative", rows="a,2,2,2 b,2,5,2", head=head)  # 1, 3 and 4, 6
    found = step(rows="a,4,5,13.333333333333334 b,4,6,2.6666666666666665", head=head).json()
    units = pl.DataFrame(
        {"day": [1] * 4 + [2] * 4, "arm": list("aabb") * 2, "y": [1, 3, 4, 6, 7, 9, 6, 8]}
    )
    same = distill.advise(units, control="a", batch_size=2000, budget=found["budget"])
    assert [arm["sigma"] for arm in found["arms"]] == pytest.approx(
        [arm.sigma for arm in same.arms]
    )


@pytest.mark.parametrize("options", [[], ["--cumulative"]])
def test_the_same_file_twice_changes_nothing(step, log, options):
    step(*START, *options)
    step(rows="a,1000,30 b,1000,40")
    step(rows="a,1100,60 b,1100,70")
    before = log.read_bytes()
    for rows in ("b,1100,70 a,1100,60", "a,1000,30 b,1000,40"):
        assert "in the log already" in step(rows=rows).err
    assert step().code == 0
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("start", "rows", "options", "message"),
    [
        (
            ["--cumulative"],
            "a,900,30 b,2000,80",
            [],
            'count of arm "a" would shrink from 1,000 to 900',
        ),
        (["--cumulative"], "a,2000,29 b,2000,80", [], 'successes of arm "a" would shrink'),
        ([], "a,2000,60 b,2010,80", [], "looks like running totals"),
        ([], "a,10,1 c,10,1", [], 'the arm "c" is unknown'),
        ([], None, ["--control", "b"], "--control cannot change"),
        ([], None, ["--undo", "--steady"], "and nothing else"),
        ([], "a,900,9 b,900,9", ["--plot", "x.gif"], ".png"),
    ],
)
def test_a_refused_step_leaves_the_log_as_it_was(step, log, start, rows, options, message):
    step(*START, *start)
    step(rows="a,1000,30 b,1000,40")
    before, result = log.read_bytes(), step(*options, rows=rows)
    assert (result.code, result.out) == (1, "")
    assert message in result.err
    assert log.read_bytes() == before


def test_late_conversions_for_an_earlier_date_are_taken_in(step):
    head = "date,arm,users,conversions"
    step(*START, rows="2031-03-01,a,1000,30 2031-03-01,b,1000,40", head=head)
    later = step(
        rows="1.3.2031,a,1000,35 1.3.2031,b,1000,41 2.3.2031,a,900,9 2.3.2031,b,900,8", head=head
    )
    assert counts(later) == [(1900, 44), (1900, 49)]


def test_late_conversions_in_running_totals_join_the_last_batch(step):
    step(*START, "--cumulative", rows="a,1000,30 b,1000,40")
    assert counts(step(rows="a,1000,33 b,1000,44")) == [(1000, 33), (1000, 44)]


def test_undo_restores_the_very_file(step, log):
    step(*START)
    before = log.read_bytes()
    step("--min-share", "10%", rows="a,1000,30 b,1000,40")
    assert counts(step("--undo")) == [(0, 0), (0, 0)]
    assert log.read_bytes() == before
    assert "only its first step" in step("--undo").err


def test_arms_join_and_retire_for_good(step):
    step(*START, rows="a,1000,30 b,1000,40")
    assert step("--add", "c").json()["arms"][2]["allocation"] > 0.1
    step("--retire", "b", rows="a,700,20 b,600,20 c,700,25")
    arms = step("--add", "d").json()["arms"]
    assert [(arm["arm"], arm["allocation"] > 0) for arm in arms] == [
        ("a", True),
        ("b", False),
        ("c", True),
        ("d", True),
    ]


def test_a_sample_ratio_mismatch_is_told_from_chance(step):
    step(*START)
    assert "mismatch" not in step(rows="a,1030,30 b,970,40").err
    assert 'sample ratio mismatch: arm "b" got 35.0%' in step(
        rows="a,1300,30 b,700,40"
    ).err.replace('"a" got 65', '"b" got 35')


def test_an_extension_keeps_the_plan(step):
    step("--arms", "a,b", "--control", "a", "--batch-size", 2000, "--batches-left", 1)
    assert not step(rows="a,1000,50 b,1000,55").json()["arms"][1]["confirmed"]
    assert "past its plan of 2,000" in step("--batches-left", 1).err
    assert not step(rows="a,1000,50 b,1000,78").json()["arms"][1]["confirmed"]


def test_the_log_holds_no_users_row(step, log):
    step(
        *START,
        "--cumulative",
        rows="ann@x.org,a,1 bob@x.org,b,0 cy@x.org,b,1",
        head="user_id,arm,converted",
    )
    assert "x.org" not in log.read_text()
    assert counts(step()) == [(1, 1), (2, 1)]


def test_another_file_is_never_taken_for_a_log(cli, write, step, log):
    for content in ("arm,n\n", '{"results": []}'):
        path = write(content, "other.json")
        assert cli("next", path, *START).code == 1
        assert path.read_text() == content
    step(*START, rows="a,1000,30 b,1000,40")
    document = json.loads(log.read_text())
    log.write_text(json.dumps(document | {"format_version": 99}))
    assert "newer than this release" in step().err
    document["steps"][0]["results"]["batches"][0]["count"] = [1000]
    log.write_text(json.dumps(document))
    assert "damaged in step 1" in step().err


def test_a_log_of_format_1_goes_on(cli, root, step, log):
    shutil.copy(root / "tests/fixtures/log-1.json", log)
    stored, found = json.loads(log.read_text())["steps"][-1]["advice"], step()
    assert counts(found) == [(15_210, 495), (11_040, 445), (9170, 325), (4580, 118)]
    assert (found.json()["budget"], found.json()["control"]) == (stored["budget"], "control")
    assert found.json()["arms"][1]["guardrails"].keys() == {"refunds"}
    assert cli("report", log).code == 0


def test_the_report_opens_with_the_verdict_and_keeps_names_as_text(cli, step, log, tmp_path):
    step("--control", "a", "--batches-left", 0, rows="a,9000,300 <script>$x,9000,450")
    assert cli("report", log, "--out", tmp_path / "r.html").code == 0
    page = (tmp_path / "r.html").read_text()
    assert page.index("&lt;script&gt;$x is a confirmed winner") < page.index("Lift against a")
    assert "<script" not in page


KILLER = """
import json, os, random, signal, sys
from dataclasses import replace
from pathlib import Path
from distill.abtest.log.file import editing, read_log

def write_until_killed(tell, lines):
    # The kill comes after so many lines of the code that locks, reads and writes, and not at a time.
    def trace(frame, event, _):
        nonlocal lines
        writes = frame.f_code.co_filename.endswith(("storage.py", "log/file.py"))
        if not writes or "indented" in frame.f_code.co_qualname:
            return None
        if (lines := lines - 1) < 0:
            os.write(tell, f"{frame.f_code.co_name} ".encode())
            os.kill(os.getpid(), signal.SIGKILL)
        return trace

    sys.settrace(trace)
    while True:
        with editing(log) as steps:
            steps.append(replace(steps[-1], options={}))
        os.write(tell, b". ")

log, kept = Path(sys.argv[1]), 1
random.seed(0)
for kill in range(50):
    told, tell = os.pipe()
    children = []
    for writer in range(2):
        lines = random.randrange(250)
        if not (child := os.fork()):
            write_until_killed(tell, lines)
        children.append(child)
    os.close(tell)
    assert all(os.WTERMSIG(os.waitpid(child, 0)[1]) == signal.SIGKILL for child in children)
    said, now = os.read(told, 10_000).decode().split(), len(read_log(log))
    print(json.dumps([now - kept - said.count("."), said.count("."), [each for each in said if each != "."]]))
    kept = now
"""


def test_two_writers_killed_at_fifty_random_moments_lose_nothing(step, log):
    step(*START)
    environment = os.environ | {"PYTHONWARNINGS": "ignore"}
    lines = subprocess.check_output([sys.executable, "-c", KILLER, log], text=True, env=environment)
    unconfirmed, confirmed, places = zip(*map(json.loads, lines.splitlines()), strict=True)
    assert len(confirmed) == 50 < sum(confirmed)
    assert {"locked", "write_file", "_write_through"} <= {
        place for both in places for place in both
    }
    assert set(unconfirmed) <= {0, 1, 2}  # a write may land just before its writer could say so
    assert step().code == 0
