"""Sort tests into chunks that one call of `decide` can take.

Within a chunk, arms are known by their positions. Each test has its own budget, control and a few other
numbers, and all else is the same.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from distill.abtest.decision.horizon import PolicySource, choose_policy, horizon_of
from distill.abtest.decision.options import HorizonOptions, Options
from distill.base.messages import opt
from distill.base.text import clean_name
from distill.runtime.policies import EpochPolicy, Policy
from distill.stats.checks import Check
from distill.stats.posterior.arms import known_arms, settle_arms

_HORIZON = tuple(HorizonOptions.kinds)
_PASSED_ON = ("units_after", "planned_units")
_OF_ONE_TEST = {*_PASSED_ON, "batch_size", "batches_left", "budget"}
_OF_ONE_TEST |= {"control", "arms", "add", "retire", "fix"}
_CELLS = 60_000  # tests x batches x arms. Much larger chunks fall out of the processor's cache.


class Member(NamedTuple):
    test: int
    batches: int
    arms: list[str]
    places: Sequence[int]  # of those arms among the ones with rows, or -1
    checks: list[Check]  # the reader's
    numbers: dict[str, int]  # what `decide` takes for each experiment


@dataclass(frozen=True)
class Chunk:
    options: Options
    policy: Policy
    members: list[Member]


class Sorter:
    """`shared` holds the options that hold unless a test has its own."""

    def __init__(self, shared: Mapping[str, Any], policy: PolicySource | None) -> None:
        self._shared, self._policy = shared, policy
        self._kinds: dict[Any, Chunk] = {}  # each with no members
        self._waiting: dict[Any, list[Member]] = defaultdict(list)
        self._horizon = cache(self._horizon_of)

    def alone(self, own: Mapping[str, Any]) -> tuple[Options, Policy]:
        """The options of a test with these settings, and its policy."""
        given = {**self._shared, **own}
        source = given.pop("policy", self._policy)
        options = Options(**given)
        return options, choose_policy(source, options)

    def add(
        self,
        test: int,
        own: Mapping[str, Any],
        seen: list[str],
        batches: int,
        has_units: bool,
        checks: list[Check],
    ) -> bool:
        """Whether the test could be put in a chunk. A per-epoch export knows arms by name, so cannot.

        Args:
            seen: the arms that have rows.
        """
        given = {**self._shared, **own}
        arms: list[str] = seen
        places: Sequence[int] = range(len(seen))
        if given.get("arms") or given.get("add") or len(seen) < 2:
            named = [*map(clean_name, given.get("arms") or ())]
            arms = settle_arms(seen, named, given.get("add") or (), None)
            known = dict(zip(seen, places, strict=True))
            places = [known.get(arm, -1) for arm in arms]

        numbers = {name: given[name] for name in _PASSED_ON if given.get(name) is not None}
        if given.get("control") is not None:
            (numbers["control"],) = _positions([given["control"]], arms, "control")
        limits = _by_position(given, arms)
        rest = {name: value for name, value in own.items() if name not in _OF_ONE_TEST}
        key = repr((rest, limits)) if rest or limits else "", *numbers
        if key not in self._kinds:
            unnamed = {"arms": None, "add": None, "control": "0" if "control" in numbers else None}
            self._kinds[key] = Chunk(*self.alone({**own, **unnamed, **limits}), [])
        policy = self._kinds[key].policy
        if isinstance(policy, EpochPolicy):
            return False
        numbers |= self._horizon(policy, *map(given.get, _HORIZON))
        member = Member(test, batches, arms, places, checks, numbers)
        self._waiting[key, len(arms), has_units].append(member)
        return True

    def _horizon_of(self, policy: Policy, *values: Any) -> dict[str, int]:
        given = {name: x for name, x in zip(_HORIZON, values, strict=True) if x is not None}
        options = HorizonOptions(**given)
        horizon = horizon_of(policy, options)
        return {"budget": horizon.budget, "batch_size": options.batch_size or horizon.batch_size}

    def chunks(self) -> Iterator[Chunk]:
        """Of the tests that were added since the last call. Those of like length go together."""
        while self._waiting:
            (key, arms, _), members = self._waiting.popitem()
            kind = self._kinds[key]
            members.sort(key=lambda member: -member.batches)
            while members:
                size = max(1, _CELLS // (members[0].batches * arms))
                yield Chunk(kind.options, kind.policy, members[:size])
                members = members[size:]


def _by_position(given: Mapping[str, Any], arms: list[str]) -> dict[str, Any]:
    """The limits that name arms, with positions for names."""
    limits: dict[str, Any] = {}
    if retire := given.get("retire"):
        limits["retire"] = [*map(str, sorted(_positions(retire, arms, "retire")))]
    if fix := given.get("fix"):
        limits["fix"] = dict(zip(map(str, _positions(fix, arms, "fix")), fix.values(), strict=True))
    return limits


def _positions(names: Collection[str], arms: list[str], option: str) -> list[int]:
    try:
        return [*map(arms.index, names)]
    except ValueError:
        return [*map(arms.index, known_arms(names, arms, opt[option]))]
