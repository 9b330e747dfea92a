"""What all flag systems share: find the split in a flag's JSON, and match its names to the arms."""

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from distill.errors import DistillError
from distill.text import clean_name, listed, quoted

Ranges = Sequence[tuple[Any, float]]  # consecutive parts of the users' hashes: whose, and how long


@dataclass(frozen=True)
class Change:
    document: Any
    users_moved: float | None  # the part of returning users who change arm


@dataclass(frozen=True)
class Split:
    """A list of weights in a flag's JSON."""

    place: str
    names: list[list[Any]]  # all that each entry answers to: its name, key, value, …
    weights: list[Any]
    # Takes each entry's arm and each arm's new weight, edits the JSON, and gives the new ranges.
    write: Callable[[list[str], Mapping[str, int]], Ranges]


class System(ABC):
    title: str
    total: int  # what whole weights sum to

    @abstractmethod
    def fragment(self, weights: Mapping[str, int]) -> dict[str, Any]:
        """The weights alone, in this system's words."""

    @abstractmethod
    def splits(self, document: Any) -> Iterator[Split]:
        """Every list of weights in a flag's JSON."""

    def as_fragment(self, weights: Mapping[str, int], last: Sequence[float] | None) -> Change:
        before = list(zip(weights, last or (), strict=False))
        moved = users_moved(before, [*weights.items()])
        return Change(self.fragment(weights), moved)

    def applied(self, current: Any, weights: Mapping[str, int]) -> Change:
        """A copy of the flag's JSON, with new weights in the one split that has these arms."""
        try:
            document = copy.deepcopy(current)
            splits = [split for split in self.splits(document) if _is_sound(split)]
        except (AttributeError, LookupError, TypeError, RecursionError):
            splits = []
        if not splits:
            raise DistillError(f"--current: this JSON holds no weights as {self.title} writes them")
        matched = [(split, arms) for split in splits if (arms := _arms_of(split, weights))]
        if not matched:
            theirs = [quoted(next(iter(_texts(names)), "?")) for names in splits[0].names]
            raise DistillError(
                f"--current: the flag has {listed(theirs)} at {splits[0].place}, and the arms are "
                f"{listed([*map(quoted, weights)])}; the names must match"
            )
        if len(matched) > 1:
            raise DistillError(
                f"--current: these arms have weights at {listed([split.place for split, _ in matched])}; "
                "give the JSON of one environment, rule or strategy"
            )
        ((split, arms),) = matched
        after = split.write(arms, {"": 0, **weights})
        return Change(document, users_moved(list(zip(arms, split.weights, strict=True)), after))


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


def users_moved(before: Ranges, after: Ranges) -> float | None:
    """Each of these systems hashes a user to a point, and walks the weights in order."""

    def spans(ranges: Ranges) -> list[tuple[Any, float]]:
        total, end, ends = sum(length for _, length in ranges), 0.0, []
        for arm, length in ranges:
            end += length / total
            ends.append((arm, end))
        return ends

    if not sum(length for _, length in before) > 0:
        return None
    old, new = spans(before), spans(after)
    kept, position, i, j = 0.0, 0.0, 0, 0
    while i < len(old) and j < len(new):
        end = min(old[i][1], new[j][1])
        kept += (end - position) * (old[i][0] == new[j][0])
        position, i, j = end, i + (old[i][1] == end), j + (new[j][1] == end)
    return min(1.0, max(0.0, round(1 - kept, 12)))


def _is_sound(split: Split) -> bool:
    numbers = all(type(weight) in (int, float) and 0 <= weight < 1e15 for weight in split.weights)
    return numbers and len(split.names) == len(split.weights) > 0


def _texts(names: list[Any]) -> list[str]:
    scalars = (name for name in names if name is not None and not isinstance(name, dict | list))
    return [clean_name(name) if isinstance(name, str) else json.dumps(name) for name in scalars]


def _arms_of(split: Split, arms: Mapping[str, int]) -> list[str] | None:
    """Each entry's arm, with "" for one that is switched off and is no arm. None if they differ."""
    for turn in range(max(map(len, split.names))):  # by all their names, or else all their keys, …
        found = [next(iter(_texts(names[turn : turn + 1])), "") for names in split.names]
        strays = [
            weight for name, weight in zip(found, split.weights, strict=True) if name not in arms
        ]
        if set(arms) <= set(found) and not any(strays):
            return [name if name in arms else "" for name in found]
    return None


def in_place(
    entries: Sequence[dict[str, Any]], key: str = "weight", scale: Callable[[int], float] = int
) -> Callable[[list[str], Mapping[str, int]], Ranges]:
    """A `Split.write` for entries that each hold their own weight. A repeated name keeps its first."""

    def write(arms: list[str], weights: Mapping[str, int]) -> Ranges:
        left = dict(weights)
        ranges = [(arm, left.pop(arm, 0)) for arm in arms]
        for entry, (_, weight) in zip(entries, ranges, strict=True):
            entry[key] = scale(weight)
        return ranges

    return write
