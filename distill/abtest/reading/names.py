"""The vocabulary of columns' names. A *role* is what a column is for, and is named as its option is."""

import re
import unicodedata
from functools import lru_cache

from distill.abtest.reading.options import ReadOptions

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
    "cluster": "",
    "segment": "",
    "covariate_squares": "",
    "covariate_product": "",
    "batch": "batch, date, day, week, period, epoch, round, wave, timestamp, time",
    "test": "test, test id, experiment, experiment id, contest",
}
ROLES = tuple(_OBVIOUS)
SPREADS = ("variance", "std", "standard_error")
OUTCOMES = ("value", "successes", "sum", "mean")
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
_DATE_WORDS = (
    "event report reporting exposure exposed assignment assigned visit start starts starting "
    "number no num id index of at utc calendar iso stat as snapshot"
)
_QUALIFIERS = {
    "count": {*_AMOUNT_WORDS.split(), *_RUNNING_WORDS},
    "successes": {*_AMOUNT_WORDS.split(), *_RUNNING_WORDS, "attributed"},
    "batch": set(_DATE_WORDS.split()),
}
_PEOPLE = (
    "user|visitor|customer|client|member|account|person|participant|subject|respondent|patient|"
    "player|subscriber|device|cookie|distinct|anonymous|anon|unit|recipient|student|household|profile"
)
_UNIT = re.compile(
    rf"(hashed)?({_PEOPLE})(pseudo)?(id|key|uuid|guid|hash)?|uid|email|fullvisitorid"
)
_GROUPS = (
    "account|household|family|school|class|classroom|teacher|store|shop|branch|merchant|seller|clinic|"
    "hospital|practice|ward|team|company|org|organi[sz]ation|workspace|tenant|site|village|city|district|"
    "region|market|geo|cluster"
)
_CLUSTER = re.compile(rf"({_GROUPS})(id|key|uuid|name|code|no|number)?")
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


def word_set(text: str) -> set[str]:
    return set(text.split())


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


def is_similar(name: str, role: str) -> bool:
    """Whether it is nearly obvious, as "Unique visitors" and "event_date" are."""
    if role not in _SIMILAR or is_obvious(name, role):
        return False
    core = "".join(word for word in words(name) if word not in _QUALIFIERS[role])
    known = _FOLDED_SIMILAR[role]
    return core in known or (role == "count" and "count" in words(name) and core + "s" in known)


def names_a_unit(name: str) -> bool:
    return bool(_UNIT.fullmatch(folded(name)))


def names_a_cluster(name: str) -> bool:
    return bool(_CLUSTER.fullmatch(folded(name)))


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
        named = re.compile(f"({pattern})(id|name|key|code|slug|type|label|title)?")
        if any(map(named.fullmatch, endings)):
            return kind
    return None
