"""What each route does with its body: the functions that Python callers and the commands use."""

from contextlib import suppress
from typing import Any

from distill.advice.advise import advise
from distill.advice.answer import Advice
from distill.advice.log.format import Step, from_document, to_document
from distill.advice.log.steps import advance, advice_of, undone
from distill.advice.options import Options
from distill.advice.readout.page import render
from distill.errors import DistillError, collecting
from distill.flags import FLAG_SYSTEMS
from distill.runtime.policies import EpochPolicy, Policy
from distill.server import schemas
from distill.tables import columns
from distill.tables.gather import open_all


def allocation(policy: Policy, body: bytes) -> dict[str, Any]:
    state = schemas.parse(state_model(policy), body)
    if isinstance(state.mu[0], list) and len(state.mu) * len(state.mu[0]) > schemas.MAX_VALUES:
        raise DistillError(f"mu: states times arms is over the limit of {schemas.MAX_VALUES:,}")
    shares, said = collecting(lambda: policy.allocate(**state.__dict__))
    return {"allocation": shares.tolist(), **({"warnings": said} if said else {})}


def state_model(policy: Policy) -> type[schemas.State]:
    return schemas.EpochState if isinstance(policy, EpochPolicy) else schemas.GeneralState


def advice(policy: Policy, body: bytes) -> dict[str, Any]:
    asked = schemas.parse(schemas.AdviceRequest, body)
    archive = asked.archive.upload(1) if asked.archive else None
    result, said = collecting(
        lambda: advise(asked.uploads(), policy=policy, archive=archive, **asked.options())
    )
    return _answer(result, said, asked.current)


def next_step(policy: Policy, body: bytes) -> dict[str, Any]:
    """A log may name a policy by its path. The server's own stands in, and no path is opened."""
    asked = schemas.parse(schemas.NextRequest, body)
    steps = [] if asked.log is None else _steps(asked.log)
    changes = {name: value for name, value in asked.options().items() if value is not None}
    if asked.undo:
        if asked.uploads() or changes:
            raise DistillError("undo: it takes a step back, and nothing else")
        steps = undone(steps)
        result, said = collecting(lambda: advice_of(steps, lambda _: policy))
    else:
        (steps, result), said = collecting(
            lambda: advance(steps, asked.uploads(), changes, lambda _: policy)
        )
    return _answer(result, said, asked.current) | {"log": to_document(steps)}


def report(policy: Policy, body: bytes) -> schemas.Report:
    asked = schemas.parse(schemas.ReportRequest, body)
    steps = _steps(asked.log)
    result, said = collecting(lambda: advice_of(steps, lambda _: policy))
    return schemas.Report(html=render(asked.title, steps, result, said))


def first_columns(_: Policy, body: bytes) -> schemas.Columns:
    asked = schemas.parse(schemas.AdviceRequest, body)
    uploads = asked.uploads()
    if not uploads:
        raise DistillError("files: give a file")
    table = collecting(lambda: open_all(uploads[:1], Options(**asked.options())))[0][0]
    found = {role: columns.obvious(table, role) for role in columns.ROLES}
    roles = {role: table.title(at[0]) for role, at in found.items() if len(at) == 1}
    names = [
        columns.distinct_name(table, at)
        for at, name in enumerate(table.header[:500])
        if name.strip()
    ]
    return schemas.Columns(
        columns=names + [name.strip() for name in table.header[500:]], roles=roles
    )


def _steps(log: Any) -> list[Step]:
    steps = from_document("log", log)
    if len(steps) > schemas.MAX_STEPS:
        raise DistillError(f"log: it has more than {schemas.MAX_STEPS} steps; use `distill next`")
    return steps


def _answer(result: Advice, said: list[str], current: dict[Any, Any]) -> dict[str, Any]:
    weights: dict[str, Any] = dict.fromkeys(FLAG_SYSTEMS)
    moved: dict[str, Any] = dict.fromkeys(FLAG_SYSTEMS)
    for system in FLAG_SYSTEMS:
        # A system that is too coarse for the floors is an error only if the request is about it.
        with suppress(*(() if system in current else (DistillError,))):
            weights[system] = result.weights(system, current.get(system))
            moved[system] = result.returning_users_moved(system, current.get(system))
    return result.to_dict() | {"weights": weights, "returning_users_moved": moved, "warnings": said}
