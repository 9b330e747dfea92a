"""Arms whose names differ only in case, spacing, letter width or a final period."""

import unicodedata
from collections import defaultdict

from distill.abtest.reading.read.ledger import Ledger
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import READING


def plain_spelling(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def usual_spellings(uses: dict[str, int], ledger: Ledger) -> dict[str, str]:
    """The name that each variant joins, unless every name has one row or the user listed both."""
    spellings = defaultdict(list)
    for name in uses:
        spellings[plain_spelling(name)].append(name)
    known = set(ledger.arms)
    groups = [names for names in spellings.values() if len(names) > 1 and not set(names) <= known]
    if not groups:
        return {}
    joined = max(uses.values()) > 1
    remedy = f"to keep them apart, list both in {opt.arms}"
    done = f"read as one arm; {remedy}" if joined else "kept apart"
    pair = " and ".join(map(quoted, groups[0]))
    others = f" ({len(groups)} such names)" if len(groups) > 1 else ""
    ledger.warn(READING, f"the arms {pair} differ only in case or spacing, and were {done}{others}")
    usual = [max(reversed(names), key=lambda name: (name in known, uses[name])) for names in groups]
    return {name: arm for names, arm in zip(groups, usual, strict=True) for name in names if joined}
