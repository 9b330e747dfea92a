"""Find the header row, and the column that plays each role."""

import re
import unicodedata
from collections.abc import Sequence

from distill.advice.options import Reading, flag
from distill.errors import DistillError
from distill.tables.table import Table, quoted

RATES = "rate, conversion rate, success rate, click rate, click through rate, ctr, cvr"
_OBVIOUS = {
    "arm": "arm, arm name, arm id, variant, variant name, variant id, variant key, variation, "
    "variation name, variation id, treatment, group, test group, version, condition, "
    "study condition, bucket, headline, caption",
    "count": "count, n, units, users, visitors, impressions, trials, sessions, views, exposures, "
    "samples, sample size, participants, recipients, total, total users, total patients",
    "successes": "successes, success, conversions, converted, clicks",
    "mean": f"mean, average, avg, {RATES}",
    "variance": "variance, var",
    "std": "std, sd, stdev, stddev, std dev, standard deviation",
    "standard_error": "standard error, std error, stderr, se, sem",
    "value": "value, outcome, reward, result, converted, conversion, clicked, click, success, revenue, y",
    "batch": "batch, date, day, week, period, epoch, round, wave, timestamp, time",
    "test": "test, test id, experiment, experiment id, contest",
}
ROLES = tuple(_OBVIOUS)
SPREADS = ("variance", "std", "standard_error")
MEASURES = ("value", "count", "successes", "mean", *SPREADS)
HEAD_ROWS = 50  # the header lies within these


def folded(name: str) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


_FOLDED = {role: {folded(name) for name in names.split(",")} for role, names in _OBVIOUS.items()}
_KNOWN = set().union(*_FOLDED.values())


def header_row(rows: Sequence[Sequence[str]], reading: Reading) -> tuple[int, tuple[int, int]]:
    """The row most like a header, and its score: names recognised, then cells filled."""
    given = [name for role in ROLES if (name := getattr(reading, role))]
    named = {folded(part) for name in given for part in (name, *name.split(","))} - {""}

    def score(row: Sequence[str]) -> tuple[int, int]:
        cells = {folded(cell) for cell in row} - {""}
        asked, known = len(cells & named), len(cells & _KNOWN)
        is_data = any(re.fullmatch(r"[\d\s.,:/%-]+", cell.strip()) for cell in row)
        return (10 * asked + known if asked + known > is_data else 0), sum(
            map(bool, map(str.strip, row))
        )

    scores = [score(row) for row in rows[:HEAD_ROWS]] or [(0, 0)]
    return scores.index(max(scores)), max(scores)


def position(table: Table, name: str, option: str) -> int:
    """The column that the user named: by its exact name, or else ignoring case and spacing."""
    found = _matches(table, name)
    if len(found) > 1:
        raise DistillError(
            f"{table.name} has {len(found)} columns named {quoted(name)}; rename one"
        )
    if not found:
        raise _listing(table, f"has no column {quoted(name)} for {option}")
    return found[0]


def obvious(table: Table, role: str, taken: Sequence[int] = ()) -> list[int]:
    return [
        i for i, name in enumerate(table.header) if folded(name) in _FOLDED[role] and i not in taken
    ]


def layouts(table: Table, reading: Reading, *, needs_arm: bool) -> list[dict[str, int]]:
    """Each role's column. A table with several arms side by side has one layout for each."""
    given = {role: name for role in ROLES if (name := getattr(reading, role)) is not None}
    lists = {r: n.split(",") for r, n in given.items() if r in MEASURES and not _matches(table, n)}
    width = max(map(len, lists.values()), default=1)
    if width == 1:
        return [_layout(table, given, needs_arm)]
    if "arm" in given or any(
        len(lists.get(role, ())) != width for role in given if role in MEASURES
    ):
        raise _listing(
            table,
            "can hold arms side by side only with no --arm, and a column for each in every list",
        )
    return [
        _layout(table, given | {r: n[i] for r, n in lists.items()}, False) for i in range(width)
    ]


def _layout(table: Table, given: dict[str, str], needs_arm: bool) -> dict[str, int]:
    found = {role: position(table, name, flag(role)) for role, name in given.items()}
    for role, column in found.items():
        if (other := next(r for r in found if found[r] == column)) != role:
            raise DistillError(f"{flag(other)} and {flag(role)} name the same column")

    def find(role: str) -> bool:
        options = [] if role in found else obvious(table, role, [*found.values()])
        if len(options) > 1:
            names = " or ".join(quoted(table.header[i]) for i in options)
            raise _listing(table, f"could have its {role} in {names}; choose with {flag(role)}")
        found.update((role, column) for column in options)
        return role in found

    if needs_arm and not find("arm"):
        raise _listing(table, "has no obvious arm column; name it with --arm")
    spreads = [role for role in SPREADS if role in found]
    kinds = ["value" in found, "successes" in found, "mean" in found or bool(spreads)]
    if sum(kinds) > 1 or len(spreads) > 1 or {"value", "count"} <= found.keys():
        raise DistillError(f"the outcome is given in more than one way; {_OUTCOMES}")
    if "value" in found:
        return found
    if find("count"):
        if not kinds[2] and find("successes"):
            return found
        if find("mean"):
            _ = spreads or any(map(find, SPREADS))
            return found
    elif not any(kinds) and find("value"):
        return found
    raise _listing(table, f"has no obvious outcome; {_OUTCOMES}")


_OUTCOMES = (
    "use --value for a row per unit, or --count with --successes, "
    "or --count with --mean and --variance or --std"
)


def _matches(table: Table, name: str) -> list[int]:
    exact = [i for i, each in enumerate(table.header) if each.strip() == name.strip()]
    return exact or [i for i, each in enumerate(table.header) if folded(each) == folded(name) != ""]


def _listing(table: Table, problem: str) -> DistillError:
    names = [quoted(name.strip()) for name in table.header if name.strip()]
    listed = ", ".join(names[:60]) + (", …" if len(names) > 60 else "")
    return DistillError(f"{table.name} {problem}. Its columns are: {listed}")
