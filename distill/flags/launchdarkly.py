"""LaunchDarkly's percentage rollout. It goes by position, and the flag's `variations` have the names."""

from collections.abc import Iterator, Mapping
from typing import Any

from distill.flags.system import Split, System, in_place, is_list_of_objects, objects


class LaunchDarkly(System):
    title = "LaunchDarkly"
    total = 100_000

    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        entries = [{"variation": i, "weight": weight} for i, weight in enumerate(weights.values())]
        return {"rollout": {"variations": entries}}

    def splits(self, document: Any) -> Iterator[Split]:
        flags = [
            (place, holder)
            for place, holder in objects(document)
            if isinstance(holder.get("variations"), list) and not _is_rollout(holder)
        ]
        for flag_place, flag in flags or [("$", document)]:
            for place, holder in objects(flag, flag_place):
                if _is_rollout(holder):
                    entries = holder["variations"]
                    names = [_names(flag if flags else {}, each["variation"]) for each in entries]
                    yield Split(
                        place, names, [each["weight"] for each in entries], in_place(entries)
                    )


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
