"""What all flag systems share: find the split in a flag's JSON, and match its names to the arms."""

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from distill.abtest.flags.ranges import Entries, ranges_of, users_moved
from distill.base.messages import opt
from distill.base.text import clean_name, listed, quoted
from distill.errors import DistillError

Write = Callable[[list[Any], Mapping[str, int]], Entries]


@dataclass(frozen=True)
class Change:
    document: Any
    users_moved: float | None  # the part of returning users who lose their arm
    shares_before: dict[str, float] = field(default_factory=dict)
    users_moved_once_saved: float | None = None  # if the system's server will reorder the entries
    caution: str = ""  # why its server will not take this JSON as it is


@dataclass(frozen=True)
class Split:
    """A list of weights in a flag's JSON."""

    place: str
    # All that each entry answers to: its name, key, value, … None for traffic outside the test.
    names: Sequence[list[Any] | None]
    weights: list[Any]
    # Takes each entry's arm and each arm's new weight, edits the JSON, and gives the new entries.
    write: Write
    coverage: float = 1.0  # the part of each entry's range that is enrolled
    total: int | None = None  # what the arms' weights must sum to, if not the system's own
    caution: str = ""  # as a `Change` has it
    has_ranges: bool = True  # if not, its server places the users, and who moves is unknown


class System(ABC):
    title: str
    total: int  # what whole weights sum to

    @abstractmethod
    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        """The weights alone, in this system's words."""

    @abstractmethod
    def splits(self, document: Any) -> Iterator[Split]:
        """Every list of weights in a flag's JSON."""

    def where_else(self, document: Any) -> str:
        """Words on where the weights are, for a flag's JSON that has none."""
        return ""

    def in_order(self, entries: Entries) -> Entries:
        """As its server keeps them."""
        return entries

    def as_fragment(self, weights: Mapping[str, int], last: Sequence[float] | None) -> Change:
        before, after = list(zip(weights, last or (), strict=False)), [*weights.items()]
        moved = users_moved(ranges_of(self.in_order(before)), ranges_of(self.in_order(after)))
        return Change(self.fragment(weights), moved)

    def applied(
        self, current: Any, arms: Sequence[str], weights: Callable[[int], Mapping[str, int]]
    ) -> Change:
        """A copy of the flag's JSON, with new weights in the one split that has these arms.

        `weights` gives whole weights that sum to a number.
        """
        try:
            document = copy.deepcopy(current)
            splits = [split for split in self.splits(document) if _is_sound(split)]
            elsewhere = "" if splits else self.where_else(document)
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
            splits, elsewhere = [], ""
        if not splits:
            raise DistillError(
                f"{opt.current}: this JSON holds no weights as {self.title} writes them{elsewhere}"
            )
        matched = [(split, owners) for split in splits if (owners := _arms_of(split, arms))]
        if not matched:
            enrolled = [names for names in splits[0].names if names is not None]
            theirs = [quoted(next(iter(_texts(names)), "?")) for names in enrolled]
            raise DistillError(
                f"{opt.current}: the flag has {listed(theirs)} at {splits[0].place}, and the arms are "
                f"{listed([*map(quoted, arms)])}; the names must match"
            )
        if len(matched) > 1:
            raise DistillError(
                f"{opt.current}: these arms have weights at {listed([split.place for split, _ in matched])}; "
                "give the JSON of one environment, rule or strategy"
            )
        ((split, owners),) = matched
        if split.total == 0:
            raise DistillError(
                f"{opt.current}: all the traffic at {split.place} is outside the experiment"
            )
        before = list(zip(owners, split.weights, strict=True))
        after = split.write(owners, {"": 0, **weights(split.total or self.total)})
        shares = {arm: sum(weight for owner, weight in before if owner == arm) for arm in arms}

        def moved(order: Callable[[Entries], Entries]) -> float | None:
            ranges = (ranges_of(order(each), split.coverage) for each in (before, after))
            return users_moved(*ranges) if split.has_ranges else None

        reordered = list(self.in_order(before)) != before
        once_saved = moved(self.in_order) if reordered else None
        return Change(document, moved(list), shares, once_saved, split.caution)


def objects(value: Any, place: str = "$") -> Iterator[tuple[str, dict[str, Any]]]:
    """Every object in a JSON value, with the path to it."""
    if isinstance(value, dict):
        yield place, value
        for key, item in value.items():
            yield from objects(item, f"{place}.{key}")
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from objects(item, f"{place}[{index}]")


def is_list_of_objects(value: Any, key: str) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) and key in each for each in value)


def _is_sound(split: Split) -> bool:
    numbers = all(type(weight) in (int, float) and 0 <= weight < 1e15 for weight in split.weights)
    covered = type(split.coverage) in (int, float) and 0 <= split.coverage <= 1
    return numbers and covered and len(split.names) == len(split.weights) > 0


def _texts(names: list[Any]) -> list[str]:
    scalars = (name for name in names if name is not None and not isinstance(name, dict | list))
    return [clean_name(name) if isinstance(name, str) else json.dumps(name) for name in scalars]


def _arms_of(split: Split, arms: Sequence[str]) -> list[str | None] | None:
    """Each entry's arm: "" if it is switched off and no arm, and None outside the test.

    Returns None if the entries are not these arms.
    """
    known = set(arms)
    # By all their names, or else all their keys, …
    for turn in range(max(len(names or ()) for names in split.names)):
        texts = (names and _texts(names[turn : turn + 1]) for names in split.names)
        found = [None if each is None else next(iter(each), "") for each in texts]
        pairs = zip(found, split.weights, strict=True)
        strays = [weight for name, weight in pairs if name is not None and name not in known]
        if known <= set(found) and not any(strays):
            return [name if name is None or name in known else "" for name in found]
    return None


def in_place(entries: Sequence[dict[str, Any]], scale: Callable[[int], float] = int) -> Write:
    """A `Split.write` for entries that each hold their own weight. A repeated name keeps its first."""

    def write(arms: list[str], weights: Mapping[str, int]) -> Entries:
        left = dict(weights)
        written = [(arm, left.pop(arm, 0)) for arm in arms]
        for entry, (_, weight) in zip(entries, written, strict=True):
            entry["weight"] = scale(weight)
        return written

    return write
