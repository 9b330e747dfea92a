"""GrowthBook keeps weights in three ways: in an SDK's experiment, a feature's rule, and a phase."""

from collections.abc import Iterator, Mapping
from typing import Any

from distill.flags.system import Ranges, Split, System, in_place, is_list_of_objects, objects


class GrowthBook(System):
    title = "GrowthBook"
    total = 10_000

    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        """Version 1 of its hash resolves only 0.001."""
        shares = [self._share(weight) for weight in weights.values()]
        return {"variations": list(weights), "weights": shares, "hashVersion": 2}

    def splits(self, document: Any) -> Iterator[Split]:
        for place, holder in objects(document):
            variations, values = holder.get("variations"), holder.get("values")
            if is_list_of_objects(values, "weight"):
                names = [[each.get("name"), each.get("value")] for each in holder["values"]]
                weights = [each["weight"] for each in holder["values"]]
                yield Split(
                    f"{place}.values", names, weights, in_place(holder["values"], scale=self._share)
                )
            elif isinstance(variations, list) and isinstance(holder.get("weights"), list):
                meta = holder.get("meta") or [{}] * len(variations)
                names = [
                    [value, about.get("name"), about.get("key")]
                    for value, about in zip(variations, meta, strict=False)
                ]
                yield self._parallel(f"{place}.weights", names, holder["weights"])
            elif isinstance(variations, list) and holder.get("phases"):
                yield from self._last_phase(f"{place}.phases", variations, holder["phases"][-1])

    def _last_phase(
        self, place: str, variations: list[Any], phase: dict[str, Any]
    ) -> Iterator[Split]:
        """Earlier phases are history. The REST API prints `trafficSplit`, and obeys the other list."""
        names = {
            each.get("variationId", each.get("id")): [
                each.get("name"),
                each.get("key"),
                each.get("variationId"),
            ]
            for each in variations
        }
        if is_list_of_objects(entries := phase.get("trafficSplit", ()), "weight"):

            def write(arms: list[str], new: Mapping[str, int]) -> Ranges:
                ranges = in_place(entries, scale=self._share)(arms, new)
                if "variationWeights" in phase:
                    by_id = {each["variationId"]: each["weight"] for each in entries}
                    phase["variationWeights"] = [by_id.get(each, 0) for each in names]
                return ranges

            known = [names[each["variationId"]] for each in entries]
            yield Split(place, known, [each["weight"] for each in entries], write)
        elif isinstance(phase.get("variationWeights"), list):
            known = [[each.get("name"), each.get("key")] for each in variations]
            yield self._parallel(place, known, phase["variationWeights"])

    def _parallel(self, place: str, names: list[list[Any]], weights: list[Any]) -> Split:
        """Weights in a list of their own, in the order of the variations."""

        def write(arms: list[str], new: Mapping[str, int]) -> Ranges:
            entries: list[dict[str, Any]] = [{} for _ in arms]
            ranges = in_place(entries, scale=self._share)(arms, new)
            weights[:] = [entry["weight"] for entry in entries]
            return ranges

        return Split(place, names, list(weights), write)

    def _share(self, weight: int) -> float:
        return weight / self.total
