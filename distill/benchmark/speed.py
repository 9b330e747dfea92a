"""Speed and memory, as ratios measured side by side on one thread."""

import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch

from distill.experiment.belief import Floats, spread
from distill.planning import online
from distill.runtime.policies import GeneralPolicy
from distill.training.config import Config, ExperimentSection, TrainingSection
from distill.training.modules import default_states
from distill.training.run import fit

_NOISE, _BUDGET, _BATCH = 1.0, 1000, 100
_THOMPSON_DRAWS = 10_000
_PEAK = "import re; print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"


@dataclass(frozen=True)
class Measurement:
    what: str
    value: float
    unit: str
    ratio: float | None = None
    meaning: str = ""  # of the ratio


def measure(policy: GeneralPolicy, source: str, *, rounds: int) -> Iterator[Measurement]:
    torch.set_num_threads(1)
    allocate = partial(policy.allocate, noise_variance=_NOISE, budget=_BUDGET, batch_size=_BATCH)
    for arms in (10, 100, 1000):
        mu, sigma = _states(arms)
        z = online.sobol_normals(arms, 0)
        calls: list[Callable[[], object]] = [
            partial(allocate, mu, sigma),
            partial(_solve_by_autograd, mu, sigma),
            partial(_solve, mu, sigma, None),
            partial(_solve, mu, sigma, z),
            partial(_thompson, mu, sigma),
        ]
        ours, *others = _side_by_side(calls, rounds)
        yield Measurement(f"{arms} arms: one allocate call", ours * 1e6, "µs")
        names = ("online RHO", "tuned online RHO", "tuned, normals given", "Thompson, 10,000 draws")
        for name, seconds in zip(names, others, strict=True):
            yield Measurement(
                f"{arms} arms: {name}", seconds * 1e6, "µs", seconds / ours, "times our call"
            )

    sizes = [(1000, 10), (10_000, 10), (100, 100), (10, 1000), (1, 10_000)]
    batches = [partial(allocate, *_states(*size)) for size in sizes]
    solve, *times = _side_by_side([partial(_solve, *_states(10), None), *batches], rounds)
    for (states, arms), seconds in zip(sizes, times, strict=True):
        what = f"{states:,} states of {arms:,} arms: each state"
        if arms == 10:
            yield Measurement(
                what,
                seconds / states * 1e6,
                "µs",
                solve * states / seconds,
                "states in a solve's time",
            )
        else:
            per_arm = seconds / (states * arms) / (times[0] / 10_000)
            yield Measurement(
                what, seconds / states * 1e6, "µs", per_arm, "times the cost per arm at 10 arms"
            )
    yield from _processes(source)
    yield _training()


def _states(*shape: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    return rng.normal(1, 0.07, shape), rng.uniform(0.05, 0.1, shape)


def _solve_by_autograd(mu: Floats, sigma: Floats) -> None:
    """The solver as the paper describes it, with autograd through the max."""
    means, deviations = torch.tensor(mu).float(), torch.tensor(sigma).float()
    kappa, z = _BUDGET * deviations**2 / _NOISE, online.sobol_normals(len(mu), 0).T.contiguous()
    logits = torch.randn(len(mu), requires_grad=True)
    adam = torch.optim.Adam([logits], lr=online.RATE, maximize=True)
    for _ in range(online.STEPS):
        adam.zero_grad()
        (means + spread(deviations, logits.softmax(0) * kappa) * z).max(1).values.mean().backward()
        adam.step()


def _solve(mu: Floats, sigma: Floats, z: torch.Tensor | None) -> None:
    """The same solver with our hand-written gradient, which is the harder one to beat."""
    state = (torch.tensor(part[None]) for part in (mu, sigma, _BUDGET * sigma**2 / _NOISE))
    online.online_rho(
        *state, z=online.sobol_normals(len(mu), 0) if z is None else z, rng=torch.Generator()
    )


def _thompson(mu: Floats, sigma: Floats) -> Floats:
    draws = mu + sigma * np.random.default_rng(0).standard_normal((_THOMPSON_DRAWS, len(mu)))
    return np.bincount(draws.argmax(1), minlength=len(mu)) / _THOMPSON_DRAWS


def _side_by_side(calls: list[Callable[[], object]], rounds: int) -> list[float]:
    """Seconds per call: the best of rounds that take turns, so that all meet the same machine."""
    for call in calls:
        call()
    repeats = [max(1, round(0.02 / timeit.timeit(call, number=1))) for call in calls]
    times = [
        [timeit.timeit(c, number=n) / n for c, n in zip(calls, repeats, strict=True)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


def _processes(source: str) -> Iterator[Measurement]:
    """Fresh interpreters: the time to a first answer, and the peak memory where Linux reports it."""

    def run(code: str) -> tuple[float, float]:
        command = [
            sys.executable,
            "-c",
            f"{code}\n{_PEAK if sys.platform == 'linux' else 'print(0)'}",
        ]
        start = time.perf_counter()
        peak = subprocess.run(command, capture_output=True, check=True).stdout
        return time.perf_counter() - start, int(peak) / 1024

    def allocating(states: int, arms: int) -> str:
        return (
            f"import distill, numpy; x = numpy.ones(({states}, {arms}))\n"
            f"distill.load({source!r}).allocate(x, x, 1.0, 1000, 100)"
        )

    ours, theirs = np.min([[run(allocating(1, 10)), run("import torch")] for _ in range(3)], axis=0)
    yield Measurement(
        "start-up to a first answer",
        ours[0] * 1e3,
        "ms",
        theirs[0] / ours[0],
        "times sooner than importing torch",
    )
    if ours[1]:
        yield Measurement(
            "peak memory, 1 state",
            ours[1],
            "MB",
            theirs[1] / ours[1],
            "times less than importing torch",
        )
        for states, arms in ((100_000, 10), (1_000_000, 10), (100, 10_000)):
            peak = run(allocating(states, arms))[1]
            per_arm = (peak - ours[1]) * 2**20 / (states * arms)
            yield Measurement(
                f"peak memory, {states:,} states of {arms:,} arms",
                peak,
                "MB",
                per_arm,
                "more bytes per arm",
            )


def _training() -> Measurement:
    """The difference between a longer run and a shorter one, which leaves out the start-up."""
    experiment = ExperimentSection(
        arms=10, prior_mean=1, prior_std=0.1, noise_variance=1, batch_sizes=[100] * 10
    )

    def seconds(steps: int) -> float:
        training = TrainingSection(steps=steps, test_states=4)
        config = Config(
            name="bench",
            experiment=experiment,
            training=training,
            trainer={"enable_progress_bar": False},
        )
        with tempfile.TemporaryDirectory() as out:
            return timeit.timeit(lambda: fit(config, Path(out)), number=1)

    seconds(1)
    rate = 150 * default_states(10) / (seconds(160) - seconds(10))
    return Measurement("training, 10 arms", rate, "states/s")
