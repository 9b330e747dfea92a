"""A command that an error prints has been tried through the whole step, and not just its reading."""

import shlex

import pytest

PLAN = ["--batch-size", 4000, "--batches-left", 3]
# By its contents alone, "Farbe" is the likelier arm.
WEEK = "Farbe,Seite,Besucher,Käufe\nA,alt,990,31\nB,neu,1011,47\nA,neu,1002,40\nB,alt,997,35\n"


def printed(result):
    return [
        shlex.split(line)[1:] for line in result.err.splitlines() if line.startswith("distill ")
    ]


@pytest.mark.parametrize("first_step", [True, False])
def test_the_arm_is_the_column_that_holds_the_control(cli, write, tmp_path, first_step):
    log, week, start = tmp_path / "t.json", write(WEEK, "week.csv"), ["--control", "alt", *PLAN]
    if not first_step:
        assert cli("next", log, "--arms", "alt,neu", *start).code == 0
    (command,) = printed(cli("next", log, week, *(start if first_step else [])))
    arms = cli(*command, "--format", "json").json()["arms"]
    assert {arm["arm"]: arm["count"] for arm in arms} == {"alt": 1987, "neu": 2013}


def test_replace_is_not_printed_where_the_step_would_still_be_refused(cli, write, tmp_path):
    log, table = tmp_path / "t.json", "day,arm,users,clicks\n1,a,{},31\n1,b,1011,47\n"
    assert cli("next", log, write(table.format(990), "1.csv"), *PLAN).code == 0
    fewer = write(table.format(900), "2.csv")
    assert printed(cli("next", log, fewer))[0][-1] == "--replace"
    refused = cli("next", log, fewer, "--retire", "nobody")
    assert (refused.code, printed(refused)) == (1, [])


def test_files_with_a_column_of_arms_are_not_suggested_as_arms(cli, write):
    table = "Seite,kaufte\n" + "alt,0\nneu,1\nalt,1\nneu,0\nalt,0\n" * 8
    (command,) = printed(cli("allocate", write(table, "1.csv"), write(table, "2.csv"), *PLAN))
    assert command[-4:] == ["--arm", "Seite", "--value", "kaufte"]


def test_a_sums_squares_are_not_suggested_as_the_outcome(cli, write):
    table = (
        "Seite,Besucher,revenue,revenue_squared\nalt,990,3100.5,91000.2\nneu,1011,4700.1,99000.9\n"
    )
    (command,) = printed(cli("allocate", write(table, "1.csv"), *PLAN))
    assert cli(*command, "--format", "json").json()["reading"]["columns"]["sum"] == "revenue"


def test_a_header_with_no_rows_is_not_called_damaged(cli, write):
    result = cli("allocate", write("Seite,Besucher,Käufe\n", "1.csv"), *PLAN)
    assert (result.code, "damaged" in result.err) == (1, False)
