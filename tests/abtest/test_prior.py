import json
import shutil

import numpy as np
import polars as pl
import pytest

import distill

NEXT = {"batch_size": 5000, "batches_left": 3}
YOUNG = pl.DataFrame({"arm": [*"abc"], "users": [200] * 3, "clicks": [4, 12, 7]})
MU = [0.03258, 0.035331, 0.034059]  # of those, under the stored prior


def past(tests=300, spread=0.1):
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.02, 0.06, (tests, 1)) * rng.normal(1, spread, (tests, 4))
    rows = {"story": np.arange(tests).repeat(4), "arm": [*"abcd"] * tests, "users": 20_000}
    return pl.DataFrame(rows | {"clicks": rng.binomial(20_000, rates).ravel()})


@pytest.fixture(scope="module")
def prior():
    return distill.fit_prior(past(), test="story")


def estimates(advice):
    return [arm.mu for arm in advice.arms]


def test_it_finds_how_much_arms_differ_and_shrinks_a_young_test(prior):
    assert np.exp(prior.log_median) == pytest.approx(0.1, rel=0.15)
    alone, helped = (distill.advise(YOUNG, prior=x, **NEXT) for x in (None, prior))
    assert np.ptp(estimates(helped)) < np.ptp(estimates(alone)) / 3


def test_every_way_of_giving_it_agrees(prior, cli, tmp_path):
    expected = pytest.approx(estimates(distill.advise(YOUNG, prior=prior, **NEXT)))
    past().write_csv(archive := tmp_path / "past.csv")
    YOUNG.write_csv(young := tmp_path / "young.csv")
    path = tmp_path / "p.json"
    assert cli("prior", archive, "--test", "story", "--out", path).code == 0
    assert estimates(distill.advise(YOUNG, archive=archive, test="story", **NEXT)) == expected
    fleet = distill.advise_many(YOUNG.with_columns(story=1), test="story", prior=path, **NEXT)
    assert fleet["mu"].to_list() == expected
    flags = ["--prior", path, "--batch-size", 5000, "--batches-left", 3, "--format", "json"]
    for command in (["allocate"], ["next", tmp_path / "log.json"]):
        assert [arm["mu"] for arm in cli(*command, young, *flags).json()["arms"]] == expected
    path.unlink()
    assert estimates(distill.ExperimentLog(tmp_path / "log.json").next()) == expected


def test_a_bad_past_test_is_named_and_left_out():
    rows = past(40)
    rows[9, "clicks"] = 10**6
    with pytest.warns(distill.DistillWarning, match='"2" was left out: .*exceed the count'):
        fitted = distill.fit_prior(rows, test="story")
    clean = distill.fit_prior(rows.filter(pl.col("story") != 2), test="story")
    assert (fitted.tests, fitted.log_median, [*fitted.left_out]) == (39, clean.log_median, ["2"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer than this release"),
        ({"log_width": None}, "its log_width is missing"),
        ({"format": "distill experiment log"}, "is not a prior"),
        ({"outcome": "amounts"}, "hold amounts, and the results hold rates"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused(prior, write, change, message):
    with pytest.raises(distill.DistillError, match=message):
        distill.advise(YOUNG, prior=write(json.dumps(prior.to_dict() | change), "p.json"), **NEXT)


def test_it_replaces_only_a_prior(prior, write, tmp_path):
    assert prior.save(prior.save(tmp_path / "p.json")).exists()
    with pytest.raises(distill.DistillError, match="is no prior"):
        prior.save(log := write('{"steps": []}', "log.json"))
    assert log.read_text() == '{"steps": []}'


def test_a_prior_of_format_1_opens_whole(root):
    path = root / "tests/fixtures/prior-1.json"
    assert estimates(distill.advise(YOUNG, prior=path, **NEXT)) == pytest.approx(MU, rel=1e-4)


def test_a_log_of_format_6_opens_whole(root, tmp_path):
    """It has a prior, a cost and no end."""
    log = distill.ExperimentLog(shutil.copy(root / "tests/fixtures/log-6.json", tmp_path))
    stored, advice = json.loads(log.path.read_text())["steps"][-1]["advice"], log.next()
    assert estimates(advice) == pytest.approx(stored["mu"])
    assert [arm.allocation for arm in advice.arms] == pytest.approx(stored["allocation"], abs=1e-4)
    assert "spend" in log.report().read_text()
