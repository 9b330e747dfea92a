import json

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from pitfalls import schools
from scipy import stats
from shop import Shop

import distill
from distill import DistillError

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
READOUT = {"control": "a", "batches_left": 0}
BY_SCHOOL = {"value": "score", "cluster": "school"} | READOUT


def scores(number=200, **kind):
    return schools(np.random.default_rng(number), number, **kind)


def error_of(figures):
    return (figures.lift_upper - figures.lift_lower) / 2 / stats.norm.isf(0.88 * 0.05)


def by_statsmodels(table, formula):
    groups = {"groups": table["school"].to_numpy()}
    fit = smf.ols(formula, table.to_pandas()).fit(cov_type="cluster", cov_kwds=groups)
    return fit.params["arm[T.b]"], fit.bse["arm[T.b]"]


def doubts_in(advice):
    return " ".join(check.message for check in advice.checks if check.state != "ok")


@pytest.mark.parametrize("is_rate", [False, True])
def test_means_stay_per_row_and_errors_agree_with_statsmodels(is_rate):
    table = scores().with_columns(pl.col("score") > 55) if is_rate else scores()
    advice = distill.advise(table, **BY_SCHOOL)
    lift, error = by_statsmodels(table.cast({"score": float}), "score ~ arm")
    arm, own = advice.arm("b"), table.filter(arm="b")["score"]
    assert (arm.count, arm.mean, advice.is_rate) == (len(own), pytest.approx(own.mean()), is_rate)
    assert (arm.lift, error_of(arm)) == (pytest.approx(lift), pytest.approx(error, rel=0.03))
    assert doubts_in(advice) == ""


def test_clusters_that_span_days_are_not_counted_once_a_day():
    table = scores(days=14)
    _, error = by_statsmodels(table, "score ~ arm")
    advice = distill.advise(table, **BY_SCHOOL)
    assert (error_of(advice.arm("b")), doubts_in(advice)) == (pytest.approx(error, rel=0.08), "")


def test_a_covariate_and_a_guardrail_are_clustered_too():
    table = scores().with_columns(absences=pl.col("score"))
    noise = np.random.default_rng(0).normal(0, 3, 200)[table["school"] - 100]
    table = table.with_columns(before=pl.col("score").mean().over("school") + noise)
    arm = distill.advise(table, covariate="before", metric=["absences"], **BY_SCHOOL).arm("b")
    assert error_of(arm) == pytest.approx(
        by_statsmodels(table, "score ~ arm + before")[1], rel=0.05
    )
    assert error_of(arm.metrics["absences"]) == pytest.approx(
        by_statsmodels(table, "score ~ arm")[1], rel=0.03
    )


def test_a_row_of_sums_for_each_cluster_gives_what_its_rows_do():
    table = scores().with_columns(pl.col("score") > 55)
    sums = table.group_by("arm", "school").agg(n=pl.len(), successes=pl.sum("score")).sort("arm")
    ours, theirs = (
        distill.advise(sums, cluster="school", **READOUT),
        distill.advise(table, **BY_SCHOOL),
    )
    assert ours.arm("b").lift_lower == pytest.approx(theirs.arm("b").lift_lower)
    assert '--cluster "school"' in doubts_in(distill.advise(sums, **READOUT))


def test_a_large_table_that_is_condensed_gives_the_same():
    table = scores(20_000)
    lift, error = by_statsmodels(table, "score ~ arm")
    arm = distill.advise(table, **BY_SCHOOL).arm("b")
    assert (arm.lift, error_of(arm)) == (pytest.approx(lift), pytest.approx(error, rel=0.01))


@pytest.mark.parametrize(("name", "number"), [("school", 6), ("school", 80), ("lodge", 80)])
@pytest.mark.parametrize("with_ids", [False, True])
def test_a_column_that_settles_the_arm_is_noticed_and_never_called_a_unit(name, number, with_ids):
    table = scores(number, sizes=0.3).rename({"school": name})
    said = doubts_in(
        distill.advise(
            table.with_row_index("user_id") if with_ids else table, value="score", **READOUT
        )
    )
    assert f'--cluster "{name}"' in said
    assert f'--unit "{name}"' not in said


def test_it_is_noticed_in_a_large_table_that_is_sorted_by_arm():
    table = scores(4000).sort("arm")
    assert table["arm"][20_000] == "a"
    assert '--cluster "school"' in doubts_in(distill.advise(table, value="score", **READOUT))


def test_a_column_that_the_arms_share_is_no_cluster():
    table = scores().with_columns(pl.col("school").shuffle(0))
    assert "--cluster" not in doubts_in(distill.advise(table, value="score", **READOUT))
    with pytest.raises(DistillError, match='most values of "school" are in several arms'):
        distill.advise(table, **BY_SCHOOL)


def test_an_account_that_was_taken_for_the_unit_is_said_to_be():
    advice = distill.advise(scores().rename({"school": "account_id"}), value="score", **READOUT)
    assert 'For a mean per row, pass --cluster "account_id"' in doubts_in(advice)


def test_a_stray_row_counts_with_its_cluster_and_a_blank_one_is_left_out():
    table = scores()
    row = pl.int_range(pl.len())
    stray = table.with_columns(
        arm=pl.when(row == 0).then(pl.col("arm").replace({"a": "b", "b": "a"})).otherwise("arm")
    )
    blank = table.head(1).with_columns(school=pl.lit(None, pl.Int64))
    advice = distill.advise(pl.concat([stray, blank]), **BY_SCHOOL)
    assert advice.arm("b").lift == pytest.approx(distill.advise(table, **BY_SCHOOL).arm("b").lift)
    assert all(words in doubts_in(advice) for words in ("1 value of", '"school" is blank'))


def test_few_clusters_get_a_warning():
    assert "has 4 clusters" in doubts_in(distill.advise(scores(8, sizes=0.1), **BY_SCHOOL))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (scores(2), {}, "one value in each arm"),
        (scores(), {"cluster": "typo"}, 'no column "typo" for cluster'),
        (scores(), {"unit": "school"}, "name the same column"),
        (scores(), {"cumulative": True}, "needs each batch's own rows"),
        (scores(days=3), {"outcomes": "late"}, "so none is late"),
        (scores(days=3), {"window": "7d"}, "needs each unit's id and time"),
        (scores(), {"archive": scores()}, "cannot be used with cluster"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(table, options, message):
    with pytest.raises(DistillError, match=message):
        distill.advise(table, **BY_SCHOOL | options)


def test_exposures_with_events_give_what_one_table_does():
    shop = (
        Shop({"a": 0.2, "b": 0.2}, {"a": 1, "b": 1}, np.random.default_rng(0))
        .run([1, 1], 4000)
        .wait(8)
    )
    seen = shop.exposures().with_columns(team=pl.format("{}{}", "variant", pl.col("user_id") % 50))
    options = {
        "events": shop.orders(),
        "window": "7d",
        "as_of": shop.now,
        "any_event": True,
    } | READOUT
    assert '--cluster "team"' in doubts_in(distill.advise(seen, **options))
    visits = pl.concat(shop.visits)
    bought = (visits["bought"] < visits["timestamp"].dt.offset_by("7d")).fill_null(False)
    alone = distill.advise(seen.with_columns(converted=bought), cluster="team", **READOUT)
    joined = distill.advise(seen, cluster="team", **options)
    assert joined.arm("b").lift_lower == pytest.approx(alone.arm("b").lift_lower)


@pytest.fixture
def log(tmp_path):
    log = distill.ExperimentLog(tmp_path / "log.json")
    log.next(arms=["a", "b"], batch_size=1400, **BY_SCHOOL | {"batches_left": 2})
    return log


def test_a_log_counts_rows_and_checks_the_ratio_of_clusters(log):
    table = scores(days=14).with_columns(pl.col("score") > 55)
    log.next(table.filter(pl.col("day") <= 7))
    advice, alone = log.next(table), distill.advise(table, **BY_SCHOOL)
    assert (advice.budget, advice.is_rate, doubts_in(advice)) == (0, True, "")
    assert advice.arm("b").lift_lower == pytest.approx(alone.arm("b").lift_lower)
    assert log.next().arms == advice.arms
    assert json.loads(log.path.read_text())["format_version"] == 5
    assert "clusters" in log.report().read_text()


def test_a_log_does_not_count_a_cluster_twice_in_silence(log):
    table = scores(days=14)
    log.next(table.filter(pl.col("day") <= 7))
    with pytest.raises(DistillError, match="must hold everything so far"):
        log.next(table.filter(pl.col("day") >= 5))
    advice = log.next(table.filter(pl.col("day") > 7))
    assert "are in earlier files too" in next(
        x.message for x in advice.checks if x.state == "failed" and x.name == "returning users"
    )
