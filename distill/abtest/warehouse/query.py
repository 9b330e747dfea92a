"""The query. It is written once, with placeholders for the user's names, and sqlglot translates it.

It follows `reading/clock` rule for rule, and `reading/clock/query_result.py` reads its result.
"""

import re
from datetime import timedelta

import sqlglot
from sqlglot import exp

from distill.abtest.reading.options import EARLIER_EVENTS
from distill.abtest.warehouse.options import QueryOptions
from distill.base.messages import opt
from distill.base.text import quoted
from distill.base.times import duration, moment
from distill.errors import DistillError

_DAY = "INTERVAL '24' HOUR"
_QUERY = """
WITH distill_exposures AS (
  SELECT CAST(:unit AS TEXT) AS unit, CAST(:arm AS TEXT) AS arm, CAST(:batch AS TIMESTAMP) AS happened
    {own_covariate}
  FROM exposures_table WHERE :batch IS NOT NULL {filters}
), distill_events AS (
  SELECT CAST(:event_unit AS TEXT) AS unit, CAST(:event_time AS TIMESTAMP) AS happened, {amounts}
  FROM events_table WHERE :event_time IS NOT NULL
), distill_ends AS (
  {ends} distill_exposures UNION ALL {ends} distill_events
), distill_clock AS (
  SELECT MAX(are_dates) AS by_day, {as_of} AS as_of FROM distill_ends
), distill_kinds AS (
  SELECT {kinds} FROM distill_events
), distill_seen AS (
  SELECT e.*, c.as_of, c.by_day,
    CASE WHEN c.by_day = 1 THEN CAST(CAST(e.happened AS DATE) AS TIMESTAMP) ELSE e.happened END AS opens
  FROM distill_exposures AS e CROSS JOIN distill_clock AS c
  WHERE TRIM(e.unit) <> '' AND TRIM(e.arm) <> ''
), distill_ranked AS (
  SELECT s.*, MIN(s.opens) OVER (PARTITION BY s.unit) AS first_opens
  FROM distill_seen AS s WHERE s.opens < s.as_of OR (s.opens = s.as_of AND s.by_day = 0)
), distill_firsts AS (
  SELECT r.unit, r.as_of, r.first_opens AS opens,
    CASE WHEN r.by_day = 1 THEN r.first_opens + {window} + {day} ELSE r.first_opens + {window} END AS closes,
    MIN(CASE WHEN r.opens = r.first_opens THEN r.arm END) AS arm,
    CASE WHEN MIN(CASE WHEN r.opens = r.first_opens THEN r.arm END)
      = MAX(CASE WHEN r.opens = r.first_opens THEN r.arm END) THEN 0 ELSE 1 END AS tied,
    CASE WHEN MIN(r.arm) = MAX(r.arm) THEN 0 ELSE 1 END AS moved
    {first_covariate}
  FROM distill_ranked AS r GROUP BY r.unit, r.as_of, r.by_day, r.first_opens
), distill_units AS (
  SELECT f.arm, f.opens, f.closes, f.as_of, f.tied, f.moved,
    CASE WHEN f.tied = 0 AND {is_open} THEN 1 ELSE 0 END AS pending,
    CASE WHEN f.tied = 0 AND NOT {is_open} THEN 1 ELSE 0 END AS counted,
    {outcomes}
  FROM distill_firsts AS f LEFT JOIN distill_events AS e ON e.unit = f.unit CROSS JOIN distill_kinds AS k
  GROUP BY f.unit, f.arm, f.opens, f.closes, f.as_of, f.tied, f.moved
), distill_filled AS (
  SELECT u.*, CAST(u.opens AS DATE) AS first_day {filled} FROM distill_units AS u {centre}
)
SELECT first_day AS "day", arm AS "arm", SUM(counted) AS "units", {sums},
  SUM(pending) AS "pending_units", MAX(CASE WHEN pending = 1 THEN closes END) AS "pending_until",
  SUM(moved * (1 - tied)) AS "moved_units", SUM(tied) AS "tied_units",
  {seconds} AS "window_seconds", MAX(as_of) AS "as_of"
FROM distill_filled GROUP BY first_day, arm ORDER BY first_day, arm
"""
# Ten times or more, all at midnight, are dates.
_ENDS = """SELECT MAX(happened) AS latest, CASE WHEN COUNT(*) >= 10
  AND MAX(CASE WHEN happened = CAST(CAST(happened AS DATE) AS TIMESTAMP) THEN 0 ELSE 1 END) = 0
  THEN 1 ELSE 0 END AS are_dates FROM"""


def query(options: QueryOptions) -> str:
    """One SELECT. A name of the user's enters it only as a quoted identifier, and a value as a literal."""
    columns = {
        "unit": options.unit,
        "arm": options.arm,
        "batch": options.batch,
        "event_unit": options.event_unit or options.unit,
        "event_time": options.event_time or options.batch,
    }
    metrics = list(dict.fromkeys([options.value, *(options.metric or ())]))
    columns |= {f"metric_{at}": name for at, name in enumerate(metrics) if name is not None}
    columns |= {f"where_{at}": name for at, name in enumerate(options.where or {})}
    columns |= {} if options.covariate is None else {"covariate": options.covariate}
    nodes: dict[str, exp.Expression] = {k: exp.column(_name(x, k)) for k, x in columns.items()}
    nodes |= {
        f"wanted_{at}": exp.Literal.string(_name(x, "where").name)
        for at, x in enumerate((options.where or {}).values())
    }
    tables = {
        "exposures_table": _table(options.exposures, "exposures"),
        "events_table": _table(options.events or options.exposures, "events"),
    }
    aliases = _aliases(metrics)

    def with_the_users_names(node: exp.Expression) -> exp.Expression:
        if isinstance(node, exp.Placeholder):
            return nodes[node.name].copy()
        if isinstance(node, exp.Table) and node.name in tables:
            return tables[node.name].copy()
        is_result = isinstance(node, exp.Identifier) and node.name in aliases
        return exp.to_identifier(aliases[node.name], quoted=True) if is_result else node

    tree = sqlglot.parse_one(_QUERY.format(**_parts(options, metrics)), read="postgres")
    tree = tree.transform(with_the_users_names)
    return tree.sql(options.dialect, pretty=True, unsupported_level=sqlglot.ErrorLevel.RAISE)


def _parts(options: QueryOptions, metrics: list[str | None]) -> dict[str, object]:
    """The template's own parts. None holds any text of the user's."""
    window = duration(options.window, "window") if options.window else timedelta()
    seconds = int(window.total_seconds())
    counts = "e.happened >= f.opens AND " + (
        "e.happened < f.closes" if window else "e.happened <= f.as_of"
    )
    amounts, kinds, outcomes, sums = [], [], [], []
    for at, name in enumerate(metrics):
        x = f"x{at}"
        amounts.append(
            f"{'CAST(1 AS DOUBLE PRECISION)' if name is None else _number(f':metric_{at}')} AS {x}"
        )
        kinds.append(f"MAX(CASE WHEN {x} NOT IN (0, 1) THEN 1 ELSE 0 END) AS adds_{x}")
        # Any success of a yes-or-no column counts once.
        inside = f"CASE WHEN {counts} THEN e.{x} END"
        combined = f"CASE WHEN MAX(k.adds_{x}) = 1 THEN SUM({inside}) ELSE MAX({inside}) END"
        outcomes.append(f"COALESCE({combined}, 0) AS {x}")
        sums += [f"SUM(counted * {x}) AS sum_{at}", f"SUM(counted * {x} * {x}) AS squared_{at}"]
    parts = dict.fromkeys(["own_covariate", "first_covariate", "filled", "centre"], "")
    if options.covariate is not None:
        if options.covariate in (*metrics, EARLIER_EVENTS):
            amount = (
                f"e.x{metrics.index(options.covariate)}" if options.covariate in metrics else "1"
            )
            earlier = f"SUM(CASE WHEN e.happened < f.opens THEN {amount} END)"
            outcomes.append(f"CAST(COALESCE({earlier}, 0) AS DOUBLE PRECISION) AS known")
        else:
            parts["own_covariate"] = f", {_number(':covariate')} AS known"
            parts["first_covariate"] = (
                ", AVG(CASE WHEN r.opens = r.first_opens THEN r.known END) AS known"
            )
            outcomes.append("MAX(f.known) AS known")
        parts["centre"] = (
            "CROSS JOIN (SELECT AVG(known) AS centre FROM distill_units WHERE counted = 1) AS m"
        )
        parts["filled"] = ", COALESCE(u.known, m.centre, 0) AS z"
        products = {"sum": "z", "squared": "z * z", "product": "z * x0"}
        sums += [f'SUM(counted * {each}) AS "covariate_{name}"' for name, each in products.items()]
    filters = (
        f"AND CAST(:where_{at} AS TEXT) = :wanted_{at}" for at in range(len(options.where or {}))
    )
    lists = {"amounts": amounts, "kinds": kinds, "outcomes": outcomes, "sums": sums}
    return {
        **parts,
        **{name: ", ".join(each) for name, each in lists.items()},
        "filters": " ".join(filters),
        "ends": _ENDS,
        "as_of": _as_of(options.as_of),
        "window": f"INTERVAL '{seconds}' SECOND",
        "seconds": seconds,
        "day": _DAY,
        "is_open": "(f.closes > f.as_of)" if window else "(1 = 0)",
    }


def _number(column: str) -> str:
    """By way of text, since Postgres and BigQuery cast no boolean to a number."""
    text = f"CAST({column} AS TEXT)"
    return f"CASE {text} WHEN 'true' THEN 1 WHEN 'false' THEN 0 ELSE CAST({text} AS DOUBLE PRECISION) END"


def _as_of(given: str | None) -> str:
    if given is None:
        return f"MAX(CASE WHEN are_dates = 1 THEN latest + {_DAY} ELSE latest END)"
    time = moment(given, "as_of")
    literal = f"'{time.isoformat(' ')}'"
    return f"CAST({f'CAST({literal} AS TIMESTAMPTZ)' if time.tzinfo else literal} AS TIMESTAMP)"


def _aliases(metrics: list[str | None]) -> dict[str, str]:
    """The result's names for each metric's sums. BigQuery allows few signs in one."""
    names = [re.sub(r"\W+", "_", "any event" if name is None else name) for name in metrics]
    taken = [re.sub(r"[\W_]", "", name.casefold()) for name in (*names, "covariate")]
    if len(set(taken)) < len(taken) or not all(taken):
        raise DistillError(
            f"{opt.value} and each {opt.metric} need names that differ in a letter or a digit"
        )
    return {
        f"{kind}_{at}": f"{name}_{kind}"
        for at, name in enumerate(names)
        for kind in ("sum", "squared")
    }


def _table(path: str, option: str) -> exp.Table:
    """Points part the catalog, the schema and the table."""
    parts = [_name(part, option) for part in path.split(".")]
    if len(parts) > 3:
        raise DistillError(
            f"{opt[option]} {quoted(path)}: write it as TABLE, SCHEMA.TABLE or CATALOG.SCHEMA.TABLE"
        )
    return exp.Table(**dict(zip(("this", "db", "catalog"), parts[::-1], strict=False)))


def _name(name: str, role: str) -> exp.Identifier:
    """Engines do not agree on how a backslash or a line end is quoted, and Spark expands ${…}."""
    if not name.strip() or not name.isprintable() or re.search(r"\\|\$\{", name):
        option = "value" if role == "metric_0" else role.rstrip("_0123456789")
        raise DistillError(
            f"{opt[option]} {quoted(name)}: a name cannot be blank, or hold a "
            "backslash, a line end or ${"
        )
    return exp.to_identifier(name, quoted=True)
