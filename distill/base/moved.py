"""Modules' earlier names, which pickles and `python -m distill.training.shipping` still use."""

from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType

# A folder takes its modules along, unless they have lines of their own.
_NEW_NAMES = {
    "distill.advice": "distill.abtest.answer",
    "distill.advice.answer": "distill.abtest.answer.advice",
    "distill.evaluation": "distill.policy.evaluation",
    "distill.experiment": "distill.stats",
    "distill.experiment.aim": "distill.stats.goals",
    "distill.experiment.goal_spec": "distill.stats.goals",
    "distill.experiment.description": "distill.stats.experiment",
    "distill.experiment.observed": "distill.abtest.observed",
    "distill.network": "distill.policy.network",
    "distill.planning": "distill.policy.objectives",
    "distill.simulation": "distill.abtest.sizing",
    "distill.simulation.plan": "distill.abtest.sizing.chances",
    "distill.simulation.planner": "distill.abtest.sizing.plan",
    "distill.training": "distill.policy.training",
}
_NEW_CLASSES = {"Aim": "GoalSpec"}


def _new_name(old: str) -> str | None:
    for start in sorted(_NEW_NAMES, reverse=True):
        if f"{old}.".startswith(f"{start}."):
            return _NEW_NAMES[start] + old.removeprefix(start)
    return None


class MovedModules(Loader):
    """A finder and loader for `sys.meta_path`. An old name gives the new module's own objects."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if _new_name(name) is None:
            return None
        return ModuleSpec(name, self, is_package=not name.endswith(".shipping"))

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(str(_new_name(module.__name__)))
        vars(module).update({k: v for k, v in vars(new).items() if not k.startswith("__")})
        vars(module).update({old: vars(new).get(now) for old, now in _NEW_CLASSES.items()})

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        call = f"import runpy; runpy.run_module({_new_name(name)!r}, run_name='__main__')"
        return compile(call, name, "exec")
