"""The log's JSON. It holds each step's own sums, and the state is worked out from them afresh.

`format` is "distill experiment log". A reader must refuse a `format_version` above its own. Each of
`steps` has:

    options      those that this call set, by their Python names
    reading, columns, running, checks
                 how its files were read, and what was found; `mentions` has the checks' messages in parts
    results      null, or `arms`, `rate` and `batches`. A batch has a label and lists by arm: `count`,
                 `total`, and for amounts `squares` about the cell's mean. A denominator, a covariate or a
                 cluster's `rows` adds its sums and centred products. {"unchanged": N} stands for the N
                 batches at the same places in the last step with results.
    guardrails   the same sums for each other metric, by column
    pending      with a window: the same batches, whose `count` is of the pending units
    segments     their `names`, and those three kinds of sums, with arms named as in "mobile / control"
    clock        if a time is known: `as_of`, whether that `is_exact`, `window` and `pending_until`
    scope        by column, the one value that its rows have, or null for several
    losses       where an `arm` clearly loses to a `rival`: an unused `column`, its `value`, and the two means
    users        null, or a sketch of the ids
    dated_by_outcome, has_clustered_rate
                 true for visits and orders with no ids; and if each row of the clusters is yes or no
    advice       `verdict`, `reason`, `budget`, `failed`, `arms`, and lists by arm. With a control it has the
                 `boundary`; after an early stop, `test_allocation`; and with splits by segment, `segments`.

Format 2 adds columns, checks, ratios and covariates; 3 times, pending units and unchanged batches; 4
clusters and a fixed split; 5 the boundary and the split after a stop; 6 a prior, a cost and
rotations; and 7 segments and factors. A log of format 1 becomes 2 at its next step. Its running
totals count as late outcomes, unless `outcomes` says otherwise. A test with a control and no recorded
boundary began with the flat one, and keeps it.
"""

import re
from dataclasses import asdict, dataclass, field, replace
from typing import Any, get_args

import numpy as np

from distill.abtest.log.options import LogOptions
from distill.abtest.log.stored_sums import (
    UNCHANGED,
    as_one_table,
    as_segments,
    numbers_in,
    require,
    require_texts,
    sums_document,
    sums_in,
)
from distill.abtest.observed import Clock, Loss, Observed, Reading, Segments, Sketch
from distill.abtest.reading.names import OUTCOMES
from distill.base.arrays import MAX_UNITS
from distill.base.kinds import Kind
from distill.base.messages import mentions_in, message_of, worded
from distill.base.text import quoted
from distill.base.times import as_option, duration, moment
from distill.base.versions import readable_version
from distill.errors import DistillError
from distill.stats.checks import Check, CheckState
from distill.stats.evidence.boundary import SPENDINGS
from distill.stats.results import Results

FORMAT, FORMAT_VERSION = "distill experiment log", 7
_OPTIONS_OF_FORMAT_3 = ("window", "as_of", "any_event", "event_unit", "event_time")
_OPTIONS_OF_FORMAT_4 = ("cluster", "fixed_split")
_KEYS_OF_FORMAT_5 = (
    *("min_days", "keep_testing", "worth", "units_a_year", "hypothesis"),
    *("boundary", "test_allocation"),
)
_OPTIONS_OF_FORMAT_6 = ("prior", "cost", "ongoing")
_OPTIONS_OF_FORMAT_7 = ("segment", "per_segment", "factor")
_NOTHING = Observed(Results.empty())
_MOST_CELLS = 100_000_000
ARM_FIGURES = ("count", "mu", "lower", "upper", "allocation")
OUTCOME_ROLES = (*OUTCOMES, "outcome")  # format 1 did not keep the role
_OUTCOME_IN_FORMAT_1 = (
    r".*? × \(*(.+?)(?: = .*?\))?(?: / (.+?)\)|, weighted by .+?\))?, [\d,]+ rows?\b"
)


@dataclass(frozen=True)
class Step:
    """One call that changed something."""

    options: dict[str, Any]  # those that it set, with `policy`
    observed: Observed | None  # as its files gave them
    # Verdict, reason, arms, failed, and a list by arm for each of ARM_FIGURES. With a control, the
    # boundary too, and after a stop, the split that the test would have had.
    advice: dict[str, Any]
    # As it was read, to write again.
    stored: dict[str, Any] | None = field(default=None, repr=False)


def to_document(steps: list[Step]) -> dict[str, Any]:
    """In the oldest format that can hold it, from 2 on, so that earlier releases read it too."""
    documents, before = [], _NOTHING
    for step in steps:
        documents.append(step.stored or _step_document(step, before))
        before = step.observed or before
    version = max(map(_format_needed, documents), default=2)
    return {"format": FORMAT, "format_version": version, "steps": documents}


def _format_needed(step: dict[str, Any]) -> int:
    if step["options"].keys() & _OPTIONS_OF_FORMAT_7:
        return 7
    if step["options"].keys() & _OPTIONS_OF_FORMAT_6:
        return 6
    if {*step["options"], *step["advice"]}.intersection(_KEYS_OF_FORMAT_5):
        return 5
    if step["options"].keys() & _OPTIONS_OF_FORMAT_4:
        return 4
    sums = [step["results"] or {"batches": []}, *step["guardrails"].values()]
    is_short = any(UNCHANGED in batch for each in sums for batch in each["batches"])
    return 3 if is_short or "clock" in step or step["options"].keys() & _OPTIONS_OF_FORMAT_3 else 2


def _step_document(step: Step, before: Observed) -> dict[str, Any]:
    document: dict[str, Any] = {"options": step.options}
    document |= {"reading": None, "results": None, "guardrails": {}}
    if observed := step.observed:
        assert observed.reading is not None
        sums, users = _sums_documents(observed, before), observed.users
        document |= {
            "reading": observed.reading.summary,
            "results": sums["results"],
            "guardrails": sums["guardrails"],
            "columns": observed.reading.columns,
            "running": observed.running,
            "checks": [
                {"name": c.name, "state": c.state, "message": worded(c.message)}
                | ({} if c.checked else {"checked": False})
                for c in observed.checks
            ],
            "users": users and {"hashing": users.hashing, "sums": list(users.sums)},
        }
        more = {
            "mentions": mentions_in(check.message for check in observed.checks),
            "scope": observed.scope,
            "clock": observed.clock and _clock_document(observed.clock),
            "pending": sums["pending"],
            "segments": observed.segments and _segments_document(observed.segments, before),
            "losses": [*map(asdict, observed.losses)],
            "dated_by_outcome": observed.dated_by_outcome,
            "has_clustered_rate": observed.has_clustered_rate,
        }
        document |= {key: value for key, value in more.items() if value}
    return document | {"advice": step.advice}


def _sums_documents(observed: Observed, before: Observed) -> dict[str, Any]:
    earlier = before.metrics
    return {
        "results": sums_document(observed.results, before.results),
        "guardrails": {k: sums_document(x, earlier.get(k)) for k, x in observed.metrics.items()},
        "pending": observed.pending and sums_document(observed.pending, before.pending),
    }


def _sums(document: dict[str, Any], before: Observed) -> Observed:
    """The inverse of `_sums_documents`."""
    results, earlier = sums_in(document["results"], before.results), before.metrics
    metrics = {x: sums_in(each, earlier.get(x)) for x, each in document["guardrails"].items()}
    pending = document.get("pending") and sums_in(document["pending"], before.pending)
    if pending:
        require((pending.arms, pending.strata) == (results.arms, results.strata))
    return Observed(results, metrics, pending=pending or None)


def _segments_document(segments: Segments, before: Observed) -> dict[str, Any]:
    earlier = as_one_table(before.segments) if before.segments else _NOTHING
    return {"names": list(segments.names)} | _sums_documents(as_one_table(segments), earlier)


def _segments(document: dict[str, Any], whole: Observed, before: Observed) -> Segments:
    names, earlier = (
        document["names"],
        as_one_table(before.segments) if before.segments else _NOTHING,
    )
    require_texts(*names)
    require(type(names) is list and len(set(names)) == len(names))
    segments = as_segments(_sums(document, earlier), names, whole.results.arms)
    own = segments.sums
    require(
        (own.results.strata, own.metrics.keys()) == (whole.results.strata, whole.metrics.keys())
    )
    require(own.results.variables == whole.results.variables)
    require(np.allclose(own.traffic.sum(0), whole.traffic))
    return segments


def _loss(document: dict[str, Any]) -> Loss:
    loss = Loss(**document)
    require_texts(loss.arm, loss.rival, loss.column, loss.value)
    require(np.isfinite(numbers_in([[loss.mean, loss.rival_mean]], 2)).all())
    return loss


def _clock_document(clock: Clock) -> dict[str, Any]:
    return {
        "as_of": clock.as_of.isoformat(),
        "is_exact": clock.is_exact,
        "window": clock.window and as_option(clock.window),
        "pending_until": clock.pending_until and clock.pending_until.isoformat(),
    }


def from_document(name: str, document: Any, most_cells: int = _MOST_CELLS) -> list[Step]:
    """`most_cells` bounds the memory: it is of strata times arms, over all steps and metrics."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DistillError(f"{name} is not an experiment log of `distill next`")
    version = readable_version(name, document, FORMAT_VERSION)
    steps: list[Step] = []
    before, cells = _NOTHING, 0
    try:
        require(
            version in range(1, FORMAT_VERSION + 1)
            and type(document["steps"]) is list
            and bool(document["steps"])
        )
        for stored in document["steps"]:
            step = _step(_from_format_1(stored, steps) if version == 1 else stored, before)
            steps.append(replace(step, stored=stored) if version != 1 else step)
            if step.observed:
                before = step.observed
                own = sum(x.count.size for x in (before.results, *before.metrics.values()))
                cells += own * (1 + len(before.segments.names) if before.segments else 1)
            if cells > most_cells:
                break
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f": {error.message}" if isinstance(error, DistillError) else ""
        raise DistillError(
            f"{name} is damaged in step {len(steps) + 1}{cause}; restore it from a copy"
        ) from error
    if cells > most_cells:
        raise DistillError(
            f"{name} has more than {most_cells:,} cells of results, which is the limit"
        )
    return steps


def _from_format_1(step: dict[str, Any], earlier: list[Step]) -> dict[str, Any]:
    """The columns and the kind of totals are in the line that says how the files were read.

    Failed guardrails were not stored. `log.state` finds them again, wherever `failed` is missing.
    """
    if step["results"] is None:
        return step
    cumulative = False
    for options in (*(each.options for each in earlier), step["options"]):
        cumulative = options.get("cumulative", cumulative)
    reading, dated = step["reading"] or "", step["results"]["batches"][0]["batch"] is not None
    named = re.match(_OUTCOME_IN_FORMAT_1, reading)
    running = bool(cumulative) and (not dated or "running totals" in reading)
    found = {"reading": reading, "columns": {"outcome": named[1]} if named else {}}
    return step | found | {"running": running, "checks": [], "users": None}


def _step(document: dict[str, Any], before: Observed) -> Step:
    options, advice = document["options"], document["advice"]
    for key, value in options.items():
        kind = Kind(optional=False) if key == "policy" else LogOptions.kinds.get(key)
        if fault := kind.fault(value) if kind else "is unknown":
            raise DistillError(f"its option {quoted(key)} {fault}")
    renames = options.get("rename") or {}
    require_texts(advice["verdict"], advice["reason"], *advice["arms"], *renames.values())
    require_texts(*(arm for arms in advice.get("failed", {}).values() for arm in arms))
    require(np.isfinite(numbers_in([advice[x] for x in ARM_FIGURES], len(advice["arms"]))).all())
    for splits in (advice, *advice.get("segments", {}).values()):
        both = [splits["allocation"], splits.get("test_allocation", splits["allocation"])]
        require(np.isfinite(numbers_in(both, len(advice["arms"]))).all())
    if "boundary" in advice:
        shape, looks, crossed = (advice["boundary"][x] for x in ("shape", "looks", "crossed_by"))
        require(shape in SPENDINGS and type(looks) is int and 0 < looks <= MAX_UNITS)
        require(type(crossed) is list)
        require_texts(*crossed)
    require(type(document["guardrails"]) is dict)
    require(document["results"] is not None or not document["guardrails"])
    return Step(
        options, None if document["results"] is None else _observed(document, before), advice
    )


def _observed(document: dict[str, Any], before: Observed) -> Observed:
    sums = _sums(document, before)
    results = sums.results
    columns, users, scope = document["columns"], document["users"], document.get("scope", {})
    mentions = map(message_of, document.get("mentions", {}).values())
    messages = {worded(each): each for each in mentions}
    checks = [Check(**each) for each in document["checks"]]
    checks = [replace(c, message=messages.get(c.message, c.message)) for c in checks]
    require_texts(
        document["reading"], *columns.values(), *(x for x in scope.values() if x is not None)
    )
    require_texts(*(text for check in checks for text in (check.name, check.message)))
    require(all(check.state in get_args(CheckState) for check in checks))
    require(all(type(check.checked) is bool for check in checks))
    require(type(document["running"]) is bool)
    require(
        users is None
        or ({*map(type, users["sums"])} <= {int} and max(map(abs, users["sums"])) < 1e15)
    )
    clock = _clock(document["clock"]) if "clock" in document else None
    if sums.pending:
        require(clock and clock.window and results.strata and not document["running"])
    return Observed(
        results,
        sums.metrics,
        Reading(document["reading"], columns, rows=0, batches=len(results.strata), left_out={}),
        document["running"],
        tuple(checks),
        users and Sketch(str(users["hashing"]), tuple(users["sums"])),
        sums.pending,
        clock,
        document.get("dated_by_outcome") is True,
        scope,
        document.get("has_clustered_rate") is True,
        segments=_segments(document["segments"], sums, before) if "segments" in document else None,
        losses=tuple(map(_loss, document.get("losses", ()))),
    )


def _clock(document: dict[str, Any]) -> Clock:
    as_of, window, until = (
        moment(document["as_of"], "as_of"),
        document["window"],
        document["pending_until"],
    )
    until = None if until is None else moment(until, "as_of").replace(tzinfo=as_of.tzinfo)
    return Clock(
        as_of,
        document["is_exact"] is True,
        None if window is None else duration(window, "window"),
        until,
    )
