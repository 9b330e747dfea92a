"""Simulated users in any mix of worlds, and the export that their analyst would make."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl
from shop import DAY, START, as_times

RATE, REFUND_RATE, WEEK = 0.2, 0.1, 7
SKEW = 1.2  # the deviation of an order's log
ACCOUNT_SIZE = 10  # users, on average
DEVICES = {"phone": (0.6, 0.8), "desktop": (0.3, 1.2), "tablet": (0.1, 1.6)}  # traffic and keenness


@dataclass
class Crowd:
    """`lifts` are relative, by arm. Each word in `features` changes the world, or what is measured.

    - delay: an outcome comes 5 days after its visit, on average.
    - drift: the baseline moves by 15% each week.
    - skew: the outcome is lognormal revenue.
    - returning: three users in ten come back in each later week, and are assigned afresh.
    - window: outcomes count for a week.
    - ratio: the outcome is clicks per view.
    - cluster: accounts are randomised, and their rates differ by 30%.
    - cost: users are bought, for one unit of money each, and only the spend is known.
    - covariate: a user's trait is known, which moves their rate.
    - segment, per-segment: users have one of three devices, whose rates differ by half.
    - factor: the export names each arm by its two levels.
    - guardrail: refunds come 7 days after the visit, on average, and alike in all arms.
    """

    features: frozenset[str]
    lifts: dict[str, float]
    rng: np.random.Generator
    weeks: int = 0
    visits: list[pl.DataFrame] = field(default_factory=list)

    def run(
        self, shares: dict[str, float], users: int, by_device: dict[str, Any] | None = None
    ) -> None:
        """`by_device` has the shares of the devices that have their own."""
        rng, has, first = self.rng, self.features.__contains__, self.weeks * users
        visits = {
            "user_id": first + np.arange(users),
            "account": first + rng.integers(0, users // ACCOUNT_SIZE, users),
            "before": rng.uniform(-1, 1, users),
        }
        account = visits["account"] - first
        visits["keenness"] = 1 + 0.8 * visits["before"]
        visits["keenness"] *= rng.lognormal(0, 0.3 * has("cluster"), users)[account]
        traffic, keenness = np.transpose([*DEVICES.values()])
        if self._has_segments:
            device = rng.choice(len(DEVICES), users, p=traffic)
            visits["device"] = pl.Series([*DEVICES]).gather(device)
            visits["keenness"] *= keenness[device]

        def assigned(rows: pl.DataFrame) -> np.ndarray:
            def drawn(split: dict[str, float], number: int) -> np.ndarray:
                weights = np.array([split.get(arm, 0) for arm in self.lifts])
                return rng.choice(len(weights), number, p=weights / weights.sum())

            arms = drawn(shares, len(rows))
            for name, split in (by_device or {}).items():
                own = (rows["device"] == name).to_numpy()
                arms[own] = drawn(split, own.sum())
            return arms

        arm = assigned(pl.DataFrame(visits))
        new = pl.DataFrame(visits).with_columns(arm=arm[account] if has("cluster") else arm)
        if has("returning") and self.visits:
            back = pl.concat(self.visits).unique("user_id", maintain_order=True)
            back = back.filter(pl.col("before") > 0.4).select(new.columns)
            new = pl.concat([new, back.with_columns(arm=assigned(back))])
        self.visits.append(self._with_outcomes(new))
        self.weeks += 1

    def _with_outcomes(self, visits: pl.DataFrame) -> pl.DataFrame:
        rng, has, rows = self.rng, self.features.__contains__, len(visits)
        lifts = np.array([*self.lifts.values()])[visits["arm"]]
        rate = (
            RATE
            * rng.lognormal(0, 0.15 * has("drift"))
            * (1 + lifts)
            * visits["keenness"].to_numpy()
        )
        views = 1 + rng.poisson(2 * has("ratio"), rows)
        outcome = rng.binomial(views, rate.clip(0, 1)) * rng.lognormal(0, SKEW * has("skew"), rows)
        seen = WEEK * (self.weeks + rng.random(rows))
        return visits.with_columns(
            variant=pl.Series([*self.lifts]).gather(visits["arm"]),
            views=views,
            outcome=outcome,
            refunds=1 * (rng.random(rows) < REFUND_RATE),
            seen=seen,
            outcome_at=seen + rng.exponential(5 * has("delay"), rows),
            refunds_at=seen + rng.exponential(WEEK, rows),
        )

    @property
    def _has_segments(self) -> bool:
        return bool(self.features & {"segment", "per-segment"})

    @property
    def now(self) -> datetime:
        return START + self.weeks * WEEK * DAY

    def export(self) -> dict[str, Any]:
        """Everything so far, as keywords for `distill.advise`."""
        visits, has = pl.concat(self.visits), self.features.__contains__
        form = {"sums": self._sums, "visits": self._visits, "events": self._events}
        keywords = form[form_of(self.features)](visits)
        if has("factor"):
            levels = pl.col("variant").str.split(" / ").list
            rows = keywords["results"].with_columns(title=levels.first(), button=levels.last())
            keywords["results"] = rows.drop("variant")
        return keywords | {"covariate": "before"} if has("covariate") else keywords

    def _sums(self, visits: pl.DataFrame) -> dict[str, Any]:
        """By week, with each outcome in the week of its own date. Under a delay, as running totals."""
        is_running, frames = "delay" in self.features, []
        devices = ["device"] * self._has_segments
        for week in range(1, self.weeks + 1):

            def within(time: str, week: int = week) -> pl.Expr:
                return pl.col(time).is_between(
                    0 if is_running else WEEK * (week - 1), WEEK * week, "left"
                )

            outcome, before = (
                pl.col("outcome") * within("outcome_at"),
                pl.col("before") * within("seen"),
            )
            sums = {
                "users": within("seen"),
                "outcome_sum": outcome,
                "outcome_squared": outcome**2,
                "before_sum": before,
                "before_squared": before**2,
                "before_outcome_product": outcome * before,
                "refunds": pl.col("refunds") * within("refunds_at"),
            }
            cells = visits.lazy().filter(pl.col("seen") < WEEK * week).group_by("variant", *devices)
            frames.append(
                cells.agg(**{k: x.sum() for k, x in sums.items()}).with_columns(week=week)
            )
        keywords = {"results": pl.concat(frames).sort("week", "variant", *devices).collect()}
        keywords["cost" if "cost" in self.features else "count"] = "users"
        keywords |= {"sum" if "skew" in self.features else "successes": "outcome_sum"}
        return keywords | {"cumulative": is_running}

    def _visits(self, visits: pl.DataFrame) -> dict[str, Any]:
        """A row for each visit, with what has come of it so far."""
        so_far = (
            pl.col(x) * (pl.col(f"{x}_at") < WEEK * self.weeks) for x in ("outcome", "refunds")
        )
        rows = visits.select(*self._traits(), "views", *so_far, week=pl.col("seen") // WEEK + 1)
        return self._by_user() | {"results": rows.cast({"week": int}), "batch": "week"}

    def _events(self, visits: pl.DataFrame) -> dict[str, Any]:
        """Exposures and events. A ratio needs them in one table."""
        exposures = visits.select(*self._traits(), timestamp=as_times(visits["seen"].to_numpy()))
        events = []
        for name in ("outcome", "refunds")[: 1 + ("guardrail" in self.features)]:
            come = visits.filter(pl.col(name) > 0, pl.col(f"{name}_at") < WEEK * self.weeks)
            events.append(
                come.select("user_id", name, timestamp=as_times(come[f"{name}_at"].to_numpy()))
            )
        keywords = self._by_user() | {"window": "7d", "as_of": self.now}
        if "ratio" not in self.features:
            return keywords | {"results": exposures, "events": events}
        rows = pl.concat([exposures.with_columns(visits["views"]), *events], how="diagonal")
        rows = rows.with_columns(pl.col("^(views|outcome|refunds)$").fill_null(0))
        return keywords | {"results": rows}

    def _traits(self) -> list[str]:
        others = ["account"] * ("cluster" in self.features) + ["device"] * self._has_segments
        return ["user_id", "variant", "before", *others]

    def _by_user(self) -> dict[str, str]:
        keywords = {"unit": "user_id", "value": "outcome"}
        keywords |= {"count": "views"} if "ratio" in self.features else {}
        return keywords | ({"cluster": "account"} if "cluster" in self.features else {})


def form_of(features: frozenset[str]) -> str:
    """The simplest export that serves these features."""
    if "window" in features:
        return "events"
    return "visits" if features & {"returning", "ratio", "cluster"} else "sums"
