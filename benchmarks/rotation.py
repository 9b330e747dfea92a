"""Ads that come, tire and go, and are bought with money. Usage: rotation.py JOB [RUNS]

JOB is earnings or errors. The advice comes from `advise_many`, with each run as a test.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from advice import mean

import distill

DISCOUNTS, DRAWS = (0.7, 0.85, 0.95, 1), 300
USUAL_RATE = 1 / 25  # purchases for a dollar
Rule = Callable[["Account"], np.ndarray]  # gives the next week's shares, [runs, ads]


@dataclass(frozen=True)
class World:
    ads: int = 30
    at_first: int = 8  # the others come at random weeks
    weeks: int = 40
    lifetimes: tuple[int, int] = (8, 24)  # weeks
    half_life: float = 16  # of an ad's rate, in weeks, for a typical ad
    spend: int = 5000  # dollars in a week
    spread: float = 0.45  # of the log of an ad's purchases per impression, and of its price
    drift: float = 0.15  # of all rates, from week to week


class Account:
    """Many runs of one world, week by week. Arrays are [runs, ads], or [weeks, runs, ads]."""

    def __init__(self, world: World, runs: int, seed: int) -> None:
        rng, shape = np.random.default_rng(seed), (runs, world.ads)
        self.world, self.rng, self.week = world, rng, 0
        born = np.sort(rng.integers(1, world.weeks, shape)) * (
            np.arange(world.ads) >= world.at_first
        )
        age = np.arange(world.weeks)[:, None, None] - born
        self.is_live = (age >= 0) & (age < rng.integers(*world.lifetimes, shape))
        self.is_live[:, :, :2] = True  # two never go, so that there is always a choice
        self.is_known = age >= 0
        self.price = 0.01 * rng.lognormal(0, world.spread, shape)  # of an impression
        appeal = 0.01 * USUAL_RATE * rng.lognormal(0, world.spread, shape)
        tired = 0.5 ** (age.clip(0) / world.half_life * rng.lognormal(0, 0.5, shape))
        baseline = rng.lognormal(0, world.drift, (world.weeks, runs, 1))
        self.rates = appeal / self.price * tired * baseline * self.is_live
        self.spent, self.purchases = np.zeros((2, *self.rates.shape))

    def followed(self, rule: Rule) -> np.ndarray:
        """Each run's expected purchases, as a part of the oracle's."""
        while self.week < self.world.weeks:
            spent = self.spent[self.week] = (self.world.spend * rule(self)).round(2)
            self.purchases[self.week] = self.rng.poisson(spent * self.rates[self.week])
            self.week += 1
        return (self.spent * self.rates).sum((0, 2)) / (self.world.spend * self.rates.max(2).sum(0))

    def report(self) -> pl.DataFrame:
        """So far, with no row for an ad that got nothing in a week."""
        week, run, ad = at = np.nonzero(self.spent)
        rows = {"run": run, "week": week + 1, "ad": ad, "spend": self.spent[at]}
        rows["impressions"] = (self.spent[at] / self.price[run, ad]).round().astype(int)
        return pl.DataFrame(rows | {"purchases": self.purchases[at].astype(int)})


def evenly(account: Account) -> np.ndarray:
    is_live = account.is_live[account.week]
    return is_live / is_live.sum(1, keepdims=True)


def discounted_thompson(discount: float, account: Account) -> np.ndarray:
    """Gamma-Poisson beliefs in purchases for a dollar, with the world's own prior for new ads."""
    spread = account.world.spread
    shape, mean_rate = 1 / np.expm1(2 * spread**2), USUAL_RATE * np.exp(spread**2)
    weights = discount ** np.arange(account.week)[::-1, None, None]
    purchases, spent = (
        (weights * x[: account.week]).sum(0) for x in (account.purchases, account.spent)
    )
    rates = account.rng.gamma(shape + purchases, size=(DRAWS, *spent.shape))
    rates *= account.is_live[account.week] / (shape / mean_rate + spent)
    return (rates == rates.max(-1, keepdims=True)).mean(0)


def advised(account: Account, **options: Any) -> np.ndarray:
    if not account.week:
        return evenly(account)
    known, is_live = account.is_known[account.week], account.is_live[account.week]

    def names(masks: np.ndarray) -> list[list[str]]:
        return [[*map(str, np.flatnonzero(mask))] for mask in masks]

    settings = {"run": range(len(known)), "arms": names(known), "retire": names(known & ~is_live)}
    answer = distill.advise_many(
        account.report(),
        settings=pl.DataFrame(settings, schema_overrides={"retire": pl.List(pl.String)}),
        **{"test": "run", "arm": "ad", "batch": "week", "successes": "purchases"} | options,
    )
    assert answer["error"].is_null().all(), answer["error"].drop_nulls()[0]
    shares = np.zeros(known.shape)
    shares[answer["test"].cast(int), answer["arm"].cast(int)] = answer["allocation"]
    return shares


def compared(world: World, runs: int) -> list[np.ndarray]:
    """An even split, Thompson sampling and the advice.

    Thompson sampling gets the best of several discounts, found on runs of its own.
    """

    def played(rule: Rule, seed: int = 0) -> np.ndarray:
        return Account(world, runs, seed).followed(rule)

    rivals = [partial(discounted_thompson, discount) for discount in DISCOUNTS]
    thompson = max(rivals, key=lambda rule: played(rule, seed=1).mean())
    ours = partial(advised, cost="spend", ongoing=True, batch_size=world.spend)
    return [*map(played, (evenly, thompson, ours))]


WORLDS = {
    "as described": World(),
    "a fifth of the spend": World(spend=1000),
    "ten times the spend": World(spend=50_000),
    "ads that never tire": World(half_life=1e9),
    "ads that tire four times as fast": World(half_life=4),
}


def earnings(runs: int = 300) -> None:
    """Expected purchases, over those of an oracle that spends each week on the best live ad."""
    print("world: % of the oracle's, evenly; by discounted Thompson; by the advice; its lead")
    for name, world in WORLDS.items():
        even, thompson, ours = compared(world, runs)
        figures = map(mean, (even, thompson, ours, ours - thompson))
        print(f"{name}: {'; '.join(figures)}", flush=True)


def errors(runs: int = 1000, weeks: int = 30, ads: int = 3, spend: int = 5000) -> None:
    """Ads that are alike on average, with a control. Each one's price moves by itself, week by week."""
    print(
        "% by which a price moves: % of rotations with a false winner, ever; while no check is in doubt"
    )
    run, ad = np.divmod(np.arange(runs * ads), ads)
    options = {"test": "run", "arm": "ad", "batch": "week", "successes": "purchases", "control": 0}
    options |= {"cost": "spend", "ongoing": True, "batch_size": spend}
    for moves in (0, 0.05, 0.2):
        rng, report = np.random.default_rng(0), pl.DataFrame()
        shares, found = np.full(len(ad), 1 / ads), np.zeros((2, runs), bool)
        for week in range(weeks):
            rates = (
                USUAL_RATE * rng.lognormal(0, 0.15, runs)[run] * rng.lognormal(0, moves, len(ad))
            )
            rows = {"run": run, "ad": ad, "week": week + 1, "spend": (spend * shares).round(2)}
            report = report.vstack(
                pl.DataFrame(rows | {"purchases": rng.poisson(rows["spend"] * rates)})
            )
            answer = distill.advise_many(report, **options)
            shares = answer["allocation"].to_numpy()
            is_calm = answer["checks"].list.eval(pl.element().struct["state"] == "ok").list.all()
            confirmed = answer["confirmed"], answer["confirmed"] & is_calm
            found |= np.reshape(confirmed, (2, runs, ads)).any(-1)
        print(f"{100 * moves:.0f}: {'; '.join(map(mean, found))}", flush=True)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (earnings, errors)}
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
