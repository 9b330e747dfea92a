"""Files in which a column that was ignored changes what a row means. Their values are invented."""

import shlex

import numpy as np
import polars as pl
import pytest

import distill
from distill.errors import AmbiguousError

END = ["--batches-left", 0, "--format", "json"]


@pytest.fixture
def asked(cli, tmp_path, monkeypatch):
    """The error for these tables, and the answers of the commands that it prints."""
    monkeypatch.chdir(tmp_path)

    def run(*words, **tables):
        for name, table in tables.items():
            table.write_csv(f"{name}.csv")
        first = cli("allocate", *words, *END)
        assert first.code == 1, first.out
        commands = [x for x in first.err.splitlines() if x.startswith("distill ")]
        answers = [cli(*shlex.split(command)[1:]).json()["arms"] for command in commands]
        means = [
            {x["arm"]: (x["count"], pytest.approx(x["mean"])) for x in each} for each in answers
        ]
        return first.err, means

    return run


def shoppers(size=600):
    rng = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "user_id": [f"u{number}" for number in range(size)],
            "variant": rng.choice(["old", "new"], size),
            "revenue": (rng.random(size) < 0.3) * rng.lognormal(3, 1, size).round(2),
        }
    )


def means_of(users):
    rows = users.group_by("variant").agg(pl.len(), pl.col("revenue").mean()).rows()
    return {arm: (count, mean) for arm, count, mean in rows}


def by_line(users):
    """Orders of the new arm have more lines, and each line has its order's total."""
    paid, row = pl.col("revenue") > 0, pl.int_range(pl.len())
    lines = pl.when(paid).then(1 + row % 2 + 2 * (pl.col("variant") == "new")).otherwise(1)
    orders = users.with_columns(order_id=pl.when(paid).then(row), line=pl.int_ranges(lines))
    return orders.explode("line").with_columns(sku=pl.format("s{}", row % 17)).drop("line")


def as_two_tables(users, orders):
    seen = users.select("user_id", "variant", timestamp=pl.lit("2026-03-02 10:00"))
    paid = orders.filter(pl.col("revenue") > 0).drop("variant")
    return {
        "seen": seen.unique(),
        "orders": paid.with_columns(timestamp=pl.lit("2026-03-02 11:00")),
    }


@pytest.mark.parametrize("size", [600, 30_000])
def test_an_orders_total_counts_once(asked, size):
    users = shoppers(size)
    said, (answer,) = asked("lines.csv", lines=by_line(users))
    assert '"order_id"' in said
    assert answer == means_of(users)


def test_an_orders_total_counts_once_with_no_users_and_among_events(asked):
    users = shoppers()
    assert asked("lines.csv", lines=by_line(users).drop("user_id"))[1] == [means_of(users)]
    tables = as_two_tables(users, by_line(users))
    assert asked("seen.csv", "--events", "orders.csv", **tables)[1] == [means_of(users)]


def test_an_event_with_no_amount_is_no_further_line():
    users = shoppers()
    seen, orders = as_two_tables(users, by_line(users)).values()
    further = len(orders) - orders["order_id"].n_unique()
    views = seen.select("user_id", "timestamp")
    events = pl.concat([orders, views], how="diagonal")
    advice = distill.advise(seen, events=events, batches_left=0, copies="drop").to_dict()
    assert advice["reading"]["left_out"]["copy"] == further


def test_a_guardrail_on_an_orders_lines_keeps_every_line():
    users = shoppers()
    lines = by_line(users).with_columns(refunded=~pl.col("user_id").is_first_distinct())
    seen, orders = as_two_tables(users, lines).values()
    options = {"control": "old", "batches_left": 0, "copies": "drop", "metric": ["refunded"]}
    advice = distill.advise(seen, events=orders, **options).to_dict()
    new = next(arm for arm in advice["arms"] if arm["arm"] == "new")
    buyers = users.filter(variant="new")["revenue"] > 0
    assert new["mean"] == pytest.approx(means_of(users)["new"][1])
    assert new["metrics"]["refunded"]["mean"] == pytest.approx(buyers.mean())


@pytest.mark.parametrize(
    "column",
    [
        pl.col("revenue") * (1 + pl.int_range(pl.len()) % 7),  # each line has its own amount
        (pl.col("revenue") > 0) * 9.99,  # everything has one price
    ],
)
def test_lines_with_their_own_amounts_add_up(read, column):
    lines = by_line(shoppers()).with_columns(revenue=column)
    users = lines.group_by("user_id", "variant").agg(pl.col("revenue").sum())
    assert read(lines).arms == means_of(users)


def test_a_products_price_and_a_subscriptions_fee_are_no_totals(read):
    users = shoppers().with_columns(product_id=pl.int_range(pl.len()) % 40)
    users = users.with_columns(revenue=pl.col("product_id") * 1.5)
    assert read(users).arms == means_of(users)
    months = [pl.lit(f"2026-0{month}-01") for month in (1, 2)]
    plans = shoppers().with_columns(contract_id=pl.int_range(pl.len()))
    paid = pl.concat(plans.with_columns(date=month) for month in months)
    assert read(paid).arms == means_of(plans.with_columns(pl.col("revenue") * 2))


def in_two_currencies(users, title="currency"):
    is_yen = pl.int_range(pl.len()) >= 0.9 * len(users)  # in a large table, beyond its first rows
    codes = pl.when(is_yen).then(pl.lit("JPY")).otherwise(pl.lit("USD")).alias(title)
    return users.with_columns(codes, revenue=pl.col("revenue") * (1 + 149 * is_yen))


@pytest.mark.parametrize(("size", "title"), [(600, "currency"), (600, "paid_in"), (30_000, "ccy")])
def test_currencies_are_not_added_up(asked, size, title):
    users = in_two_currencies(shoppers(size), title)
    said, (answer,) = asked("users.csv", users=users)
    assert f'"{title}" names several currencies' in said
    assert answer == means_of(users.filter(pl.col(title) == "USD"))


def test_currencies_are_found_in_sums_in_events_and_across_files(asked):
    users = in_two_currencies(shoppers())
    figures = {"users": pl.len(), "mean": pl.mean("revenue"), "std": pl.std("revenue")}
    sums = users.group_by("variant", "currency").agg(**figures)
    usd, yen = users.partition_by("currency")
    for words, tables in {
        "sums.csv": {"sums": sums},
        "seen.csv --events orders.csv": as_two_tables(users, users),
        "usd.csv yen.csv": {"usd": usd, "yen": yen},
    }.items():
        assert "several currencies" in asked(*words.split(), **tables)[0]


def test_no_filter_is_suggested_that_would_drop_those_who_bought_nothing(asked):
    users = in_two_currencies(shoppers())
    users = users.with_columns(currency=pl.when(pl.col("revenue") > 0).then("currency"))
    said, answers = asked("users.csv", users=users)
    assert "convert them to one" in said
    assert answers == []


@pytest.mark.parametrize("title", ["revenue_usd", "minutes"])
def test_an_outcome_that_is_in_no_local_money_is_read(read, title):
    users = in_two_currencies(shoppers()).with_columns(shoppers()["revenue"])
    assert read(users.rename({"revenue": title}), value=title).arms == means_of(users)


def with_anonymous(users, name, arm=None):
    others = shoppers(200).with_columns(user_id=pl.lit(name), revenue=pl.col("revenue") * 1.01)
    return pl.concat([users, others.with_columns(variant=pl.lit(arm)) if arm else others])


@pytest.mark.parametrize(
    ("name", "arm"), [("0000-0000", "new"), ("guest", "new"), ("-1", None), ("d41d8cd9", None)]
)
def test_a_stand_in_id_is_no_user(asked, name, arm):
    users = shoppers()
    said, (answer,) = asked("rows.csv", rows=with_anonymous(users, name, arm))
    assert f'"{name}" has 200 rows' in said
    assert answer == means_of(users)


def test_ids_under_an_unknown_name_are_noticed_beside_a_stand_in(read):
    users = shoppers()
    rows = with_anonymous(
        pl.concat([users, users.head(300).with_columns(revenue=0.0)]), "guest", None
    )
    assert '--unit "who"' in read(rows.rename({"user_id": "who"})).said


def test_a_stand_in_id_among_events(asked):
    users = shoppers()
    rows = with_anonymous(users, "0", "new")
    assert asked("seen.csv", "--events", "orders.csv", **as_two_tables(rows, rows))[1] == [
        means_of(users)
    ]


def test_a_busy_user_in_one_arm_counts_with_a_warning(read):
    found = read(with_anonymous(shoppers(), "u1000", "new"))
    assert found.results.units.sum() == 601
    assert '--exclude "user_id=u1000"' in found.said


def test_measures_in_rows_with_a_rate_that_is_named_by_arm(asked):
    rows = pl.DataFrame(
        {
            "Group": ["old", "new"] * 3,
            "Voted": ["Voted", "Voted", "All people", "All people", "% old", "% new"],
            "Value": [310.0, 372, 2000, 2100, 15.5, 17.7],
        }
    )
    assert asked("rows.csv", rows=rows)[1] == [{"old": (2000, 0.155), "new": (2100, 372 / 2100)}]


@pytest.mark.parametrize("words", [[], ["--value", "value"]])
def test_measures_that_cannot_be_turned_are_not_averaged(asked, words):
    rows = pl.DataFrame(
        {
            "variant": ["old", "new"] * 3,
            "what": np.repeat(["basket size", "turnover", "bounce"], 2),
            "value": [2.4, 2.6, 18_200.5, 19_100.5, 0.41, 0.39],
        }
    )
    said, answers = asked("rows.csv", *words, rows=rows)
    assert '"what" seems to name measures' in said
    assert answers == []


def test_orders_with_no_visitors_get_a_warning(read):
    users = shoppers()
    orders = users.filter(pl.col("revenue") > 0).rename({"user_id": "order_id"})
    assert "no row is a visitor who did not buy" in read(orders).said
    assert "no row is a visitor" not in read(users).said


def test_exposures_and_orders_given_together_get_a_command_that_joins_them(asked):
    users = shoppers()
    tables = as_two_tables(users, users)
    for words in (["seen.csv", "./orders.csv"], ["orders.csv", "seen.csv"]):
        assert asked(*words, **tables)[1] == [means_of(users)]
    with pytest.raises(AmbiguousError) as error:
        distill.advise(["seen.csv", "orders.csv"], batches_left=0)
    advice = eval(str(error.value).splitlines()[-1])
    assert sum(arm.count for arm in advice.arms) == len(users)


def test_visits_and_orders_with_no_ids_are_counted(asked):
    visits = pl.DataFrame({"date": "2026-03-02", "group": ["old", "new"], "visits": [400, 500]})
    orders = shoppers(50).select(date=pl.lit("2026-03-02"), group="variant", revenue=pl.lit(9.5))
    old, new = ((orders["group"] == arm).sum() for arm in ("old", "new"))
    _, answers = asked("visits.csv", "orders.csv", visits=visits, orders=orders)
    assert answers == [{"old": (400, old / 400), "new": (500, new / 500)}]


def trial(**columns):
    rng = np.random.default_rng(0)
    figures = {name: (rng.random(400) < rate).astype(int) for name, rate in columns.items()}
    return pl.DataFrame(figures | {"variant": rng.choice(["old", "new"], 400)})


@pytest.mark.parametrize("order", [1, -1])
def test_where_a_trait_could_be_the_outcome_neither_is_preferred(asked, order):
    rates = dict([("gave", 0.1), ("lapsed", 0.4)][::order])
    said, answers = asked("rows.csv", rows=trial(**rates))
    assert "Try:" not in said
    assert [line.split()[-1] for line in said.splitlines()[2:]] == [*rates]
    assert len(answers) == 2


def test_the_only_column_that_is_named_like_an_outcome_is_suggested_alone(asked):
    said, _ = asked("rows.csv", rows=trial(purchased=0.1, lapsed=0.4))
    assert said.endswith("--value purchased")
    assert 'The outcome could also be "lapsed"' in said


def test_spellings_that_run_together_and_differ_are_arms(read):
    rows = "hour,headline,impressions,clicks\n" + "".join(
        f"{hour},Sale,4000,{low}\n{hour},SALE,4000,{high}\n{hour},Other,4000,90\n"
        for hour, low, high in ((1, 82, 181), (2, 79, 176))
    )
    assert [*read(rows).arms] == ["Sale", "SALE", "Other"]
    alike = rows.replace(",181", ",85").replace(",176", ",80")
    assert len(read(alike).arms) == 2
    assert len(read(alike, as_is=True).arms) == 3


def test_a_capped_ratio_keeps_each_units_own(read):
    orders = np.r_[60, np.arange(399) % 4]
    users = shoppers(400).with_columns(orders=orders, revenue=20.0 * orders)
    options = {"unit": "user_id", "successes": "revenue", "count": "orders", "batches_left": 0}
    advice = distill.advise(users, cap=0.99, **options)
    assert [arm.mean for arm in advice.arms] == pytest.approx([20, 20])
    assert "capped at 60 / 3" in advice.reading.summary
