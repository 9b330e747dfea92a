"""Every pair of worlds and options, in whole tests through the public calls. Usage: pairs.py [RUNS [WORD...]]

Each scenario has a few features, and together they hold every pair. Words choose one scenario of your own.
To cover a new option, add it to `OPTIONS`, and give it a line in `settings` or in `Crowd`.
"""

import math
import multiprocessing
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from crowd import RATE, SKEW, Crowd, form_of

import distill

WORLDS = ("delay", "drift", "skew", "returning", "window")
OPTIONS = (
    *("added", "retired", "floor", "fixed", "max-move", "minimize", "top", "guardrail"),
    *("covariate", "ratio", "cluster", "no-control", "keep-testing", "cost", "ongoing"),
    *("segment", "per-segment", "factor", "log", "no-log"),
)
IMPOSSIBLE = (
    *({"log", "no-log"}, {"guardrail", "no-control"}, {"top", "ongoing"}),
    *({"cost", word} for word in ("returning", "window", "covariate", "ratio", "cluster")),
    *({"per-segment", word} for word in ("segment", "factor", "cluster")),
    {"segment", "cluster"},
)
MOST_FEATURES = 6
# The first is the control. They are named as cells, so that any scenario can have factors.
ARMS, ADDED, RETIRED = ("a / x", "a / y", "b / x", "b / y"), "c / x", "a / y"
BATCHES, CHANGE_AFTER = 4, 2

Scenario = frozenset[str]


@dataclass(frozen=True)
class Trial:
    """How each scenario is tried."""

    alike: int  # tests in which the arms are
    contests: int  # tests in which one is best
    users: int = 3000  # in a batch
    alpha: float = 0.05
    lift: float = 1.8  # of that arm, in standard errors of an even split's comparison


def tested_by(scenario: Scenario) -> set[Scenario]:
    """The pairs that a scenario puts to the test.

    A window would hide what a delay does to running totals, so a pair must be exported as it is alone.
    And with no control, the other features' false winners would go unseen.
    """
    pairs = set(
        map(frozenset, combinations(scenario if "log" in scenario else {*scenario, "no-log"}, 2))
    )
    pairs = {pair for pair in pairs if form_of(pair) == form_of(scenario)}
    return {pair for pair in pairs if "no-control" in pair or "no-control" not in scenario}


def all_pairs() -> list[Scenario]:
    pairs = map(frozenset, combinations(WORLDS + OPTIONS, 2))
    return [pair for pair in pairs if pair not in IMPOSSIBLE]


def scenarios() -> Iterator[Scenario]:
    """A greedy cover of all pairs."""
    left = all_pairs()
    while left:
        scenario = first = left[0]
        while len(scenario) < MOST_FEATURES:
            wider = [scenario | {word} for word in WORLDS + OPTIONS[:-1] if word not in scenario]
            wider = [
                x for x in wider if first in tested_by(x) and not any(map(x.issuperset, IMPOSSIBLE))
            ]
            best = max(wider, key=lambda each: len(tested_by(each).intersection(left)))
            if len(tested_by(best).intersection(left)) <= len(
                tested_by(scenario).intersection(left)
            ):
                break
            scenario = best
        left = [pair for pair in left if pair not in tested_by(scenario)]
        yield scenario


def settings(scenario: Scenario, done: int) -> dict[str, Any]:
    """The options for the look after so many batches."""
    by_word = {
        "floor": {"min_share": 0.05},
        "fixed": {"fix": {ARMS[2]: 0.2}},
        "max-move": {"max_move": 0.1},
        "minimize": {"minimize": True},
        "top": {"top": 2},
        "guardrail": {"guardrail": {"refunds": "+10%"}},
        "keep-testing": {"keep_testing": True},
        "ongoing": {"ongoing": True},
        "segment": {"segment": "device"},
        "per-segment": {"segment": "device", "per_segment": True},
        "factor": {"factor": ["title", "button"]},
        "added": {"add": [ADDED]} if done == CHANGE_AFTER else {},
        "retired": {"retire": [RETIRED]} if done >= CHANGE_AFTER else {},
    }
    options = {} if "no-control" in scenario else {"control": ARMS[0]}
    if {"factor", "added"} <= scenario and done and "log" not in scenario:  # and no other new cell
        options["arms"] = [*ARMS, *[ADDED] * (done > CHANGE_AFTER)]
    if "added" in scenario:  # the test waits for that arm
        options["keep_testing"] = done <= CHANGE_AFTER
    return options | {k: v for word in scenario & by_word.keys() for k, v in by_word[word].items()}


def followed(scenario: Scenario, crowd: Crowd, trial: Trial) -> Iterator[distill.Advice]:
    """The advice at each look, until it is no longer a test's split."""
    with tempfile.TemporaryDirectory() as folder:
        log = distill.ExperimentLog(Path(folder, "log.json")) if "log" in scenario else None
        late = {"cumulative": True} if "delay" in scenario and form_of(scenario) == "sums" else {}
        plan = {"alpha": trial.alpha, "batch_size": trial.users}
        plan |= {} if "ongoing" in scenario else {"batches_left": BATCHES}
        plan |= {"cost": "users"} if "cost" in scenario else {}
        advice = (log.next if log else distill.advise)(
            arms=ARMS, **plan, **late, **settings(scenario, 0)
        )
        for done in range(1, BATCHES + 1 + ("window" in scenario)):
            if done > BATCHES:
                crowd.weeks += 1
            else:
                own = {x.segment: _shares(x.arms) for x in advice.segments if advice.per_segment}
                crowd.run(_shares(advice.arms), trial.users, own)
            plan |= {} if "ongoing" in scenario else {"batches_left": max(0, BATCHES - done)}
            options = crowd.export() | settings(scenario, done)
            advice = log.next(**options) if log else distill.advise(**options | plan)
            yield advice
            if advice.split != "test":
                return


def _shares(arms: list[Any]) -> dict[str, float]:
    return {arm.arm: arm.allocation for arm in arms}


def evenly_split(scenario: Scenario, crowd: Crowd, trial: Trial) -> distill.Advice:
    """The one readout of an even split among the arms that are in the test."""
    arms = list(ARMS)
    for done in range(BATCHES):
        if done == CHANGE_AFTER:
            arms = [arm for arm in crowd.lifts if arm != RETIRED or "retired" not in scenario]
        crowd.run(dict.fromkeys(arms, 1), trial.users)
    crowd.weeks += "window" in scenario
    return distill.advise(
        **crowd.export(), **settings(scenario - {"ongoing", "log"}, BATCHES), batches_left=0
    )


def lifts_in(scenario: Scenario, best: str | None, trial: Trial) -> dict[str, float]:
    variance = math.exp(SKEW**2 * ("skew" in scenario)) / RATE - 1  # over the squared mean
    variance *= (0.45 if "ratio" in scenario else 1) * (1.4 if "cluster" in scenario else 1)
    lift = trial.lift * math.sqrt(2 * variance * len(ARMS) / (BATCHES * trial.users))
    arms = [*ARMS, *[ADDED] * ("added" in scenario)]
    return {
        arm: math.expm1((arm == best) * (-lift if "minimize" in scenario else lift)) for arm in arms
    }


@dataclass
class Tally:
    """Counts of tests."""

    alike: int = 0
    false_winners: int = 0
    false_in_segments: int = 0
    false_failures: int = 0  # of a guardrail
    contests: int = 0
    right_at_the_stop: int = 0  # which may be for futility, with the pick not settled
    right: int = 0  # with all of the traffic, as the even split has
    right_if_even: int = 0

    @property
    def has_too_many_false_winners(self) -> bool:
        allowed = 0.05 * self.alike + 2 * math.sqrt(0.05 * 0.95 * self.alike)
        return max(self.false_winners, self.false_in_segments, self.false_failures) > allowed

    @property
    def picks_worse(self) -> bool:
        variance = sum(x * (1 - x / self.contests) for x in (self.right, self.right_if_even))
        return self.right_if_even - self.right > 2 * math.sqrt(variance + 1)


def played(scenario: Scenario, trial: Trial) -> tuple[Tally, Counter[str]]:
    """The tally, and for each check, the tests of like arms that ended with it in doubt."""
    tally, doubts = Tally(trial.alike, contests=trial.contests), Counter()
    rng = np.random.default_rng([*"".join(sorted(scenario)).encode()])
    for _ in range(tally.alike):
        looks = list(
            followed(scenario, Crowd(scenario, lifts_in(scenario, None, trial), rng), trial)
        )
        arms = [arm for advice in looks for arm in advice.arms]
        tally.false_winners += any(arm.confirmed for arm in arms)
        in_segments = (arm for advice in looks for each in advice.segments for arm in each.arms)
        tally.false_in_segments += any(arm.confirmed for arm in in_segments)
        tally.false_failures += any("failed" in arm.guardrails.values() for arm in arms)
        doubts.update(check.name for check in looks[-1].checks if check.state != "ok")
    for run in range(tally.contests):
        best = ([ADDED] * ("added" in scenario) + [*ARMS[2:]])[run % (2 + ("added" in scenario))]
        lifts = lifts_in(scenario, best, trial)
        looks = [*followed(scenario | {"keep-testing"}, Crowd(scenario, lifts, rng), trial)]
        stops = (x for x in looks[CHANGE_AFTER * ("added" in scenario) :] if x.verdict == "stop")
        tally.right_at_the_stop += best in next(stops, looks[-1]).picks
        tally.right += best in looks[-1].picks
        tally.right_if_even += (
            best in evenly_split(scenario, Crowd(scenario, lifts, rng), trial).picks
        )
    return tally, doubts


def report(runs: int, scenario: Scenario) -> str:
    def percent(count: int, of: int) -> str:
        return f"{100 * count / of:.1f} ± {100 * math.sqrt(count * (1 - count / of)) / of:.1f}"

    warnings.simplefilter("ignore", distill.DistillWarning)
    words = " ".join(word for word in WORLDS + OPTIONS if word in scenario)
    try:
        tally, doubts = played(scenario, Trial(runs, runs // 2))
    except distill.DistillError as error:
        return f"{words}: refused: {error}"
    figures = [
        "-" if "no-control" in scenario else percent(tally.false_winners, runs),
        percent(tally.false_in_segments, runs) if scenario & {"segment", "per-segment"} else "-",
        percent(tally.false_failures, runs) if "guardrail" in scenario else "-",
        *(
            percent(right, tally.contests)
            for right in (tally.right_at_the_stop, tally.right, tally.right_if_even)
        ),
        ", ".join(f"{name} {tests / runs:.0%}" for name, tests in doubts.most_common()) or "-",
    ]
    faults = (
        " TOO MANY FALSE" * tally.has_too_many_false_winners + " PICKS WORSE" * tally.picks_worse
    )
    return f"{words}: {'; '.join(figures)}{faults}"


if __name__ == "__main__":
    words = frozenset(sys.argv[2:])
    if not (all(map(str.isdigit, sys.argv[1:2])) and words.issubset(WORLDS + OPTIONS)):
        sys.exit(f"{__doc__}\nThe words are: {' '.join(WORLDS + OPTIONS)}")
    print("scenario: % false winners; in a segment; harmless arms failed;")
    print("  right picks at the stop; with all of the traffic; if split evenly; checks in doubt")
    work = partial(report, int(sys.argv[1]) if sys.argv[1:] else 240)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for line in pool.imap(work, [words] if words else scenarios()):
            print(line, flush=True)
