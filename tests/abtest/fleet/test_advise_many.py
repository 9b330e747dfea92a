"""A test in a fleet gets what `advise` gives it alone, and a bad one spoils no other."""

import json
import re

import httpx
import numpy as np
import polars as pl
import pytest
from fleet import OPTIONS, hourly_counts, running, settings_for
from polars.testing import assert_series_equal

import distill
from distill.abtest.fleet import chunks, table

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
TABLE = hourly_counts(24, np.random.default_rng(0))
FLAGS = ["--test", "story", "--arm", "headline", "--batch-size", 2400, "--batches-left", 5]


def many(rows=TABLE, **options):
    return distill.advise_many(rows, test="story", **OPTIONS | options)


def assert_as_alone(answer, rows, options_of):
    assert answer.schema == distill.FLEET_SCHEMA
    assert [*dict.fromkeys(answer["test"])] == [*dict.fromkeys(rows["story"])]
    for (name,), own in rows.partition_by("story", as_dict=True, include_key=False).items():
        ours = answer.filter(test=name)
        first = ours.row(0, named=True)
        if first["error"]:
            with pytest.raises(distill.DistillError, match=re.escape(first["error"])):
                distill.advise(own, **options_of(name))
            continue
        alone = distill.advise(own, **options_of(name))
        for key in ("verdict", "split", "policy", "policy_hash", "checks"):
            assert first[key] == alone.to_dict()[key], (name, key)
        assert first["pick"] == alone.picks[0]
        assert first["expected_loss"] == pytest.approx(alone.expected_loss, rel=1e-6, abs=1e-12)
        assert set(ours.filter("picked")["arm"]) == set(alone.picks)
        theirs = alone.to_polars()
        assert (ours["units"] - theirs["units"]).abs().max() <= 1
        for column in set(theirs.columns) & set(ours.columns) - {"units"}:
            leeway = {"allocation": 1e-4}.get(column, 1e-9)
            assert_series_equal(ours[column], theirs[column], rel_tol=1e-5, abs_tol=leeway)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"control": "h1", "min_share": 0.02, "min_days": 0},
        {"control": "h0", "minimize": True, "batches_left": 0},
        {"units_after": 50_000, "max_move": 0.1},
        {"top": 2, "fix": {"h1": 0.3}},
        {"retire": ["h2"], "add": ["new"], "prior_std": 0.01},
        {"ongoing": True, "count": None, "cost": "impressions", "control": "h0"},
    ],
    ids=str,
)
def test_each_test_gets_what_it_would_alone(options):
    assert_as_alone(many(**options), TABLE, lambda _: OPTIONS | options)


def test_running_totals_with_gaps_and_a_guardrail():
    rng = np.random.default_rng(1)
    rows = TABLE.with_columns(bounces=rng.binomial(TABLE["impressions"], 0.2))
    options = {"control": "h0", "guardrail": {"bounces": "+10%"}}
    gaps = rows.filter(rng.random(len(rows)) < 0.9)
    assert_as_alone(many(gaps, **options), gaps, lambda _: OPTIONS | options)
    totals, options = running(TABLE), {"control": "h0", "cumulative": True}
    assert_as_alone(many(totals, **options), totals, lambda _: OPTIONS | options)


def test_tests_have_settings_of_their_own_in_chunks_and_slabs_of_any_size(monkeypatch, tmp_path):
    settings = settings_for(TABLE, np.random.default_rng(0))
    own = {row.pop("story"): row for row in settings.to_dicts()}
    assert_as_alone(many(settings=settings), TABLE, lambda name: OPTIONS | own[name])
    monkeypatch.setattr(table, "_SLAB", 300)
    monkeypatch.setattr(chunks, "_CELLS", 100)
    settings.write_csv(tmp_path / "settings.csv")
    answer = many(TABLE.to_pandas(), settings=tmp_path / "settings.csv")
    assert_as_alone(answer, TABLE, lambda name: OPTIONS | own[name])


def test_rows_of_single_units_go_through_the_full_reader():
    rng = np.random.default_rng(0)
    rows = {"story": rng.choice([*"xyz"], 900), "arm": rng.choice([*"ab"], 900)}
    rows = pl.DataFrame(rows | {"revenue": rng.exponential(20, 900)})
    options = {"value": "revenue", "control": "a", "batches_left": 0}
    assert_as_alone(distill.advise_many(rows, test="story", **options), rows, lambda _: options)


BAD = """story,headline,impressions,clicks
good,total,1000,30
good,NA,1000,45
too many,a,10,11
too many,b,10,1
words,a,1000,many
words,b,1000,3
lonely,a,1000,30
=cmd(),a,1000,30
=cmd(),b,1000,20
,a,1000,30
"""


def test_a_bad_test_has_its_error_and_the_rest_are_served(write):
    with pytest.warns(distill.DistillWarning, match="of 6 tests, 4 got no advice"):
        answer = many(write(BAD), batch=None)
    errors = dict(answer.select("test", "error").rows())
    assert errors["good"] is errors["=cmd()"] is None
    assert "line 4: 11 successes exceed the count of 10" in errors["too many"]
    assert "line 6" in errors["words"]
    assert "line 11: the test is blank" in errors[None]
    assert answer.filter(test="good")["arm"].to_list() == ["total", "NA"]
    assert answer.drop_nulls("error")["allocation"].is_null().all()
    assert answer.schema == distill.FLEET_SCHEMA


def test_a_bad_setting_is_its_own_tests_error(write):
    settings = 'story,control,batches left,arms\nstory-0,h99,,\nstory-1,,soon,\nnew,b,,"a,b"\n'
    answer = many(settings=write(settings, "settings.csv"))
    errors = dict(answer.drop_nulls("error").select("test", "error").rows())
    assert errors.keys() == {"story-0", "story-1"}
    assert '"h99"' in errors["story-0"]
    assert 'line 3: batches_left cannot be "soon"' in errors["story-1"]
    assert answer.filter(test="new")["allocation"].to_list() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"story": ["story-0"], "contol": ["h0"]}, "did you mean control"),
        ({"story": ["story-0"], "arm": ["h0"]}, "the same for all tests"),
        ({"control": ["h0"]}, 'in a column "story"'),
    ],
)
def test_a_fault_of_all_the_settings_is_raised(settings, message):
    with pytest.raises(distill.DistillError, match=message):
        many(settings=pl.DataFrame(settings))


def test_answers_can_always_be_concatenated():
    assert many(TABLE.clear()).schema == distill.FLEET_SCHEMA
    rows = TABLE.filter(story="story-0").drop("story")
    answers = [distill.advise(rows, **OPTIONS | x) for x in ({}, {"control": "h0"}, {"top": 1})]
    answers.append(distill.advise(arms=["a", "b"], batch_size=100, batches_left=2))
    assert len(pl.concat(x.to_polars() for x in answers)) == sum(len(x.arms) for x in answers)


def test_the_command_writes_each_format(cli, tmp_path):
    TABLE.write_csv(path := tmp_path / "hours.csv")
    expected = many()["allocation"].to_list()
    readers = {"parquet": pl.read_parquet, "csv": pl.read_csv, "jsonl": pl.read_ndjson}
    for kind, read in readers.items():
        run = cli("fleet", path, *FLAGS, "--out", out := tmp_path / f"advice.{kind}")
        assert (run.code, "24 tests" in run.out) == (0, True), run.err
        assert read(out)["allocation"].to_list() == pytest.approx(expected)
    assert cli("fleet", path, *FLAGS).out == (tmp_path / "advice.csv").read_text()


def test_the_command_guards_its_input_and_a_spreadsheet(cli, write, tmp_path):
    path = write(BAD)
    assert "\n'=cmd(),continue" in cli("fleet", path, *FLAGS).out
    over = cli("fleet", path, *FLAGS, "--out", path)
    assert (over.code, path.read_text()) == (1, BAD)
    none = cli("fleet", path, *FLAGS, "--control", "c", "--out", tmp_path / "out.csv")
    assert (none.code, (tmp_path / "out.csv").exists()) == (1, False)
    assert 'nothing was written: --control: the arm "c" is unknown' in none.err


def test_the_route(serving):
    rows = json.loads(TABLE.write_json())
    body = {"rows": rows, "test": "story", "settings": [{"story": "story-0", "control": "h0"}]}
    crowd = [{"t": at, "arm": "a", "n": 10, "clicks": 1} for at in range(10_001)]
    with (
        serving() as server,
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as http,
    ):
        tests = http.post("/v1/fleet", json=body | OPTIONS).json()["tests"]
        refused = http.post("/v1/fleet", json={"rows": crowd, "test": "t", "batches_left": 0})
    expected = many(settings=pl.DataFrame(body["settings"]))
    shares = [arm["allocation"] for test in tests for arm in test["arms"]]
    assert shares == pytest.approx(expected["allocation"].to_list())
    assert {x["test"] for x in tests if x["policy"] == "confirm"} == {"story-0"}
    assert (refused.status_code, "more than 10,000 tests" in refused.text) == (422, True)
