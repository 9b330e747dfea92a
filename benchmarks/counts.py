"""The exported file that takes counts, beside the advice and beside its peer. Usage: counts.py JOB

JOB is agreement or speed.
"""

import ctypes
import sys
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

import distill
from distill.base.arrays import Floats
from distill.runtime.engine import session_for
from distill.runtime.native.advice_source import advice_source
from distill.runtime.native.toolchain import library
from distill.runtime.policies import find_manifest
from distill.stats.inputs import ADVICE_OUTPUTS, CELLS
from distill.stats.means import Mean
from distill.stats.posterior.estimates import estimate
from distill.stats.posterior.priors import WeakPrior
from distill.stats.results import Results

WORLDS = (
    "usual",
    "small",
    "no conversions",
    "empty cells",
    "large effects",
    "revenue",
    "long",
    "ties",
)
# For each policy: the graph's further inputs, and the options that have the advice use it.
TOLD: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "pick": ({}, {}),
    "confirm": ({"control": 0, "alpha": 0.05}, {"control": "000"}),
    "earn": ({"units_after": 50_000}, {"units_after": 50_000}),
    "top": ({"top": 1}, {"top": 1}),
    "lookahead": ({}, {"policy": "lookahead"}),
    "rho": ({}, {"policy": "rho"}),
}


class Look(NamedTuple):
    inputs: dict[str, Any]  # of one test
    outputs: dict[str, Floats]
    is_rate: bool


def graph_of(policy: str) -> Callable[..., dict[str, Floats]]:
    """One test's outputs from its inputs."""
    path = distill.load(policy).advice_path
    session = session_for(path.read_bytes(), str(path))

    def run(**inputs: Any) -> dict[str, Floats]:
        found = session.run(None, {name: np.array([x], float) for name, x in inputs.items()})
        return {name: each[0] for name, each in zip(ADVICE_OUTPUTS, found, strict=True)}

    return run


def looks(
    graph: Callable[..., dict[str, Floats]],
    told: dict[str, float],
    world: str,
    arms: int,
    rng: Generator,
) -> Iterator[Look]:
    """One test that follows the graph's splits, while its baseline moves."""
    batches = int(rng.integers(12, 30) if world == "long" else rng.integers(2, 7))
    size = arms * int(
        rng.integers(3, 40) if world in ("small", "ties") else 10 ** rng.uniform(2.3, 4)
    )
    base = 0 if world == "no conversions" else 10 ** rng.uniform(-2, -0.7)
    rates = base * rng.lognormal(0, 0.4 if world == "large effects" else 0.08, arms)
    cells, shares = np.zeros((3, 0, arms)), np.full(arms, 1 / arms)
    for batch in range(batches - 1):
        count = rng.multinomial(size, shares / shares.sum())
        if world == "ties":
            count = (size * shares).round().astype(int)
        if world == "empty cells":  # with some batches of none
            count *= (rng.random(arms) > 0.3) & (not batch or rng.random() > 0.15)
        total = squares = rng.binomial(count, (rates * rng.lognormal(0, 0.2)).clip(0, 1))
        if world == "revenue":
            orders = [rng.lognormal(3, 1, each).round(2) for each in total]
            total, squares = np.array([(each.sum(), each @ each) for each in orders]).T
        cells = np.concatenate([cells, np.array([count, total, squares])[:, None]], 1)
        horizon = {"budget": size * (batches - batch - 1), "batch_size": size}
        inputs = dict(zip(CELLS, cells, strict=True)) | horizon
        outputs = graph(**inputs, **told)
        shares = outputs["allocation"]
        yield Look(inputs, outputs, world != "revenue")


def advised(look: Look, **options: Any) -> distill.Advice:
    count, total, squares = (look.inputs[name] for name in CELLS)
    batch, arm = np.indices(count.shape).reshape(2, -1)
    columns = {"week": batch + 1, "arm": [f"{each:03}" for each in arm], "count": count.ravel()}
    sums = {"successes": total} if look.is_rate else {"sum": total, "sum_squares": squares}
    frame = pl.DataFrame(columns | {name: each.ravel() for name, each in sums.items()})
    horizon = {name: look.inputs[name] for name in ("budget", "batch_size")}
    roles = {"batch": "week"} | {name: name for name in ("arm", "count", *sums)}
    return distill.advise(
        frame, outcomes="immediate", keep_testing=True, **roles, **horizon, **options
    )


def misplaced(look: Look, advice: distill.Advice) -> float:
    """The part of the traffic that the graph places otherwise."""
    shares = [arm.allocation for arm in advice.arms]
    return float(np.abs(look.outputs["allocation"] - shares).sum() / 2)


def agreement() -> None:
    """Tests of 2 to 100 arms. `advise` gets the same counts at every look."""
    print("policy, world: looks; % within 1% of the traffic; the most that differs, %; refused")
    for policy in sys.argv[2:] or TOLD:
        graph, (told, options) = graph_of(policy), TOLD[policy]
        for number, world in enumerate(WORLDS):
            rng, found, refused = np.random.default_rng(number), [], 0
            for _ in range(20 if world == "long" else 100):
                arms = round(np.exp(rng.uniform(np.log(1.6), np.log(100))))
                for look in looks(graph, told, world, arms, rng):
                    assert all(np.isfinite(each).all() for each in look.outputs.values())
                    try:
                        found.append(misplaced(look, advised(look, **options)))
                    except distill.DistillError:
                        refused += 1
            within = Mean.of(100.0 * (np.array(found) <= 0.01))
            figures = f"{within.value:.1f} ± {within.error:.1f}; {100 * max(found):.3f}; {refused}"
            print(f"{policy}, {world}: {len(found)}; {figures}", flush=True)


# As in the native engine, a call passes one address, and the C goes through all the tests.
_GLUE = """
#include "advice.c"
struct call {{ size_t tests, batches, arms; const double *count, *total; double *out; void *workspace; }};
size_t workspace_bytes(size_t batches, size_t arms) {{ return ADVICE_WORKSPACE_BYTES(batches, arms); }}
int advise(const struct call *call) {{
  size_t arms = call->arms, cells = call->batches * arms;
  int refused = 0;
  EACH(test, call->tests) {{
    const double *total = call->total + test * cells;
    double *out = call->out + test * (4 * arms + 1);
    refused |= advice_from_counts(call->batches, arms, call->count + test * cells, total, total, {numbers},
                                  out, out + arms, out + 2 * arms, out + 3 * arms, out + 4 * arms,
                                  call->workspace);
  }}
  return refused;
}}
"""
_HORIZON = {"budget": 30_000, "batch_size": 10_000}


def _compiled(policy: str, count: Floats, total: Floats) -> Callable[[], Floats]:
    source, (tests, _, arms) = advice_source(find_manifest(policy)), count.shape
    glue = _GLUE.format(numbers=", ".join(map(str, (_HORIZON | TOLD[policy][0]).values())))
    built = library({"glue.c": glue, "advice.c": source.code, "advice.h": source.header})
    out = np.empty((tests, 4 * arms + 1))
    workspace = np.empty(built.workspace_bytes(*map(ctypes.c_size_t, count.shape[1:])), np.uint8)
    arrays = count, total, out, workspace
    call = (ctypes.c_size_t * 7)(*count.shape, *(each.ctypes.data for each in arrays))

    def run(_: object = arrays) -> Floats:
        assert not built.advise(call)
        return out[:, :arms].copy()

    return run


def _in_onnxruntime(policy: str, count: Floats, total: Floats) -> Callable[[], Floats]:
    """A hundred tests at a time, which keeps its arrays in cache."""
    path = distill.load(policy).advice_path
    session, feeds = session_for(path.read_bytes(), str(path)), []
    for first in range(0, len(count), 100):
        cells = [each[first : first + 100] for each in (count, total, total)]
        numbers = {
            k: np.full(len(cells[0]), x, float) for k, x in (_HORIZON | TOLD[policy][0]).items()
        }
        feeds.append(dict(zip(CELLS, cells, strict=True)) | numbers)
    return lambda: np.concatenate([session.run(None, each)[0] for each in feeds])


def _peer(count: Floats, total: Floats) -> Callable[[], object]:
    """The advice's own beliefs in numpy, 100 tests at a time, and then the solver in C for each.

    It gives only a split: no P(best), no evidence and no limits.
    """
    from distill.policy.evaluation.peers import compiled_solver

    solve, _ = compiled_solver(*np.ones((2, count.shape[-1])))
    mu, sigma, kappa, *_ = solve.args[0]._obj.arrays

    def run() -> None:
        for first in range(0, len(count), 100):
            found = estimate(Results.of((), count[first : first + 100], total[first : first + 100]))
            means, deviations = WeakPrior().beliefs(found)
            kappas = _HORIZON["budget"] * deviations**2 / found.noise_variance
            for mu[:], sigma[:], kappa[:] in zip(means, deviations, kappas, strict=True):
                solve()

    return run


def speed() -> None:
    """Ten arms and five batches, on one thread. Each call is the best of rounds that take turns."""
    print("tests, way: µs for each test; times as fast as the peer")
    for tests, rounds, repeats in ((1, 30, 100), (10_000, 3, 1)):
        rng = np.random.default_rng(0)
        count = rng.multinomial(10_000, rng.dirichlet(np.full(10, 5), (tests, 5))).astype(float)
        total = rng.binomial(count.astype(int), rng.normal(0.04, 0.0032, (tests, 1, 10))) * 1.0
        calls = {"numpy beliefs and the solver in C": _peer(count, total)}
        for policy in ("pick", "confirm"):
            ways = _compiled(policy, count, total), _in_onnxruntime(policy, count, total)
            np.testing.assert_allclose(*(way() for way in ways), atol=1e-4)
            calls |= {f"{policy}, compiled": ways[0], f"{policy}, onnxruntime": ways[1]}
        timed = partial(timeit.timeit, number=repeats)
        best = np.min([[timed(call) for call in calls.values()] for _ in range(rounds)], axis=0)
        for name, seconds in zip(calls, best / repeats / tests, strict=True):
            print(
                f"{tests:,}, {name}: {1e6 * seconds:.1f}; {best[0] / repeats / tests / seconds:.1f}"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", distill.DistillWarning)
    jobs = {job.__name__: job for job in (agreement, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]]()
