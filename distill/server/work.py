"""What each route does with its body: the functions that Python callers and the commands use."""

from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import PurePath
from typing import Any, NamedTuple

from distill.abtest.advise import advise
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.flag_notes import flag_notes
from distill.abtest.decision.options import Options
from distill.abtest.flags import FLAG_SYSTEMS
from distill.abtest.fleet.advise import Fleet
from distill.abtest.fleet.output import by_test
from distill.abtest.log.format import Step, from_document, to_document
from distill.abtest.log.options import LogOptions, ReadoutOptions
from distill.abtest.log.state import state_of
from distill.abtest.log.steps import advance, undo
from distill.abtest.reading.cells.labels import as_labels, is_usable
from distill.abtest.reading.formats.sources import open_all
from distill.abtest.reading.guess.scores import plain_arm_column
from distill.abtest.reading.names import ROLES
from distill.abtest.reading.profile import Profile
from distill.abtest.report.page import render
from distill.abtest.sizing.options import PlanOptions
from distill.abtest.sizing.plan import in_words, make_plan
from distill.base.messages import mentions_in, worded
from distill.errors import DistillError, collecting
from distill.runtime.policies import EpochPolicy, Policy
from distill.server import schemas

_DEFAULTS = vars(LogOptions())
_MOST_ARMS = 200  # that are offered for the control


class Served(NamedTuple):
    policy: Policy
    was_named: bool  # if not, the advice takes the shipped policy for each request's goal

    @property
    def chosen(self) -> Policy | None:
        return self.policy if self.was_named else None

    def whatever(self, _: str | None) -> Policy | None:
        """The policy for a log, whichever it names. That may be a path, and none is opened."""
        return self.chosen


def allocation(served: Served, body: bytes) -> dict[str, Any]:
    policy = served.policy
    state = schemas.parse(state_model(policy), body)
    if isinstance(state.mu[0], list) and len(state.mu) * len(state.mu[0]) > schemas.MAX_VALUES:
        raise DistillError(f"mu: states times arms is over the limit of {schemas.MAX_VALUES:,}")
    shares, said = collecting(lambda: policy.allocate(**state.__dict__))
    origin = {"policy": policy.name, "policy_hash": policy.hash}
    return {"allocation": shares.tolist(), **origin, **({"warnings": said} if said else {})}


def state_model(policy: Policy) -> type[schemas.State]:
    return schemas.EpochState if isinstance(policy, EpochPolicy) else schemas.GeneralState


def advice(served: Served, body: bytes) -> dict[str, Any]:
    """Results in, and the advice of `distill allocate` out."""
    asked = schemas.parse(schemas.AdviceRequest, body)
    archive = asked.archive.upload(1) if asked.archive else None
    options = Options(**asked.options())
    work = partial(advise, asked.uploads(), options, served.chosen, archive, asked.current)
    result, said = collecting(partial(work, asked.event_uploads()))
    return _answer(result, said, asked.current)


def fleet(served: Served, body: bytes) -> dict[str, Any]:
    """Many tests in one table in, and each one's advice out."""
    asked = schemas.parse(schemas.FleetRequest, body)
    options = {name: getattr(asked, name) for name in Options.kinds}

    def advised() -> list[dict[str, Any]]:
        tests = Fleet(
            asked.results(), options, asked.settings_upload(), served.chosen, limits=schemas.FLEETS
        )
        return by_test(tests.advised())

    answers, said = collecting(advised)
    return {"tests": answers, "warnings": [*map(worded, said)]}


def next_step(served: Served, body: bytes) -> dict[str, Any]:
    """A log and the newest results in, and the longer log and its advice out."""
    asked = schemas.parse(schemas.NextRequest, body)
    steps = [] if asked.log is None else _steps(asked.log)
    changes = {name: value for name, value in asked.options().items() if value is not None}
    if asked.undo and (asked.uploads() or asked.events or changes or asked.unset):
        raise DistillError("undo: it takes a step back, and nothing else")
    if "exclude" in asked.unset and "exclude" in changes:  # it would add to the old list
        steps, _ = collecting(partial(advance, steps, [], {"exclude": None}, served.whatever))[0]
    changes = {name: _DEFAULTS[name] for name in asked.unset} | changes
    forward = partial(advance, steps, asked.uploads(), changes, events=asked.event_uploads())
    work = partial(undo, steps) if asked.undo else forward
    (steps, result), said = collecting(lambda: work(served.whatever, asked.current))
    settings = state_of(steps).settings
    are_set = [name for name, value in settings.items() if value != _DEFAULTS[name]]
    kept = {"log": to_document(steps), "settings": settings, "not_default": are_set}
    return _answer(result, said, asked.current) | kept


def report(served: Served, body: bytes) -> schemas.Report:
    """A log in, and its readout out."""
    asked = schemas.parse(schemas.ReportRequest, body)
    given = {name: getattr(asked, name) for name in ReadoutOptions.kinds}
    return schemas.Report(html=render(asked.title, _steps(asked.log), given, served.whatever))


def plan(served: Served, body: bytes) -> dict[str, Any]:
    """Before a test: its chances, as `distill plan` has them."""
    asked = schemas.parse(schemas.PlanRequest, body)
    made = make_plan(PlanOptions(**vars(asked), engine=served.policy.engine))
    heading, (header, rows), remarks = in_words(made)
    words = {"heading": heading, "table": [header, *rows], "remarks": remarks}
    return made.to_dict() | {"words": words}


def first_columns(_: Served, body: bytes) -> schemas.Columns:
    """The columns of the first file and the first events, and the roles that their names suggest."""
    asked = schemas.parse(schemas.AdviceRequest, body)
    uploads = asked.uploads()
    if not uploads:
        raise DistillError("files: give a file")
    options, sources = Options(**asked.options()), [uploads[0], *asked.event_uploads()[:1]]
    profiles = [Profile(collecting(partial(open_all, [each], options))[0][0]) for each in sources]
    found = {
        role: profile.obvious(role)
        for profile in profiles
        for role in ROLES
        if profile.obvious(role)
    }
    roles = {role: columns[0].title for role, columns in found.items() if len(columns) == 1}
    titles = [
        c.name for each in profiles for c in each.columns if each.table.header[c.position].strip()
    ]
    arms = _arms_in(profiles[0], options) or [PurePath(x.name).stem for x in uploads if uploads[1:]]
    return schemas.Columns(columns=list(dict.fromkeys(titles)), roles=roles, arms=arms)


def _arms_in(profile: Profile, options: Options) -> list[str]:
    found = profile.matching(options.arm) if options.arm else profile.obvious("arm")
    column = next(iter(found), None) or plain_arm_column(profile, {})
    if column is None or options.factor or not is_usable(column.cells.dtype):
        return []
    return (
        as_labels(column.cells).drop_nulls().unique(maintain_order=True).head(_MOST_ARMS).to_list()
    )


def _steps(log: Any) -> list[Step]:
    steps = from_document("log", log, schemas.MAX_CELLS)
    if len(steps) > schemas.MAX_STEPS:
        raise DistillError(f"log: it has more than {schemas.MAX_STEPS:,} steps, which is the limit")
    return steps


def _answer(result: Advice, said: list[str], current: dict[Any, Any]) -> dict[str, Any]:
    weights: dict[str, Any] = dict.fromkeys(FLAG_SYSTEMS)
    moved: dict[str, Any] = dict.fromkeys(FLAG_SYSTEMS)
    notes: dict[str, list[str]] = {system: [] for system in FLAG_SYSTEMS}
    for system in FLAG_SYSTEMS:
        # A system that is too coarse for the floors is an error only if the request is about it.
        with suppress(*(() if system in current else (DistillError,))):
            change = result.flag_change(system, flag := current.get(system))
            weights[system], moved[system] = change.document, change.users_moved
            notes[system] = flag_notes(result, system, change, is_whole=flag is not None)
    return result.to_dict() | {
        "weights": weights,
        "returning_users_moved": moved,
        "flag_notes": {system: [*map(worded, each)] for system, each in notes.items()},
        "warnings": [*map(worded, said)],
        "mentions": mentions_in(chain(said, *notes.values())) | (result._mentions or {}),
    }
