"""LaunchDarkly's percentage rollout, and the treatments of an experiment's iteration.

A rollout goes by position, and the flag's `variations` have the names. In an experiment's rollout,
`untracked` entries are the traffic outside it, and a variation may appear twice.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from distill.abtest.flags.ranges import Entries, ranges_of, users_moved, with_least_movement
from distill.abtest.flags.system import Split, System, in_place, is_list_of_objects, objects

_STEPS = 100  # in a percent of an iteration's traffic
_BY_ITERATION = (
    "LaunchDarkly changes an experiment only by a new iteration, which takes percentages and places the "
    "users itself. Turn its reshuffling off, or returning users will change arm."
)


class LaunchDarkly(System):
    title = "LaunchDarkly"
    total = 100_000

    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        entries = [{"variation": i, "weight": weight} for i, weight in enumerate(weights.values())]
        return {"rollout": {"variations": entries}}

    def splits(self, document: Any) -> Iterator[Split]:
        for place, holder in objects(document):
            is_current = not re.search(r"\.(previousIterations|draftIteration)\b", place)
            if is_current and is_list_of_objects(holder.get("treatments"), "allocationPercent"):
                yield _treatments(f"{place}.treatments", holder["treatments"])
        with_variations = [x for x in objects(document) if isinstance(x[1].get("variations"), list)]
        flags = [(place, holder) for place, holder in with_variations if not _is_rollout(holder)]
        for flag_place, flag in flags or [("$", document)]:
            for place, holder in objects(flag, flag_place):
                if _is_rollout(holder):
                    yield _split(place, holder, flag if flags else {})


def _split(place: str, rollout: dict[str, Any], flag: dict[str, Any]) -> Split:
    entries = rollout["variations"]
    inside = [each for each in entries if not (each.get("untracked") or each.get("_untracked"))]
    names = [_names(flag, each["variation"]) if each in inside else None for each in entries]
    total = int(sum(each["weight"] for each in inside)) if len(inside) < len(entries) else None
    weights = [each["weight"] for each in entries]
    split = Split(place, names, weights, partial(_write, rollout), total=total)
    if "experimentAllocation" in rollout:  # as the REST API prints it
        return replace(split, caution=_BY_ITERATION, has_ranges=False)
    if rollout.get("kind") == "experiment":  # as an SDK reads it
        return replace(split, caution=f"That holds where an SDK reads this JSON. {_BY_ITERATION}")
    return split


def _treatments(place: str, treatments: list[dict[str, Any]]) -> Split:
    """The part of the traffic that is in the experiment stays."""
    weights = [round(_STEPS * float(each["allocationPercent"])) for each in treatments]

    def write(arms: list[str], new: Mapping[str, int]) -> Entries:
        written = in_place([{} for _ in arms])(arms, new)
        for treatment, (_, weight) in zip(treatments, written, strict=True):
            treatment["allocationPercent"] = f"{weight / _STEPS:g}"
        return written

    names: list[Any] = [[each.get("name"), each.get("_id")] for each in treatments]
    return Split(
        place, names, weights, write, total=sum(weights), caution=_BY_ITERATION, has_ranges=False
    )


def _write(rollout: dict[str, Any], arms: list[str | None], weights: Mapping[str, int]) -> Entries:
    """Entries stay as they are, unless the rollout can repeat a variation and that moves fewer users."""
    entries, left = rollout["variations"], dict(weights)
    old = [(arm, entry["weight"]) for arm, entry in zip(arms, entries, strict=True)]
    pieces = [
        (i, arm, weight if arm is None else left.pop(arm, 0)) for i, (arm, weight) in enumerate(old)
    ]
    may_repeat = rollout.get("kind") == "experiment" or "experimentAllocation" in rollout
    may_repeat |= len({each["variation"] for each in entries}) < len(entries)
    enrolled = sum(weight for arm, weight in old if arm is not None)
    if may_repeat and enrolled == sum(weights.values()):
        fewest = with_least_movement(old, weights)
        # A variation that gets nothing stays listed, so that a later split can bring it back.
        idle = [arm for arm in dict.fromkeys(arms) if arm is not None and not weights[arm]]
        fewest += [(arms.index(arm), arm, 0) for arm in idle]

        def cost(each: list[tuple[int, str | None, int]]) -> tuple[bool, float]:
            after = [(arm, weight) for _, arm, weight in each]
            shifted = (ranges_of([(str(a is None), w) for a, w in side]) for side in (old, after))
            return bool(users_moved(*shifted)), users_moved(ranges_of(old), ranges_of(after)) or 0

        pieces = min(pieces, fewest, key=cost)
    sources = ((at if arms[at] == arm else arms.index(arm), weight) for at, arm, weight in pieces)
    entries[:] = [entries[at] | {"weight": weight} for at, weight in sources]
    return [(arm, weight) for _, arm, weight in pieces]


def _is_rollout(holder: dict[str, Any]) -> bool:
    entries = holder.get("variations")
    return is_list_of_objects(entries, "variation") and is_list_of_objects(entries, "weight")


def _names(flag: dict[str, Any], index: int) -> list[Any]:
    """The REST API's variations are objects, and an SDK's are bare values."""
    if not flag:
        return [index]
    variation = flag["variations"][index]
    if isinstance(variation, dict):
        return [variation.get("name"), variation.get("value"), variation.get("_id")]
    return [variation]
