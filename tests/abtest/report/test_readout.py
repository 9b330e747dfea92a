"""The readout, as the person who decides reads it."""

import html
import re
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import distill

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")


@pytest.fixture
def log(tmp_path):
    return distill.ExperimentLog(tmp_path / "checkout.json")


def by_day(weekly_conversions):
    """Of `new`, beside the control's 400 in 10,000 a day."""
    rows = [
        (date(2026, 3, 2) + timedelta(day), arm, 10_000, conversions, 150)
        for day, new in enumerate(np.repeat(weekly_conversions, 7).tolist())
        for arm, conversions in (("old", 400), ("new", new))
    ]
    return pl.DataFrame(rows, ["date", "arm", "users", "conversions", "refunds"], orient="row")


def words(page):
    body = page.read_text().partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_it_says_what_to_roll_out_what_that_is_worth_and_that_it_has_held(log):
    options = {"control": "old", "batches_left": 0, "metric": ["refunds"]}
    arm = log.next(by_day([480] * 3), hypothesis="Fewer <b>steps</b> sell $more", **options).arm(
        "new"
    )
    page = words(log.report(worth=25, units_a_year=3_000_000))
    figures = (arm.expected_difference, arm.lift_lower, arm.lift_upper)
    expected, lower, upper = (f"{round(x * 25 * 3e6, -4):,.0f}" for x in figures)
    for said in (
        "Hypothesis Fewer <b>steps</b> sell $more",
        "Roll out new, to all of the traffic",
        f"About {expected} a year (90% interval {lower} to {upper})",
        "It has held so far: over 3 periods",
        "2 to 22 March 2026",
        "9 to 15 Mar +20.0%",
        "refunds: new 1.50%",
    ):
        assert said in page


def test_a_lift_that_fades_is_shown_week_by_week(log):
    log.next(by_day([512, 456, 408, 384]), control="old", batches_left=0)
    page = words(log.report())
    assert "It has not held" in page
    assert re.findall(r"Mar ([-+][\d.]+%) \(", page) == ["+28.0%", "+14.0%", "+2.0%", "-4.0%"]


def test_a_fall_is_worth_what_it_saves(log):
    arm = log.next(by_day([300]), control="old", batches_left=0, minimize=True).arm("new")
    saved = round(-arm.expected_difference * 100_000, -1)
    assert f"About {saved:,.0f} saved of the outcome a year" in words(
        log.report(units_a_year=100_000)
    )


def test_it_says_how_much_variance_a_covariate_removed(log):
    before, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    table = pl.DataFrame({"arm": ["old", "new"] * 10_000, "before": before})
    table = table.with_columns(spend=10 + 0.6 * before + 0.8 * noise)
    advice = log.next(table, value="spend", covariate="before", control="old", batches_left=0)
    assert advice.variance_removed == pytest.approx(0.36, abs=0.015)
    assert f"before, which removed {advice.variance_removed:.0%} of the variance" in words(
        log.report()
    )


@pytest.mark.parametrize(
    "flags", [["--worth", "lots"], ["--units-a-year", "-5"], ["--worth", "nan"]]
)
def test_a_bad_figure_is_named_and_writes_nothing(cli, log, flags):
    log.next(by_day([480]), control="old", batches_left=0)
    result = cli("report", log.path, *flags)
    assert result.code
    assert flags[0] in result.err
    assert not log.path.with_suffix(".html").exists()
