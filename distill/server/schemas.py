"""The bodies of requests and responses, and their limits."""

import base64
import binascii
import json
from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, create_model

from distill.abtest.answer.advice import Advice
from distill.abtest.decision.options import Options
from distill.abtest.flags import FlagSystem
from distill.abtest.fleet.advise import FleetLimits
from distill.abtest.log.options import LogOptions, ReadoutOptions
from distill.abtest.reading.formats.sources import Upload
from distill.abtest.reading.table import Limits
from distill.abtest.sizing.options import PlanOptions
from distill.abtest.sizing.plan import Plan
from distill.base.fields import described
from distill.base.messages import worded
from distill.base.options import Declared
from distill.errors import DistillError
from distill.stats.experiment import MAX_ARMS

MAX_STATES, MAX_VALUES = 10_000, 200_000  # values are states x arms
MAX_FILES, MAX_STEPS, MAX_CELLS = (
    100,
    1000,
    5_000_000,
)  # cells are strata x arms, over a log's steps
MAX_PLANNED_ARMS, MAX_RUNS = 100, 2500
FLEETS = FleetLimits(tests=10_000, arms=100_000, not_plain=200)
UPLOADS = Limits(size=100_000_000, rows=2_000_000)

Row = Annotated[list[float], Field(min_length=1, max_length=MAX_ARMS, fail_fast=True)]
Rows = Annotated[list[Row], Field(min_length=1, max_length=MAX_STATES, fail_fast=True)]
PerArm = Annotated[Row | Rows, Field(union_mode="left_to_right")]
PerState = float | Row
Records = list[dict[str, JsonValue]]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class State(Body):
    mu: PerArm = described(
        "Posterior means: [arms], or [states, arms].", examples=[[0.10, 0.12, 0.11]]
    )
    sigma: PerArm = described(
        "Posterior standard deviations, in the shape of mu.", examples=[[0.01] * 3]
    )
    control: int | Row | None = described("For `confirm`: the control's position.", None)
    score: PerArm | None = described("For `confirm`: each arm's evidence.", None)
    unspent: PerArm | None = described("For `confirm`: the variance still to come.", None)
    last_share: PerArm | None = described("For `pick` and `confirm`: the last split.", None)
    critical: PerState | None = described("For `confirm`: the score that confirms.", None)


class EpochState(State):
    epoch: int = described("The next batch's number, from 0.", ge=0)


class GeneralState(State):
    noise_variance: float | PerArm = described(
        "The variance of one unit's outcome.", examples=[0.1]
    )
    budget: PerState = described("Units left, the next batch included.", examples=[3000])
    batch_size: PerState | None = described(
        "Units in the next batch; rho needs none.", None, examples=[1000]
    )
    units_after: PerState | None = described(
        "For a policy that earns: the units that will get the final pick.", None
    )
    top: int | Row | None = described("For a shortlist's policy: its length.", None)


class Allocation(BaseModel):
    allocation: list[float] | list[list[float]] = described("Shares, in the shape of mu.")
    policy: str
    policy_hash: str
    warnings: list[str] = described("Present if the state is far from those trained on.", [])


class ModelInformation(BaseModel):
    name: str
    kind: str
    objective: str
    format_version: int
    policy_hash: str
    goal: dict[str, Any]
    experiment: dict[str, Any] | None
    models: list[dict[str, Any]] = described("Each file's hash and measured efficiency.")
    limits: dict[str, int]


class Problem(BaseModel):
    detail: str = described("The field or the place, and what is wrong with it.")
    suggestions: list[dict[str, Any]] = described(
        "Present if a file is ambiguous: options that have been tried. None is likelier than another.",
        [],
    )


class File(Body):
    """A results file, as `text` or as `base64`."""

    name: str = described(
        "The arm, if it has no arm column.", "results", min_length=1, max_length=255
    )
    text: str | None = Field(
        default=None, examples=["arm,count,successes\na,1000,100\nb,1000,120\n"]
    )
    base64: str | None = None

    def upload(self, files: int) -> Upload:
        """The limits are shared among a request's `files`."""
        if (self.text is None) == (self.base64 is None):
            raise DistillError("files: give each file either `text` or `base64`")
        try:
            text = (self.text or "").encode()
            content = base64.b64decode(self.base64, validate=True) if self.base64 else text
        except (binascii.Error, ValueError) as error:
            raise DistillError(f"files: the `base64` of {self.name} is not valid") from error
        return Upload(self.name, content, Limits(UPLOADS.size // files, UPLOADS.rows // files))


def _as_a_file(name: str, rows: Records) -> File:
    return File(name=name, text="\n".join(map(json.dumps, rows)))


def _fields(options: type[Declared]) -> dict[str, Any]:
    """As `create_model` takes them. The server's own engine runs every request."""
    found = {}
    for each in fields(options):
        default = ... if each.default is MISSING else each.default
        found[each.name] = each.type, described(worded(each.metadata["help"]), default)
    return {name: each for name, each in found.items() if name != "engine"}


class ResultsRequest(create_model("AdviceOptions", __base__=Body, **_fields(Options))):  # type: ignore[misc]
    files: list[File] = Field(default=[], max_length=MAX_FILES)
    rows: Records | None = described("In place of a file: an object per row.", None)
    events: list[File] = described(
        "Outcomes, such as orders. `files` then hold the exposures.", [], max_length=MAX_FILES
    )
    current: dict[FlagSystem, JsonValue] = described(
        "A flag's present JSON, by its system, to get back with new weights.", {}
    )

    def uploads(self) -> list[Upload]:
        files = [*self.files, _as_a_file("rows", self.rows)] if self.rows else self.files
        return [file.upload(len(files) + len(self.events)) for file in files]

    def event_uploads(self) -> list[Upload]:
        return [
            file.upload(len(self.files) + len(self.events) + bool(self.rows))
            for file in self.events
        ]

    def options(self) -> dict[str, Any]:
        """Those that the request gives."""
        given = (name for name in LogOptions.kinds if name in self.model_fields_set)
        return {name: getattr(self, name) for name in given}


class AdviceRequest(ResultsRequest):
    """Results, as `files` or `rows`, with the options of `distill allocate`."""

    archive: File | None = described("Past tests, to fit a prior on.", None)


class FleetRequest(create_model("FleetOptions", __base__=Body, **_fields(Options))):  # type: ignore[misc]
    """One long table, as `files` or `rows`, with the options of `distill fleet`."""

    files: list[File] = Field(default=[], max_length=1)
    rows: Records | None = described("In place of a file: an object per row.", None)
    settings: File | Records | None = described(
        "A row for each test, with the options that differ.", None
    )

    def results(self) -> Upload:
        if bool(self.files) == bool(self.rows):
            raise DistillError("files: give the results as one file, or as `rows`")
        return (self.files[0] if self.files else _as_a_file("rows", self.rows or [])).upload(1)

    def settings_upload(self) -> Upload | None:
        settings = self.settings or None
        file = _as_a_file("settings", settings) if isinstance(settings, list) else settings
        return file.upload(1) if file else None


class FleetResponse(BaseModel):
    tests: list[dict[str, Any]] = described(
        "Each test's verdict, pick, error and checks, and its `arms`."
    )
    warnings: list[str]


class NextRequest(create_model("LogOptions", __base__=ResultsRequest, **_fields(LogOptions))):  # type: ignore[misc]
    """An experiment's log, with the newest results and the options of `distill next`."""

    log: dict[str, JsonValue] | None = described("Leave it out to start one.", None)
    undo: bool = described("Take the log's last step back.", False)
    unset: list[Literal[*LogOptions.kinds]] = described(  # type: ignore[valid-type]
        "Options that the log keeps, to put back to their defaults.", [], max_length=100
    )


class ReportRequest(create_model("ReadoutOptions", __base__=Body, **_fields(ReadoutOptions))):  # type: ignore[misc]
    log: dict[str, JsonValue]
    title: str = Field(default="experiment", max_length=200)


class PlanRequest(create_model("PlanOptions", __base__=Body, **_fields(PlanOptions))):  # type: ignore[misc]
    """The flags of `distill plan`. The lift is a fraction of the baseline."""

    arms: int = Field(le=MAX_PLANNED_ARMS, examples=[4])
    baseline: float = Field(examples=[0.03])
    lift: float = Field(examples=[0.15])
    batch_size: int = Field(examples=[20_000])
    batches: int = Field(examples=[4])
    runs: int | None = Field(default=None, le=MAX_RUNS, examples=[100])


_PLAN: dict[str, Any] = {each.name: (each.type, ...) for each in fields(Plan)}


class PlanResponse(create_model("Plan", **_PLAN)):  # type: ignore[misc]
    words: dict[str, Any] = described(
        "The `heading`, `table` and `remarks` that the command prints."
    )


class Report(BaseModel):
    html: str = described("The page that `distill report` writes.")


_ADVICE: dict[str, Any] = {each.name: (each.type, ...) for each in fields(Advice) if each.repr}


class AdviceResponse(create_model("Advice", **_ADVICE)):  # type: ignore[misc]
    weights: dict[FlagSystem, dict[str, Any] | list[Any] | None] = described(
        "The split for each flag system; null if it is too coarse to keep the floors."
    )
    returning_users_moved: dict[FlagSystem, float | None] = described(
        "The part of returning users whom those weights send to another arm."
    )
    flag_notes: dict[FlagSystem, list[str]] = described("What to know before you send them.")
    warnings: list[str]


class NextResponse(AdviceResponse):
    log: dict[str, Any] = described("The log after this step. The server keeps no copy.")
    settings: dict[str, Any] = described("The options that the log keeps for later steps.")
    not_default: list[str] = described("The names of those that differ from their defaults.")


class Columns(BaseModel):
    columns: list[str]
    roles: dict[str, str] = described("The column that an obvious name suggests for each option.")
    arms: list[str] = described("The first names in the column of arms, if that is clear.")


Parsed = TypeVar("Parsed", bound=BaseModel)


def parse(model: type[Parsed], body: bytes) -> Parsed:
    """Validate straight from the bytes, and name the field of the most specific fault."""
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
    specific = ("finite_number", "too_long", "extra_forbidden")
    fault = max(faults, key=lambda each: (each["type"] in specific, len(each["loc"])))
    field, *rest = fault["loc"] or ("body",)
    shown = [part for part in rest if isinstance(part, int) or part in File.model_fields]
    inner = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in shown)
    raise DistillError(f"{field}{inner}: {fault['msg']}")
