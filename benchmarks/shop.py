"""A simulated shop's two tables: exposures, and the orders that follow them after a delay."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import polars as pl

START, DAY = datetime(2026, 3, 2), timedelta(days=1)
_MICROSECONDS = 86_400_000_000


@dataclass
class Shop:
    """Each arm has its rate of buying within `window` days, and its mean delay in days.

    Delays are exponential. Only the rate within the window is as given, so a slow arm sells more in
    the end. With `window=None` it is the rate in the end.
    """

    rates: dict[str, float]
    delays: dict[str, float]
    rng: np.random.Generator
    window: float | None = 7
    drift: float = 0.0  # the deviation of each run's baseline, as a part of it
    days: int = 0
    visits: list[pl.DataFrame] = field(default_factory=list)

    def run(self, shares, units: int, days: int = 7) -> "Shop":
        rng, first = self.rng, sum(map(len, self.visits))
        arm = rng.choice(len(self.rates), units, p=np.array(shares) / np.sum(shares))
        delay = np.array([self.delays[name] for name in self.rates])[arm]
        in_time = -np.expm1(-self.window / delay) if self.window else 1
        rate = np.array([*self.rates.values()])[arm] * rng.lognormal(0, self.drift) / in_time
        seen = self.days + days * np.sort(rng.random(units))
        bought = np.where(rng.random(units) < rate, seen + rng.exponential(delay), np.nan)
        columns = {
            "user_id": first + np.arange(units),
            "variant": pl.Series([*self.rates]).gather(arm),
            "timestamp": as_times(seen),
            "bought": as_times(bought),
            "amount": rng.lognormal(3, 0.6, units).round(2),
        }
        self.visits.append(pl.DataFrame(columns))
        self.days += days
        return self

    def wait(self, days: int) -> "Shop":
        self.days += days
        return self

    @property
    def now(self) -> datetime:
        return START + self.days * DAY

    def exposures(self) -> pl.DataFrame:
        return pl.concat(self.visits).select("user_id", "variant", "timestamp")

    def orders(self) -> pl.DataFrame:
        so_far = pl.concat(self.visits).filter(pl.col("bought") < self.now)
        return so_far.select("user_id", timestamp="bought", amount="amount")

    def by_first_day(self, *, within_the_window: bool = False) -> pl.DataFrame:
        """As a dashboard exports it today."""
        counts = pl.col("bought") < self.now
        if within_the_window:
            counts &= pl.col("bought") < pl.col("timestamp") + self.window * DAY
        cells = pl.concat(self.visits).group_by(
            date=pl.col("timestamp").dt.date(), variant="variant"
        )
        return cells.agg(visitors=pl.len(), conversions=counts.sum()).sort("date", "variant")


def as_times(days: np.ndarray) -> pl.Series:
    """To the second."""
    start = (START - datetime(1970, 1, 1)) // DAY
    seconds = pl.Series(np.floor((start + days) * 86_400), nan_to_null=True).cast(pl.Int64)
    return (seconds * (_MICROSECONDS // 86_400)).cast(pl.Datetime("us"))


def shares_of(advice) -> list[float]:
    return [arm.allocation for arm in advice.arms]


def untidy_tables(seed: int, users: int = 3000) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Exposures and orders with all that real ones have, on the hour so that times often meet.

    Users come back, some in another arm or in two at once. Orders come before the exposure, at its very
    time, at the window's very end and after it, and from people who were never exposed.
    """
    rng = np.random.default_rng(seed)
    user = rng.integers(0, users, 2 * users)
    arm = np.where(rng.random(len(user)) < 0.03, rng.integers(0, 3, len(user)), user % 3)
    hours = rng.integers(0, 21 * 24, len(user))
    hours[user < 60] = 5
    arm[user < 20] = rng.integers(0, 3, (user < 20).sum())
    known = np.where(rng.random(users) < 0.1, np.nan, rng.normal(50, 10, users))
    exposures = {
        "user_id": user,
        "variant": pl.Series(["a", "b", "c"]).gather(arm),
        "timestamp": as_times(hours / 24 + 1e-9),
        "score": pl.Series(known[user], nan_to_null=True),
    }
    after = rng.integers(0, len(user), users)
    delay = np.where(
        rng.random(users) < 0.3, rng.choice([-1, 0, 167, 168], users), rng.integers(-99, 300, users)
    )
    orders = {
        "user_id": user[after] + users * (rng.random(users) < 0.05),
        "timestamp": as_times((hours[after] + delay) / 24 + 1e-9),
        "amount": rng.lognormal(3, 0.6, users).round(2),
        "refunded": rng.random(users) < 0.2,
    }
    return pl.DataFrame(exposures), pl.DataFrame(orders).filter(
        pl.col("timestamp") < START + 21 * DAY
    )
