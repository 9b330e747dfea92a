"""Every policy by name, with its constants tuned for the setting.

    uniform                   an even split
    successive-elimination    with c and delta from a grid search
    thompson                  Gaussian; top-two-thompson takes the best beta of 0.25, 0.5 and 0.75
    oracle-…                  the same two on exact Beta posteriors, for Bernoulli outcomes alone
    tempered-thompson         with its sigmas scaled, or its shares raised to a power: the best of 17
    shortlist-variance        shares in proportion to p (1 - p), where p is the chance of being in the top k
    density-thompson          RHO's limit for a large budget
    myopic                    `rho`, with the next batch as its whole budget
    thompson-plus             policy iteration on a softmax Thompson sampler: 10 steps of Adam on 32 paths
    policy-gradient[-M]       the paper's two-layer network, trained M batches ahead, or 5
    online-rho                the authors' solver: 20 steps of Adam at rate 1, on 1,000 Sobol normals
    distilled                 the config's own export, trained first if it is missing

Constants are tuned on runs of their own. This `thompson-plus` and `policy-gradient` do better than
the paper's, since they work in units of sigma and use a less noisy gradient.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from distill.errors import DistillError
from distill.policy.evaluation import planned
from distill.policy.evaluation.oracle import oracle_thompson
from distill.policy.evaluation.settings import NEEDS_A_CONTROL, Setting
from distill.policy.evaluation.simulation.policies import classical, thompson
from distill.policy.evaluation.simulation.policies.exported import exported, myopic
from distill.policy.evaluation.simulation.simulator import Policy, chunks, simulate
from distill.policy.evaluation.simulation.worlds import BernoulliWorld, World
from distill.runtime.engine import EngineName
from distill.runtime.policies import SHIPPED, export_folder
from distill.stats import streams

ORACLES = ("oracle-thompson", "oracle-top-two-thompson")
NAMES = (
    *("uniform", "successive-elimination", "thompson", "top-two-thompson", *ORACLES),
    *("tempered-thompson", "shortlist-variance"),
    *("density-thompson", "myopic", "thompson-plus", "policy-gradient", "online-rho"),
    *("distilled", *(name for name in SHIPPED if name != "confirm")),
)
_WIDTHS = (0.15, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85, 1.0, 1.2, 1.5, 2.0)
_POWERS = (0.5, 0.75, 1.5, 2.0, 3.0, 6.0)
_POLICY_GRADIENT = re.compile(r"policy-gradient(?:-([1-9]\d?))?")


def check_name(name: str) -> None:
    if name == "confirm":
        raise DistillError(NEEDS_A_CONTROL)
    if not (name in NAMES or _POLICY_GRADIENT.fullmatch(name) or export_folder(name).is_dir()):
        raise DistillError(
            f'"{name}" is neither a policy nor an export\'s folder; the policies are {", ".join(NAMES)}'
        )


def any_horizon(name: str) -> bool:
    """Whether the policy is cheap to run again with another number of batches."""
    costly = ("distilled", "policy-gradient", "thompson-plus", "online-rho")
    return name in NAMES and name not in costly


def applies(name: str, world: World) -> bool:
    return name not in ORACLES or isinstance(world, BernoulliWorld)


def build(name: str, setting: Setting, *, seed: int, out: Path, engine: EngineName) -> Policy:
    """`distilled` is the setting's per-epoch policy under `out`, trained first if need be."""
    world, experiment = setting.world, setting.world.experiment

    def best_of(candidates: Sequence[Policy]) -> Policy:
        runs = min(setting.runs, max(1000, 100_000 // len(experiment.arms)))
        trials = list(chunks(world, runs, seed, streams.TUNING))
        return min(
            candidates,
            key=lambda p: sum(simulate(world, p, c, setting.score).regret.sum() for c in trials),
        )

    def top_two(sampler: Policy) -> Policy:
        return best_of([thompson.top_two(sampler, beta=beta) for beta in (0.25, 0.5, 0.75)])

    def oracle() -> Policy:
        assert isinstance(world, BernoulliWorld)
        return oracle_thompson(world)

    if match := _POLICY_GRADIENT.fullmatch(name):
        from distill.policy.evaluation.policy_gradient import policy_gradient

        return policy_gradient(experiment, lookahead=int(match[1] or 5), seed=seed)
    builders: dict[str, Callable[[], Policy]] = {
        "uniform": lambda: classical.uniform,
        "successive-elimination": lambda: best_of(
            [
                classical.successive_elimination(experiment, c=c, delta=delta)
                for c in (0.1, 0.2, 0.3, 0.4, 0.55, 0.75, 1.0)
                for delta in (0.01, 0.5)
            ]
        ),
        "thompson": lambda: thompson.thompson,
        "top-two-thompson": lambda: top_two(thompson.thompson),
        "tempered-thompson": lambda: best_of(
            [thompson.tempered_thompson(width=width, power=1) for width in _WIDTHS]
            + [thompson.tempered_thompson(width=1, power=power) for power in _POWERS]
        ),
        "shortlist-variance": lambda: (
            lambda view: thompson.shortlist_variance(
                view.mu, view.sigma, setting.goal_spec.k or 1, view.rng
            )
        ),
        "oracle-thompson": oracle,
        "oracle-top-two-thompson": lambda: top_two(oracle()),
        "density-thompson": lambda: thompson.density_thompson(experiment),
        "myopic": lambda: myopic(experiment),
        "thompson-plus": lambda: planned.thompson_plus(experiment),
        "online-rho": lambda: planned.online_rho(experiment),
        "distilled": lambda: exported(
            _distilled(setting, out), experiment, setting.goal_spec, engine
        ),
    }
    if name in builders:
        return builders[name]()
    return exported(name, experiment, setting.goal_spec, engine)


def _distilled(setting: Setting, out: Path) -> str:
    folder = out / "export" / setting.training.name
    if not folder.is_dir():
        from distill.policy.training.run import train

        # One process: DDP would start this whole evaluation again in each of its own.
        train(setting.training.model_copy(update={"trainer": {}}), out)
    return str(folder)
