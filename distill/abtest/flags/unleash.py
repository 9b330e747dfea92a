"""Unleash's variants. Its server shares what is left equally among the variable ones, so one may be."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from distill.abtest.flags.ranges import Entries
from distill.abtest.flags.system import Split, System, in_place, is_list_of_objects, objects


class Unleash(System):
    title = "Unleash"
    total = 1000

    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        variable = max(weights, key=weights.__getitem__)
        kinds = dict.fromkeys(weights, "fix") | {variable: "variable"}
        variants = [
            {"name": name, "weight": weight, "weightType": kinds[name], "stickiness": "default"}
            for name, weight in weights.items()
        ]
        return {"variants": variants}

    def in_order(self, entries: Entries) -> Entries:
        return sorted(entries, key=lambda entry: ((entry[0] or "").casefold(), entry[0] or ""))

    def splits(self, document: Any) -> Iterator[Split]:
        for place, holder in objects(document):
            if is_list_of_objects(holder.get("variants"), "weight"):
                variants = holder["variants"]
                names = [[each.get("name")] for each in variants]
                weights = [each["weight"] for each in variants]
                yield Split(f"{place}.variants", names, weights, partial(_write, variants))


def _write(variants: list[dict[str, Any]], arms: list[str], weights: Mapping[str, int]) -> Entries:
    ranges = in_place(variants)(arms, weights)
    if any("weightType" in each for each in variants):
        still = [x for x in variants if x.get("weightType") == "variable" and x["weight"]]
        variable = max(still or variants, key=lambda each: each["weight"])
        for each in variants:
            each["weightType"] = "variable" if each is variable else "fix"
    return ranges
