"""Exposures and events as one table: which columns they are joined by, and what is read from them."""

from collections.abc import Mapping, Sequence

from distill.abtest.reading.cells.labels import as_ids, as_whole_ids
from distill.abtest.reading.checks.factors import hint_at_factors
from distill.abtest.reading.clock.amounts import ANY_EVENT
from distill.abtest.reading.clock.columns import ORDER, fetched, one_column, time_column
from distill.abtest.reading.clock.joining import joined_by_id
from distill.abtest.reading.clock.prepared import Prepared
from distill.abtest.reading.clock.visits import summed_by_day
from distill.abtest.reading.guess.ignored import repeated_order
from distill.abtest.reading.guess.other_columns import likely_factors, traits
from distill.abtest.reading.guess.scores import plain_arm_column
from distill.abtest.reading.names import MEASURES
from distill.abtest.reading.options import EARLIER_EVENTS, ReadOptions
from distill.abtest.reading.profile import FEW_VALUES, Column, Profile, Roles
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError, DistillError


def with_events(
    exposures: Sequence[Table],
    events: Sequence[Table],
    options: ReadOptions,
    metrics: Mapping[str, str],
    arms: Sequence[str],
    *,
    sketch: bool,
) -> Prepared:
    """`metrics` are the other columns to read, each with the option that named it.

    `arms` are names that the user has said are arms.
    """
    seen, done = [*map(Profile, exposures)], [*map(Profile, events)]
    _require_fitting_options(options, [*seen, *done])
    exposure_roles = [_exposure_roles(profile, options) for profile in seen]
    by_id = all("unit" in roles for roles in exposure_roles)
    event_roles = [_event_roles(profile, exposure_roles[0], options, by_id) for profile in done]
    _add_outcomes(done, event_roles, options, metrics, by_id)
    if options.covariate is not None:
        _add_covariate(seen, exposure_roles, done, event_roles, options, by_id)
    for profile, roles in zip(done, event_roles, strict=True):
        if not roles.keys() - {"unit", "time", "arm"}:
            raise DistillError(
                profile.listing("has none of the outcomes that are read from events")
            )
        for role in [x for x in roles if x == "value" or x.startswith("metric ")]:
            own = {name: column for name, column in roles.items() if not name.startswith(ORDER)}
            if order := repeated_order(roles[role], own, options):
                roles[f"{ORDER}{role}"] = order["order"]

    if options.segment and not by_id:
        raise DistillError(f"{opt.segment} needs an id that exposures and events share")
    hint = None if options.as_is else hint_at_factors(exposure_roles[0], [*arms])
    for column in traits(seen[0], exposure_roles[0]) if by_id and not options.cluster else ():
        if all(len(profile.matching(column.name)) == 1 for profile in seen):
            _add_where_found(seen, exposure_roles, f"trait {column.position}", column.name, "where")

    ids = [roles["unit"].cells for roles in (*exposure_roles, *event_roles) if by_id]
    hashed = as_whole_ids if all(each.dtype.is_integer() for each in ids) else as_ids
    exposed = [fetched(*each, options, hashed) for each in zip(seen, exposure_roles, strict=True)]
    happened = [
        fetched(
            profile,
            {k: c for k, c in roles.items() if k != ANY_EVENT},
            options,
            hashed,
            of_kinds=ANY_EVENT in roles,
        )
        for profile, roles in zip(done, event_roles, strict=True)
    ]
    counted = [ANY_EVENT in roles for roles in event_roles]
    if by_id:
        prepared = joined_by_id(
            exposed, happened, counted, options, [*metrics], hashed=hashed, sketch=sketch
        )
    else:
        prepared = summed_by_day(exposed, happened, counted, options, [*metrics])
    prepared.known["checks"] += [hint] if hint else []
    return prepared


def _require_fitting_options(options: ReadOptions, profiles: Sequence[Profile]) -> None:
    for role in {*MEASURES, "cumulative"} - {"value", "count", "successes"}:
        if getattr(options, role):
            raise DistillError(
                f"{opt[role]} is for rows of sums, and {opt.events} takes a row for each event; name its "
                f"amount with {opt.value}"
            )
    if options.any_event and (options.value or options.successes):
        raise DistillError(f"{opt.any_event} is an outcome of its own, so leave out {opt.value}")
    for name in options.where or {}:
        if not any(profile.matching(name) for profile in profiles):
            profiles[0].named(name, "where")


def _exposure_roles(profile: Profile, options: ReadOptions) -> Roles:
    roles = {"time": time_column(profile, options.batch, "batch")}
    if options.segment:
        roles["segment"] = profile.named(options.segment, "segment")
    taken = [*profile.matching(options.cluster or ""), *roles.values()]
    ids = [column for column in profile.ids if column not in taken]
    if options.count is None and (unit := one_column(profile, options.unit, "unit", ids)):
        roles["unit"] = unit
    elif count := one_column(profile, options.count, "count", profile.counts):
        roles["count"] = count
    if options.cluster:
        roles["cluster"] = profile.named(options.cluster, "cluster")
        if "unit" not in roles:
            raise DistillError(
                f"{opt.cluster} needs an id that exposures and events share; name it with {opt.unit}"
            )
    if "count" in roles and options.unit:
        raise DistillError(f"with {opt.events}, give {opt.unit} or {opt.count}, not both")
    if arm := one_column(profile, options.arm, "arm", profile.obvious("arm", taken)):
        return roles | {"arm": arm}
    likely = plain_arm_column(profile, {k.replace("time", "batch"): c for k, c in roles.items()})
    message = profile.listing(f"has no arm column; name it with {opt.arm}")
    factors = [{"factor": x} for x in [likely and likely_factors(likely, roles)] if x]
    raise AmbiguousError(message, *factors, *([{"arm": likely.name}] if likely else []))


def _event_roles(profile: Profile, exposed: Roles, options: ReadOptions, by_id: bool) -> Roles:
    time = options.event_time or _if_there(profile, exposed["time"])
    roles = {"time": time_column(profile, time, "event_time")}
    theirs = exposed["arm"].profile.table.name
    if by_id:
        if name := options.event_unit or _if_there(profile, exposed["unit"]):
            return roles | {"unit": profile.named(name, "event_unit")}
        problem = (
            f"shares no id with {theirs}, whose id is {quoted(exposed['unit'].title)}; if it has another "
            f"name here, name that with {opt.event_unit}"
        )
        raise AmbiguousError(
            profile.listing(problem), *({"event_unit": c.name} for c in profile.ids)
        )
    arm = one_column(profile, _if_there(profile, exposed["arm"]), "arm", profile.obvious("arm"))
    others = exposed["arm"].profile.unused(exposed)
    ids = [c.name for c in others if profile.matching(c.name) and c.distinct > FEW_VALUES]
    if arm and ("count" in exposed or options.as_is or not ids):
        return roles | {"arm": arm}
    problem = f"shares no id with {theirs}, and has no arm column; name the id with {opt.unit}"
    if arm:
        remedy = f"if it is, name it with {opt.unit}, and else pass {opt.as_is}"
        problem = f"and {theirs} both have {quoted(ids[0])}, which may be a unit's id; {remedy}"
    raise AmbiguousError(profile.listing(problem), *({"unit": name} for name in ids))


def _if_there(profile: Profile, column: Column) -> str | None:
    return column.name if profile.matching(column.name) else None


def _add_outcomes(
    events: Sequence[Profile],
    roles: Sequence[Roles],
    options: ReadOptions,
    metrics: Mapping[str, str],
    by_id: bool,
) -> None:
    """Each table gives the columns that it has. With no outcome's column, the first's rows count."""
    first, name = events[0], options.value or options.successes
    role = "successes" if options.successes else "value"
    if name is None and not options.any_event:
        others = [column for metric in metrics for column in first.matching(metric)]
        found = first.obvious("value", others)
        if not (found or by_id):
            role, found = "successes", first.obvious("successes", others)
        column = one_column(first, None, role, found)
        name = column.name if column else None
    if options.success is not None and name is None:
        raise DistillError(f"{opt.success} names one value of a column, so it needs {opt.value}")
    wanted = {f"metric {metric}": (metric, use) for metric, use in metrics.items()}
    for key, (title, option) in (wanted | ({role: (name, role)} if name else {})).items():
        if not _add_where_found(events, roles, key, title, option):
            first.named(title, option)
    for profile, own in zip(events, roles, strict=True):
        is_like_the_first = profile.by_title.keys() == first.by_title.keys()
        if name is None and (is_like_the_first or not own.keys() & wanted.keys()):
            own[ANY_EVENT] = own["time"]


def _add_covariate(
    seen: Sequence[Profile],
    exposure_roles: Sequence[Roles],
    done: Sequence[Profile],
    event_roles: Sequence[Roles],
    options: ReadOptions,
    by_id: bool,
) -> None:
    """The events' column, summed before the exposure, or else the exposures' own."""
    name = str(options.covariate)
    if not by_id:
        raise DistillError(f"{opt.covariate} needs an id that exposures and events share")
    is_read = any(
        c in own.values()
        for each, own in zip(done, event_roles, strict=True)
        for c in each.matching(name)
    )
    if not is_read and all(profile.matching(name) for profile in seen):
        _add_where_found(seen, exposure_roles, "covariate", name, "covariate")
    elif (
        not _add_where_found(done, event_roles, "covariate", name, "covariate")
        and name != EARLIER_EVENTS
    ):
        done[0].named(name, "covariate")


def _add_where_found(
    tables: Sequence[Profile], roles: Sequence[Roles], key: str, name: str, option: str
) -> bool:
    for profile, own in zip(tables, roles, strict=True):
        if profile.matching(name):
            own[key] = profile.named(name, option)
    return any(key in own for own in roles)
