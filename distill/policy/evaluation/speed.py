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
from typing import Any

import numpy as np
import torch

from distill.base.arrays import Floats
from distill.errors import DistillError, warn
from distill.policy.evaluation import peers
from distill.policy.network.features import BY_NAME
from distill.policy.objectives import online
from distill.policy.objectives.goals import goal_for
from distill.policy.training.config import Config, ExperimentSection, TrainingSection
from distill.policy.training.modules import default_states
from distill.policy.training.run import fit, train
from distill.runtime.policies import EpochPolicy, GeneralPolicy, Policy, load
from distill.stats.inputs import PER_ARM

_PEAK = "import re; print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"


@dataclass(frozen=True)
class Measurement:
    what: str
    value: float
    unit: str
    ratio: float | None = None
    meaning: str = ""  # of the ratio


def _time(what: str, seconds: float, ratio: float | None = None, meaning: str = "") -> Measurement:
    return Measurement(what, seconds * 1e6, "µs", ratio, meaning)


def measure(policy: Policy, source: str, *, rounds: int) -> Iterator[Measurement]:
    """A per-epoch export is measured alone. A general policy gets one of the default kind beside it."""
    torch.set_num_threads(1)
    try:
        native = load(source, engine="native")
    except DistillError as error:
        warn(f"{error}; the compiled rows are left out")
        native = None
    if isinstance(policy, EpochPolicy):
        yield from _per_epoch(policy, rounds)
        return
    assert not isinstance(native, EpochPolicy)
    yield from _one_state(policy, native, rounds)
    yield from _many_states(policy, native, rounds)
    with tempfile.TemporaryDirectory() as out:
        exported = train(_baseline(steps=20), Path(out))
        assert exported is not None
        per_epoch = load(exported.folder)
        assert isinstance(per_epoch, EpochPolicy)
    yield from _per_epoch(per_epoch, rounds)
    yield from _processes(source, policy.goal_spec.inputs, min(rounds, 3))
    yield _training()


def _call(policy: GeneralPolicy, mu: Floats, sigma: Floats) -> Callable[[], object]:
    state = mu, sigma, peers.NOISE, peers.BUDGET, peers.BATCH
    return partial(policy.allocate, *state, **_goal_inputs(policy, mu.shape))


def _goal_inputs(policy: Policy, shape: tuple[int, ...]) -> dict[str, Any]:
    """What the policy's goal needs beside the beliefs."""
    if names := policy.goal_spec.standing:
        usual = {
            "control": 0,
            "score": 0.0,
            "unspent": 0.5,
            "last_share": 1 / shape[-1],
            "critical": 2.0,
        }
        return {x: np.full(shape, usual[x]) if x in PER_ARM else usual[x] for x in names}
    needs_top = "top" in policy.goal_spec.inputs and isinstance(policy, GeneralPolicy)
    return {"top": 1} if needs_top else {}


def _one_state(
    policy: GeneralPolicy, native: GeneralPolicy | None, rounds: int
) -> Iterator[Measurement]:
    for arms in (10, 100, 1000):
        mu, sigma = _states(arms)
        z = online.sobol_normals(arms, 0)
        calls: dict[str, Callable[[], object]] = {
            "one allocate call": _call(policy, mu, sigma),
            "online RHO": partial(peers.solve_by_autograd, mu, sigma),
            "tuned online RHO": partial(peers.solve_tuned, mu, sigma, None),
            "tuned, normals given": partial(peers.solve_tuned, mu, sigma, z),
            "Thompson, 10,000 draws": partial(peers.thompson, mu, sigma),
        }
        if native:
            calls["compiled online RHO"] = peers.compiled_solver(mu, sigma)[0]
            calls["one native call"] = _call(native, mu, sigma)
        times = dict(zip(calls, _side_by_side(list(calls.values()), rounds), strict=True))
        ours, natively = times.pop("one allocate call"), times.pop("one native call", None)
        yield _time(f"{arms} arms: one allocate call", ours)
        for name, seconds in times.items():
            yield _time(f"{arms} arms: {name}", seconds, seconds / ours, "times our call")
        if natively:
            speed = times["compiled online RHO"] / natively, "times as fast as compiled RHO"
            yield _time(f"{arms} arms: one native call", natively, *speed)


def _many_states(
    policy: GeneralPolicy, native: GeneralPolicy | None, rounds: int
) -> Iterator[Measurement]:
    sizes = [(1000, 10), (10_000, 10), (100, 100), (10, 1000), (1, 10_000)]
    calls = [_call(each, *_states(*size)) for each in (policy, native) if each for size in sizes]
    solver = partial(peers.solve_tuned, *_states(10), None)
    calls += [peers.multiply_adds] if native else []
    solve, *times = _side_by_side([solver, *calls], rounds)
    for index, (states, arms) in enumerate(sizes):
        what, each = f"{states:,} states of {arms:,} arms", times[index] / states
        if arms == 10:
            ratio, meaning = solve / each, "states in a solve's time"
        else:
            ratio, meaning = each / arms / (times[0] / 10_000), "times the cost per arm at 10 arms"
        yield _time(f"{what}: each state", each, ratio, meaning)
        if native:
            natively = times[len(sizes) + index] / states
            faster = each / natively, "times as fast as onnxruntime"
            yield _time(f"{what}: native", natively, *faster)
            if arms in (10, 1000) and states <= 1000:
                rate = _multiply_adds(policy, arms) / natively
                peak = peers.multiply_adds() / times[-1]
                part = 100 * rate / peak, "% of this core's peak"
                yield Measurement(f"{what}: native arithmetic", 2e-9 * rate, "GFLOP/s", *part)


def _multiply_adds(policy: GeneralPolicy, arms: int) -> int:
    """In the layers' products, for one state."""
    config = Config.model_validate(policy.manifest["training"]["config"])
    widths = [BY_NAME[goal_for(policy.goal_spec).features].width, *config.model.widths]
    layers = list(zip(widths, widths[1:], config.model.heads, strict=False))
    own = sum(inputs * (outputs + 2 * heads) for inputs, outputs, heads in layers)
    pooled = sum(heads * inputs * outputs for inputs, outputs, heads in layers)
    return arms * (own + widths[-1]) + pooled


def _per_epoch(policy: EpochPolicy, rounds: int) -> Iterator[Measurement]:
    arms, prior = len(policy.arms), policy.experiment
    means, widths = _states(1000, arms)
    mu, sigma = prior.prior_mean + 10 * (means - 1) * prior.prior_std, 10 * widths * prior.prior_std
    calls: list[Callable[[], object]] = [
        partial(policy.allocate, mu[0], sigma[0], 0, **_goal_inputs(policy, (arms,))),
        partial(policy.allocate, mu, sigma, 0, **_goal_inputs(policy, mu.shape)),
        partial(peers.solve_by_autograd, means[0], widths[0]),
        partial(peers.solve_tuned, means[0], widths[0], None),
    ]
    one, many, autograd, tuned = _side_by_side(calls, rounds)
    what = f"per-epoch file, {arms} arms"
    each = many / 1000
    yield _time(f"{what}: one call", one, autograd / one, "times as fast as online RHO")
    yield _time(f"{what}: each of 1,000 states", each, tuned / each, "states in a solve's time")


def _states(*shape: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(0)
    return rng.normal(1, 0.07, shape), rng.uniform(0.05, 0.1, shape)


def _side_by_side(calls: list[Callable[[], object]], rounds: int) -> list[float]:
    """Seconds per call: the best of rounds that take turns, so that all meet the same machine."""
    for call in calls:
        call()
    repeats = [max(1, round(0.02 / timeit.timeit(call, number=1))) for call in calls]
    timed = [*zip(calls, repeats, strict=True)]
    times = [[timeit.timeit(call, number=n) / n for call, n in timed] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def _processes(source: str, inputs: tuple[str, ...], rounds: int) -> Iterator[Measurement]:
    """Fresh interpreters: the time to a first answer, and the peak memory where Linux reports it."""

    def run(code: str) -> tuple[float, float]:
        report = _PEAK if sys.platform == "linux" else "print(0)"
        command = [sys.executable, "-c", f"{code}\n{report}"]
        start = time.perf_counter()
        peak = subprocess.run(command, capture_output=True, check=True).stdout
        return time.perf_counter() - start, int(peak) / 1024

    def allocating(states: int, arms: int) -> str:
        extra = ", ".join(f"{name}={'x' if name in PER_ARM else 1}" for name in inputs)
        return (
            f"import distill, numpy; x = numpy.ones(({states}, {arms}))\n"
            f"distill.load({source!r}).allocate(x, x, 1.0, 1000, 100, {extra})"
        )

    starts = [[run(allocating(1, 10)), run("import torch")] for _ in range(rounds)]
    ours, theirs = np.min(starts, axis=0)
    sooner = theirs[0] / ours[0], "times sooner than importing torch"
    yield Measurement("start-up to a first answer", ours[0] * 1e3, "ms", *sooner)
    if ours[1]:
        less = theirs[1] / ours[1], "times less than importing torch"
        yield Measurement("peak memory, 1 state", ours[1], "MB", *less)
        for states, arms in ((100_000, 10), (1_000_000, 10), (100, 10_000)):
            peak = run(allocating(states, arms))[1]
            per_arm = (peak - ours[1]) * 2**20 / (states * arms)
            what = f"peak memory, {states:,} states of {arms:,} arms"
            yield Measurement(what, peak, "MB", per_arm, "more bytes per arm")


def _baseline(steps: int) -> Config:
    """The paper's baseline. A network's speed does not depend on how long it was trained."""
    return Config(
        name="bench",
        experiment=ExperimentSection(
            arms=10, prior_mean=1, prior_std=0.1, noise_variance=1, batch_sizes=[100] * 10
        ),
        training=TrainingSection(steps=steps, test_states=4),
        trainer={"enable_progress_bar": False},
    )


def _training() -> Measurement:
    """The difference between a longer run and a shorter one, which leaves out the start-up."""

    def seconds(steps: int) -> float:
        with tempfile.TemporaryDirectory() as out:
            return timeit.timeit(lambda: fit(_baseline(steps), Path(out)), number=1)

    rate = 150 * default_states(10) / (seconds(160) - seconds(10))
    return Measurement("training, 10 arms", rate, "states/s")
