"""GrowthBook keeps weights in an SDK's experiment or its ranges, in a feature's rule, and in a phase."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any

from distill.abtest.flags.ranges import Entries
from distill.abtest.flags.system import Split, System, in_place, is_list_of_objects, objects
from distill.base.messages import opt
from distill.errors import DistillError

_INLINE = (
    "GrowthBook's API cannot save a feature's inline experiment without losing other settings. Type these "
    "weights into the rule, in its app."
)
_NAMESPACE = (
    "This experiment is in a namespace, and GrowthBook's API keeps only the first of its ranges. Type "
    "these weights into the running phase, in its app."
)


class GrowthBook(System):
    title = "GrowthBook"
    total = 10_000

    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        """Version 1 of its hash resolves only 0.001."""
        shares = [self._share(weight) for weight in weights.values()]
        return {"variations": list(weights), "weights": shares, "hashVersion": 2}

    def splits(self, document: Any) -> Iterator[Split]:
        for place, holder in objects(document):
            variations, coverage = holder.get("variations"), _coverage(holder)
            for key in ("values", "value"):  # version 2 of the REST API has the second
                if is_list_of_objects(values := holder.get(key), "weight") and values:
                    names: list[Any] = [[each.get("name"), each.get("value")] for each in values]
                    weights = [each["weight"] for each in values]
                    write = in_place(values, self._share)
                    caution = _INLINE if holder.get("type") == "experiment" else ""
                    yield Split(f"{place}.{key}", names, weights, write, coverage, caution=caution)
            if not isinstance(variations, list):
                continue
            if isinstance(holder.get("weights") or holder.get("ranges"), list):
                meta = holder.get("meta") or [{}] * len(variations)
                pairs = zip(variations, meta, strict=False)
                names = [[value, about.get("name"), about.get("key")] for value, about in pairs]
                if holder.get("ranges"):
                    yield self._by_ranges(f"{place}.ranges", names, holder)
                else:
                    yield self._parallel(f"{place}.weights", names, holder["weights"], coverage)
            elif holder.get("phases"):
                caution = _NAMESPACE * any(phase.get("namespace") for phase in holder["phases"])
                for split in self._last_phase(f"{place}.phases", variations, holder["phases"][-1]):
                    yield replace(split, caution=caution)

    def where_else(self, document: Any) -> str:
        if any(holder.get("type") == "experiment-ref" for _, holder in objects(document)):
            return "; its rule refers to an experiment, so give that experiment's JSON"
        return ""

    def _by_ranges(self, place: str, names: list[Any], holder: dict[str, Any]) -> Split:
        """An SDK obeys `ranges` over `weights` and `coverage`. The traffic that they cover stays."""
        lengths = [end - start for start, end in holder["ranges"]]
        coverage = min(1, sum(lengths))
        weights = [length / (coverage or 1) for length in lengths]

        def write(arms: list[str], new: Mapping[str, int]) -> Entries:
            starts = zip(holder["ranges"], accumulate(weights, initial=0), strict=False)
            if any(abs(start - usual) > 1e-3 for (start, _), usual in starts):
                raise DistillError(
                    f"{opt.current}: {place} do not follow from weights and a coverage, so new ones "
                    "could enrol other users; set the ranges yourself"
                )
            written = in_place([{} for _ in arms])(arms, new)
            shares = [weight / self.total for _, weight in written]
            spans = zip(accumulate(shares, initial=0), shares, strict=False)
            holder["ranges"] = [
                [round(at, 8), round(at + coverage * share, 8)] for at, share in spans
            ]
            if holder.get("weights"):
                holder["weights"] = shares
            return written

        return Split(place, names, weights, write, coverage)

    def _last_phase(
        self, place: str, variations: list[Any], phase: dict[str, Any]
    ) -> Iterator[Split]:
        """Earlier phases are history. The REST API prints `trafficSplit`, and obeys the other list."""
        keys = ("name", "key", "variationId")
        names = {
            each.get("variationId", each.get("id")): [*map(each.get, keys)] for each in variations
        }
        if is_list_of_objects(entries := phase.get("trafficSplit", ()), "weight"):

            def write(arms: list[str], new: Mapping[str, int]) -> Entries:
                ranges = in_place(entries, scale=self._share)(arms, new)
                if "variationWeights" in phase:
                    by_id = {each["variationId"]: each["weight"] for each in entries}
                    phase["variationWeights"] = [by_id.get(each, 0) for each in names]
                return ranges

            known: list[Any] = [names[each["variationId"]] for each in entries]
            yield Split(place, known, [each["weight"] for each in entries], write, _coverage(phase))
        elif isinstance(phase.get("variationWeights"), list):
            known = [[each.get("name"), each.get("key")] for each in variations]
            yield self._parallel(place, known, phase["variationWeights"], _coverage(phase))

    def _parallel(self, place: str, names: list[Any], weights: list[Any], coverage: float) -> Split:
        """Weights in a list of their own, in the order of the variations."""

        def write(arms: list[str], new: Mapping[str, int]) -> Entries:
            entries: list[dict[str, Any]] = [{} for _ in arms]
            ranges = in_place(entries, scale=self._share)(arms, new)
            weights[:] = [entry["weight"] for entry in entries]
            return ranges

        return Split(place, names, list(weights), write, coverage)

    def _share(self, weight: int) -> float:
        return weight / self.total


def _coverage(holder: dict[str, Any]) -> Any:
    return 1.0 if holder.get("coverage") is None else holder["coverage"]
