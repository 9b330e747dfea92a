"""Compare policies on the same true means, and say what each saves."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from distill.base.progress import Progress
from distill.base.text import with_error
from distill.policy.evaluation.settings import Setting
from distill.policy.evaluation.simulation.policies.classical import uniform
from distill.policy.evaluation.simulation.simulator import Policy, chunks, simulate
from distill.stats import streams
from distill.stats.means import Mean, Paired

_TRAFFIC = 2.0 ** np.arange(-2, 7.5, 0.5)  # multiples of the planned traffic


@dataclass(frozen=True)
class Result:
    """A row of `distill evaluate`. Each `*_error` is the standard error of the field before it."""

    setting: str
    policy: str
    runs: int
    regret: float
    standard_error: float
    percent_of_uniform: float | None
    percent_error: float | None
    versus: str
    difference: float  # regret less that of `versus`, on the runs that both played
    difference_error: float
    probability_best: float
    probability_best_error: float
    regret_during: float
    regret_during_error: float
    even_split_traffic: float | None = None  # the multiple of the traffic at which uniform ties
    even_split_traffic_error: float | None = None


def compare(
    setting: Setting,
    policies: Mapping[str, Policy],
    *,
    seed: int,
    versus: str = "uniform",
    fewer_runs: Mapping[str, float] | None = None,
) -> list[Result]:
    """A result for each policy. Uniform always plays, since it is the unit."""
    playing = {"uniform": uniform, **policies}
    runs = {name: max(2, round(setting.runs * (fewer_runs or {}).get(name, 1))) for name in playing}
    means = {name: (Mean(), Mean(), Mean()) for name in playing}
    pairs: dict[tuple[str, str], Paired] = defaultdict(Paired)
    with Progress(setting.name, sum(runs.values())) as progress:
        for chunk in chunks(setting.world, setting.runs, seed, streams.SCORING):
            regrets = dict.fromkeys(playing, np.empty(0))
            for name, policy in playing.items():
                if chunk.first < runs[name]:
                    progress.note = name
                    own = chunk.up_to(runs[name])
                    outcome = simulate(setting.world, policy, own, setting.score)
                    for mean, values in zip(means[name], outcome, strict=True):
                        mean.add(values)
                    regrets[name] = outcome.regret
                    progress.advance(len(outcome.regret))
            for name in policies:
                for other in {"uniform", versus}:
                    pairs[name, other].add(regrets[name], regrets[other])

    results = []
    for name in policies:
        regret, picked, during = means[name]
        percent, percent_error = pairs[name, "uniform"].percent(regret, means["uniform"][0])
        difference = pairs[name, versus].difference
        results.append(
            Result(
                setting=setting.name,
                policy=name,
                runs=runs[name],
                regret=regret.value,
                standard_error=regret.error,
                percent_of_uniform=percent,
                percent_error=percent_error,
                versus=versus,
                difference=difference.value,
                difference_error=difference.error,
                probability_best=picked.value,
                probability_best_error=picked.error,
                regret_during=during.value,
                regret_during_error=during.error,
            )
        )
    return results


def with_even_split_traffic(setting: Setting, results: list[Result], *, seed: int) -> list[Result]:
    """Add how many times the traffic an even split needs for the same regret.

    Uniform is simulated at a ladder of multiples, and log traffic is interpolated in log regret.
    A regret beyond the ladder's ends gets None.
    """
    ladder: list[tuple[float, float, float]] = []
    for multiple in _TRAFFIC:
        units = max(1, round(multiple * setting.world.experiment.budget(0)))
        world, regret = setting.world.with_batches((min(units, 2**62),)), Mean()
        for chunk in chunks(world, setting.runs, seed, streams.SCORING):
            regret.add(simulate(world, uniform, chunk, setting.score).regret)
        if regret.value > 0 and (not ladder or regret.value < ladder[-1][1]):
            ladder.append((multiple, regret.value, regret.error))
    if len(ladder) < 2:
        return results
    traffic, regrets, errors = np.array(ladder[::-1]).T

    def needed(regret: float) -> float:
        log_regret = np.log(max(regret, 1e-300))
        return float(np.exp(np.interp(log_regret, np.log(regrets), np.log(traffic))))

    def extended(result: Result) -> Result:
        if result.policy == "uniform":
            return replace(result, even_split_traffic=1.0, even_split_traffic_error=0.0)
        if not regrets[0] <= result.regret <= regrets[-1]:
            return result
        error = float(np.hypot(result.standard_error, np.interp(result.regret, regrets, errors)))
        width = (needed(result.regret - error) - needed(result.regret + error)) / 2
        multiple = needed(result.regret)
        return replace(result, even_split_traffic=multiple, even_split_traffic_error=width)

    return [extended(result) for result in results]


def result_table(results: list[Result]) -> tuple[list[str], list[list[str]]]:
    """One setting's results as a header and rows of text."""
    with_traffic = any(result.even_split_traffic for result in results)
    header = [results[0].setting, "runs", "regret", "% of uniform", f"less {results[0].versus}"]
    header += ["picks best, %", "regret during", *["even split needs"] * with_traffic]
    return header, [
        [
            r.policy,
            f"{r.runs:,}",
            with_error(r.regret, r.standard_error),
            with_error(r.percent_of_uniform, r.percent_error),
            with_error(r.difference, r.difference_error),
            with_error(100 * r.probability_best, 100 * r.probability_best_error),
            with_error(r.regret_during, r.regret_during_error),
            *[with_error(r.even_split_traffic, r.even_split_traffic_error)] * with_traffic,
        ]
        for r in results
    ]
