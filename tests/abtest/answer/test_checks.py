import numpy as np
import polars as pl
import pytest

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
TOTALS = "variant,visitors,conversions\na,10000,400\nb,10000,430\nc,300,11\n"


def unchecked(advice):
    assert all(check.state == "ok" for check in advice.checks if not check.checked)
    return {check.name for check in advice.checks if not check.checked}


def units(**columns):
    rng = np.random.default_rng(0)
    rows = {"user_id": range(600), "variant": [*"abc"] * 200, "revenue": rng.normal(20, 5, 600)}
    return pl.DataFrame(rows).with_columns(**columns)


def test_with_nothing_to_check_with_nothing_is_called_ok(cli, write):
    arguments = "allocate", write(TOTALS), "--control", "a", "--batches-left", 0
    text = " ".join(cli(*arguments).out.split())
    assert "Checks that are ok: outliers, rows left out." in text
    assert (
        "Not checked: sample ratio, late outcomes, returning users, partial batches, lift over time."
        in text
    )
    first = cli(*arguments, "--format", "json").json()["checks"][0]
    assert (first["name"], first["state"], first["checked"]) == ("sample ratio", "ok", False)
    assert len(unchecked(distill.advise(arms=["a", "b"], batch_size=100, batches_left=1))) == 6


def test_each_check_counts_once_it_has_what_it_needs(tmp_path):
    assert unchecked(distill.advise(units(), batches_left=0)) == {
        "sample ratio",
        "late outcomes",
        "partial batches",
    }
    sums = (
        units().group_by("variant").agg(n=pl.len(), mean=pl.mean("revenue"), std=pl.std("revenue"))
    )
    assert "outliers" in unchecked(distill.advise(sums, batches_left=0))

    log = distill.ExperimentLog(tmp_path / "log.json")
    log.next(arms=[*"abc"], batch_size=600, batches_left=1)
    log.next(units(date=pl.date(2026, 3, 2 + pl.col("user_id") // 100)))
    assert unchecked(log.next()) == set()
    assert "not checked" not in log.report().read_text()


def test_the_readout_and_a_notebook_say_not_checked(tmp_path, write):
    log = distill.ExperimentLog(tmp_path / "log.json")
    advice = log.next(write(TOTALS), batch_size=20_000, batches_left=1)
    assert "Not checked: sample ratio" in advice._repr_html_()
    assert "<dt>Sample ratio</dt><dd>not checked." in log.report().read_text()


@pytest.mark.parametrize(
    ("before", "words"),
    [
        (pl.lit(None, pl.Float64), "is blank"),
        (pl.lit(0.1), "the same for every unit"),
        (pl.col("user_id") % 3 * 0.1, "fixed by the arm"),
        (pl.when(pl.col("variant") != "b").then(pl.col("user_id") % 7), 'every row of arm "b"'),
    ],
)
def test_a_covariate_that_cannot_help_gets_a_warning(before, words):
    advice = distill.advise(units(before=before), covariate="before", control="a", batches_left=0)
    check = next(check for check in advice.checks if check.name == "covariate")
    assert (check.state, words in check.message) == ("warning", True)
    plain = distill.advise(units(), control="a", batches_left=0)
    assert advice.arm("b").lift == pytest.approx(plain.arm("b").lift, abs=0.01)
