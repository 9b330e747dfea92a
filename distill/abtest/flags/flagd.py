"""flagd's `fractional` rule. It takes a name more than once, so only the users who must move do."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import accumulate
from typing import Any

from distill.abtest.flags.ranges import Entries, with_least_movement
from distill.abtest.flags.system import Split, System, objects


class Flagd(System):
    title = "flagd"
    total = 10_000

    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        return {"fractional": [[name, weight] for name, weight in weights.items()]}

    def splits(self, document: Any) -> Iterator[Split]:
        for place, holder in objects(document):
            if isinstance(rule := holder.get("fractional"), list):
                entries = [each for each in rule if isinstance(each, list)]  # after what to hash
                weights = [each[1] if len(each) > 1 else 1 for each in entries]
                names = [each[:1] for each in entries]
                write = partial(self._write, rule, weights)
                yield Split(f"{place}.fractional", names, weights, write)

    def _write(
        self, rule: list[Any], old: list[float], arms: list[str], new: Mapping[str, int]
    ) -> Entries:
        entries = [each for each in rule if isinstance(each, list)]
        spelling = {arm: entry[0] for arm, entry in zip(arms, entries, strict=True) if arm}
        pieces = with_least_movement(list(zip(arms, self._scaled(old), strict=True)), new)
        ranges = [(arm or "", weight) for _, arm, weight in pieces]
        # A variant that gets nothing stays listed, so that a later split can bring it back.
        running = {arm for arm, _ in ranges}
        idle = [[name, 0] for arm, name in spelling.items() if arm not in running]
        idle += [entry for arm, entry in zip(arms, entries, strict=True) if not arm]
        hashed = [each for each in rule if not isinstance(each, list)]
        rule[:] = [*hashed, *([spelling[arm], weight] for arm, weight in ranges), *idle]
        return ranges

    def _scaled(self, weights: list[float]) -> list[int]:
        """The same ranges of the hash, out of `total`."""
        weights = weights if any(weights) else [1] * len(weights)
        ends = [round(self.total * end / sum(weights)) for end in accumulate(weights)]
        return [end - start for start, end in zip([0, *ends], ends, strict=False)]
