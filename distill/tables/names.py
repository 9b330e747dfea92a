"""What columns' names say: which column plays each role."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

from distill.errors import AmbiguousError, DistillError
from distill.tables.options import ReadOptions
from distill.tables.table import Table
from distill.text import listed, quoted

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
    "sum": "sum",
    "sum_squares": "sum squares, sum of squares, sum sq",
    "unit": "",
    "covariate_squares": "",
    "covariate_product": "",
    "batch": "batch, date, day, week, period, epoch, round, wave, timestamp, time",
    "test": "test, test id, experiment, experiment id, contest",
}
ROLES = tuple(_OBVIOUS)
SPREADS = ("variance", "std", "standard_error")
MEASURES = ("value", "count", "successes", "mean", "sum", "sum_squares", *SPREADS)

# A name is similar if, without its qualifiers, it is obvious or one of these.
_SIMILAR = {
    "count": "impr, imps, people, visits, pageviews, page views, viewers, customers, subjects, "
    "respondents, patients, players, devices, accounts, freq, frequency, exposed",
    "successes": "conv, convs, converters",
    "batch": "ds, dt, datetime, month, hour, created, ts",
}
_AMOUNT_WORDS = "unique uniq distinct total all num number no n nb of count cnt daily weekly"
_RUNNING_WORDS = ("cumulative", "cum", "cumul", "running", "accumulated")
_QUALIFIERS = {
    "count": {*_AMOUNT_WORDS.split(), *_RUNNING_WORDS},
    "successes": {*_AMOUNT_WORDS.split(), *_RUNNING_WORDS, "attributed"},
    "batch": {
        *("event", "report", "reporting", "exposure", "exposed", "assignment", "assigned", "visit"),
        *("start", "starts", "starting", "number", "no", "num", "id", "index", "of", "at", "utc"),
        *("calendar", "iso", "stat", "as", "snapshot"),
    },
}
_PEOPLE = (
    "user|visitor|customer|client|member|account|person|participant|subject|respondent|patient|"
    "player|subscriber|device|cookie|distinct|anonymous|anon|unit|recipient|student|household|profile"
)
_UNIT = re.compile(
    rf"(hashed)?({_PEOPLE})(pseudo)?(id|key|uuid|guid|hash)?|uid|email|fullvisitorid"
)
_TESTS = "experiment|exp|test|abtest|contest|study|flag|feature"
_METRICS = "metric|goal|kpi|measure|indicator|objective|conversionaction"
_METRICS += "|(result|conversion|action|outcome)type|(attribution|conversion)(window|model)"
_EVENTS = "event|action|step|outcome"  # among rows of units, these name what a unit did
_RATE_EVENTS = (
    "conv conversion click open signup success bounce refund error churn retention response"
)


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """A name's words, whether it is written with spaces, underscores or capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def _folded_set(names: str) -> set[str]:
    return {folded(name) for name in names.split(",")} - {""}


_FOLDED = {role: _folded_set(names) for role, names in _OBVIOUS.items()}
KNOWN = set().union(*_FOLDED.values())
_FOLDED_SIMILAR = {role: _FOLDED[role] | _folded_set(names) for role, names in _SIMILAR.items()}


def asked_for(options: ReadOptions) -> list[str]:
    """The names that the options give for columns, with each one of a list."""
    given = [name for role in ROLES if (name := getattr(options, role))]
    return [part for name in given for part in (name, *name.split(",")) if part]


def is_obvious(name: str, role: str) -> bool:
    return folded(name) in _FOLDED[role]


def obvious(table: Table, role: str, taken: Collection[int] = ()) -> list[int]:
    return [i for i, name in enumerate(table.header) if is_obvious(name, role) and i not in taken]


def similar(table: Table, role: str, taken: Collection[int] = ()) -> list[int]:
    """Columns such as "Unique visitors" or "event_date", whose names are nearly obvious."""

    def fits(name: str) -> bool:
        core = "".join(word for word in words(name) if word not in _QUALIFIERS[role])
        known = _FOLDED_SIMILAR[role]
        return core in known or (role == "count" and "count" in words(name) and core + "s" in known)

    if role not in _SIMILAR:
        return []
    return [
        i
        for i, name in enumerate(table.header)
        if i not in taken and not is_obvious(name, role) and fits(name)
    ]


def names_a_unit(name: str) -> bool:
    return bool(_UNIT.fullmatch(folded(name)))


def period_named(name: str) -> str | None:
    """The word for a column's batches, if its name says that they are days, weeks or months."""
    periods = [period for period in ("month", "week") if period in words(name)]
    days = not {"date", "timestamp", "day"}.isdisjoint(words(name))
    return periods[0] if periods else "day" if days else None


def says_running(name: str) -> bool:
    return not set(words(name)).isdisjoint(_RUNNING_WORDS)


def is_a_rate(name: str) -> bool:
    """Not just any "rate": an hourly rate of 35 is no percentage."""
    parts = words(name)
    of_an_event = "rate" in parts and not set(parts).isdisjoint(_RATE_EVENTS.split())
    return folded(name) in _folded_set(RATES) or parts[-1:] in (("ctr",), ("cvr",)) or of_an_event


def kind_named(name: str, *, of_units: bool) -> str | None:
    """Either "test" or "metric", if the name says that the column tells such things apart."""
    parts = words(name)
    endings = {"".join(parts[start:]) for start in range(len(parts))}
    if parts[:1] in (("is",), ("has",), ("in",), ("pre",), ("post",)):
        return None
    kinds = {"test": _TESTS, "metric": _METRICS if of_units else f"{_METRICS}|{_EVENTS}"}
    for kind, pattern in kinds.items():
        if any(
            re.fullmatch(f"({pattern})(id|name|key|code|slug|type|label|title)?", end)
            for end in endings
        ):
            return kind
    return None


def matches(table: Table, name: str) -> list[int]:
    """By the exact name, or else ignoring case and spacing, or else as `distinct_name` gives it."""
    exact = [i for i, each in enumerate(table.header) if each.strip() == name.strip()]
    loose = [i for i in range(len(table.header)) if folded(table.title(i)) == folded(name) != ""]
    if exact or loose:
        return exact or loose
    ends_alike = (
        i for i, each in enumerate(table.header) if folded(each) and folded(each) in folded(name)
    )
    return [i for i in ends_alike if folded(distinct_name(table, i)) == folded(name)]


def distinct_name(table: Table, column: int) -> str:
    """A name that repeats is told apart by the group above it, or else by its turn."""
    own = folded(table.title(column))
    twins = [i for i in range(len(table.header)) if folded(table.title(i)) == own]
    if len(twins) == 1:
        return table.title(column)

    def group(at: int) -> str:
        return next((cell.strip() for cell in table.above[: at + 1][::-1] if cell.strip()), "")

    if len({group(twin) for twin in twins} - {""}) == len(twins):
        return f"{group(column)} {table.title(column)}"
    return f"{table.title(column)} #{twins.index(column) + 1}"


def position(table: Table, name: str, option: str) -> int:
    """The column that the user named for `option`."""
    found = matches(table, name)
    if not found:
        raise DistillError(listing(table, f"has no column {quoted(name)} for {option}"))
    if len(found) > 1:
        raise choice(table, found, option)
    return found[0]


def choice(table: Table, found: Sequence[int], option: str) -> AmbiguousError:
    role, titles = option[2:].replace("-", "_"), [distinct_name(table, column) for column in found]
    either = " or ".join(map(quoted, titles))
    message = listing(table, f"could have its {role} in {either}; choose with {option}")
    if len({folded(table.header[column]) for column in found}) == 1:
        title = quoted(table.title(found[0]))
        message = f"{table.name}: the column name {title} repeats; choose with {option} {either}"
    return AmbiguousError(message, *({role: title} for title in titles if role in ROLES))


def listing(table: Table, problem: str) -> str:
    titles = [quoted(name.strip()) for name in table.header if name.strip()]
    return f"{table.name} {problem}. Its columns are: {listed(titles, 60)}."
