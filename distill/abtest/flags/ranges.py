"""Every flag system hashes a user to a point, and gives them the arm whose range holds it."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby

Entries = Sequence[tuple[str | None, float]]  # in order: whose, and how long. None is not enrolled.
Ranges = list[tuple[str, float, float]]  # whose, from and to, within 0 to 1


def ranges_of(entries: Entries, coverage: float = 1.0) -> Ranges:
    """Each range starts at the sum of the earlier weights, and is `coverage` times its own long."""
    total = sum(weight for _, weight in entries) or 1
    starts = accumulate((weight / total for _, weight in entries), initial=0.0)
    return [
        (arm, start, start + coverage * weight / total)
        for (arm, weight), start in zip(entries, starts, strict=False)
        if arm is not None and weight > 0
    ]


def users_moved(before: Ranges, after: Ranges) -> float | None:
    """The part of those who were enrolled who lose their arm."""
    enrolled, kept = sum(end - start for _, start, end in before), 0.0
    theirs: dict[str, list[tuple[float, float]]] = {}
    for arm, start, end in after:
        theirs.setdefault(arm, []).append((start, end))
    for arm, start, end in before:
        kept += sum(max(0, min(end, high) - max(start, low)) for low, high in theirs.get(arm, ()))
    return min(1.0, max(0.0, round(1 - kept / enrolled, 12))) if enrolled > 0 else None


def with_least_movement(
    old: Sequence[tuple[str | None, int]], new: Mapping[str, int]
) -> list[tuple[int, str | None, int]]:
    """Pieces of the old entries, each with its entry's position, its arm and its length.

    Each arm keeps all that it may of its ranges, longest first, and what it gives up goes to others.
    Those who are not enrolled stay where they are.
    """
    wanted, kept = dict(new), [length for _, length in old]
    for index in sorted(range(len(old)), key=lambda i: -old[i][1]):
        if (arm := old[index][0]) is not None:
            kept[index] = min(kept[index], wanted[arm])
            wanted[arm] -= kept[index]

    growing = [arm for arm, lack in wanted.items() if lack]
    pieces: list[tuple[int, str | None, int]] = []
    for index, ((arm, length), keep) in enumerate(zip(old, kept, strict=True)):
        pieces.append((index, arm, keep))
        free = length - keep
        while free:
            given = min(free, wanted[growing[0]])
            pieces.append((index, growing[0], given))
            free, wanted[growing[0]] = free - given, wanted[growing[0]] - given
            if not wanted[growing[0]]:
                growing.pop(0)
    runs = groupby((piece for piece in pieces if piece[2]), key=lambda piece: piece[1] or piece[0])
    joined = (list(each) for _, each in runs)
    return [(run[0][0], run[0][1], sum(length for *_, length in run)) for run in joined]
