"""Files that were all given as results, of which some are the exposures and the others their events."""

from collections.abc import Sequence
from typing import Any

from distill.abtest.reading.names import MEASURES, folded
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.table import FRAME, Table


def as_events(tables: Sequence[Table], options: ReadOptions) -> dict[str, Any] | None:
    """The options that join them, if they are of two kinds and just one could be the exposures."""
    kinds: dict[frozenset[str], list[Profile]] = {}
    for table in tables:
        kinds.setdefault(frozenset(map(folded, table.header)), []).append(Profile(table))
    if len(kinds) != 2 or any(table.name == FRAME for table in tables):
        return None

    def signs(profiles: list[Profile]) -> tuple[bool, bool, bool, int]:
        """Of exposures, the strongest first."""
        first = profiles[0]
        named = [getattr(options, role) for role in ("value", "successes")]
        outcomes = [first.matching(name) for name in named if name]
        outcomes = outcomes or [first.obvious("value"), first.obvious("successes")]
        arms = first.matching(options.arm) if options.arm else first.obvious("arm")
        rows = sum(len(each.columns[0].cells) for each in profiles)
        return bool(arms), not any(outcomes), bool(first.counts), rows

    events, exposures = sorted(kinds.values(), key=signs)
    if not signs(exposures)[1]:
        return None
    # With no ids, orders are counted against visits. Their amounts are read only if they are named.
    has_amounts = events[0].obvious("value") and not any(getattr(options, x) for x in MEASURES)
    counted = has_amounts and not (exposures[0].ids or options.unit)
    return {"events": [each.table.name for each in events]} | (
        {"any_event": True} if counted else {}
    )
