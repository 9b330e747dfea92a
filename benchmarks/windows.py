"""Conversion windows, through the public calls.

Usage: windows.py power|strains|notices|readouts|copies [RUNS]
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from shop import Shop, shares_of

import distill

RATE, SIZE, WEEKS = 0.04, 20_000, 4


def percent(hits: list[bool]) -> str:
    share = float(np.mean(hits))
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(hits)):.1f}"


def logs(runs: int) -> Iterator[tuple[distill.ExperimentLog, np.random.Generator]]:
    with tempfile.TemporaryDirectory() as folder:
        for run in range(runs):
            yield distill.ExperimentLog(Path(folder, f"{run}.json")), np.random.default_rng(run)


def as_tables(shop: Shop) -> dict:
    return {"results": shop.exposures(), "events": shop.orders()}


def whole_test(
    log: distill.ExperimentLog, shop: Shop, export=as_tables, **options
) -> distill.Advice:
    """A week for each batch, and a window of a week."""
    arms = [*shop.rates]
    advice = log.next(
        arms=arms, control=arms[0], batch_size=SIZE, batches_left=WEEKS, window="7d", **options
    )
    while advice.verdict == "continue":
        shop.run(shares_of(advice), SIZE) if advice.budget else shop.wait(7)
        advice = log.next(**export(shop), as_of=shop.now)
    return advice


def power(runs: int) -> None:
    """The arms' mean delays are from half a day to five days, in a random order."""
    for arms, lift in ((5, 0.15), (5, 0), (2, 0)):
        confirmed, alarms = [], []
        for log, rng in logs(runs):
            names = [f"arm {number}" for number in range(arms)]
            better = names[rng.integers(1, arms)]
            rates = {name: RATE * (1 + lift * (name == better)) for name in names}
            delays = dict(zip(names, rng.permutation(np.geomspace(0.5, 5, arms)), strict=True))
            advice = whole_test(log, Shop(rates, delays, rng, drift=0.1))
            won = advice.picks == [better] and advice.arm(better).confirmed
            confirmed.append(won if lift else any(arm.confirmed for arm in advice.arms))
            alarms.append(any(check.state != "ok" for check in advice.checks))
        found = f"{'power' if lift else 'false winners'} {percent(confirmed)}"
        print(
            f"{arms} arms, lift {lift:.0%}: {found}; any check not ok {percent(alarms)}", flush=True
        )
    even = distill.plan(arms=5, baseline=RATE, lift=0.15, batch_size=SIZE, batches=WEEKS, runs=20)
    print(f"an even split's power: {100 * even.even_split.probability_confirm:.1f}")


def strains(runs: int) -> None:
    """Arms that are alike within the window: with other options, and with an export that ignores it."""
    delays = {"old": 0.5, "slow": 5, "medium": 2}
    worlds = {
        "revenue, with a floor and a cap on moves": (
            as_tables,
            {"value": "amount", "min_share": 0.1, "max_move": 0.1},
        ),
        "rows by first day that count outcomes after the window": (
            lambda shop: {"results": shop.by_first_day()},
            {},
        ),
    }
    for name, (export, options) in worlds.items():
        confirmed, warned = [], []
        for log, rng in logs(runs):
            shop = Shop(dict.fromkeys(delays, RATE), delays, rng, drift=0.1)
            advice = whole_test(log, shop, export, **options)
            confirmed.append(any(arm.confirmed for arm in advice.arms))
            warned.append(any(check.state != "ok" for check in advice.checks))
        print(
            f"{name}: false winners {percent(confirmed)}; any check not ok {percent(warned)}",
            flush=True,
        )


def notices(runs: int) -> None:
    """How often rows by first day get the warning that names the window."""
    sooner, at_once = {"old": 4, "new": 1}, {"old": 1e-4, "new": 1e-4}
    worlds = {  # delays, days, how far the baseline moves, and after how many days
        "one arm sells sooner, 1 week": (sooner, 7, 0.0, 7),
        "one arm sells sooner, 4 weeks": (sooner, 28, 0.0, 7),
        "the same, with a baseline that moves by 15% a day": (sooner, 28, 0.15, 1),
        "no delay, 1 week": (at_once, 7, 0.0, 7),
        "no delay, 4 weeks": (at_once, 28, 0.0, 7),
        "the same, with a baseline that moves by 15% a week": (at_once, 28, 0.15, 7),
        "the same, by 15% a day": (at_once, 28, 0.15, 1),
        "the same, in 1 week": (at_once, 7, 0.15, 1),
    }
    for name, (delays, days, drift, step) in worlds.items():
        warned = []
        for run in range(runs):
            shop = Shop(
                dict.fromkeys(delays, RATE), delays, np.random.default_rng(run), None, drift
            )
            for _ in range(days // step):
                shop.run([1, 1], SIZE * step // 7, step)
            advice = distill.advise(shop.by_first_day(), control="old", batches_left=0)
            warned.append(any("--window" in check.message for check in advice.checks))
        print(f"{name}: {percent(warned)}", flush=True)


def readouts(runs: int) -> None:
    """False winners at any of eight weekly exports after the planned end, as orders keep coming."""
    with_a_log, afresh = [], []
    for log, rng in logs(runs):
        shop = Shop({"old": 0.1, "new": 0.1}, {"old": 30, "new": 30}, rng, None).run(
            [1, 1], SIZE, 14
        )
        log.next(arms=["old", "new"], control="old", batch_size=SIZE, batches_left=1)
        exports = [shop.wait(7 * bool(week)).by_first_day() for week in range(9)]
        with_a_log.append(any(log.next(each).arm("new").confirmed for each in exports))
        alone = (distill.advise(each, control="old", batches_left=0) for each in exports)
        afresh.append(any(advice.arm("new").confirmed for advice in alone))
    print(f"with a log {percent(with_a_log)}; with `allocate` each time {percent(afresh)}")


def copies(runs: int) -> None:
    """How often a third file with no dates is refused: a new batch, or the second's later export."""
    for arms, growth in product((2, 4), (None, 0.002, 0.03)):
        refused = []
        for rng in map(np.random.default_rng, range(runs)):
            count = rng.poisson(np.array([[1], [1], [growth or 1]]) * SIZE / arms, (3, arms))
            cells = np.array([count, rng.binomial(count, RATE)])
            cells[:, 2] += cells[:, 1] * bool(growth)
            files = [
                pl.DataFrame({"arm": [*"abcd"[:arms]], "n": n, "conversions": won})
                for n, won in zip(*cells, strict=True)
            ]
            try:
                distill.advise(files, batch_size=SIZE, batches_left=0)
                refused.append(False)
            except distill.DistillError:
                refused.append(True)
        what = f"a copy that has grown by {growth:.1%}" if growth else "a new batch"
        print(f"{arms} arms, {what}: {percent(refused)}", flush=True)


if __name__ == "__main__":
    jobs = {
        "power": power,
        "strains": strains,
        "notices": notices,
        "readouts": readouts,
        "copies": copies,
    }
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) == 3 else 1000)
