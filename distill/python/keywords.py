"""The options as typed keywords, for editors. `python scripts/keywords.py` writes this file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Required, TypedDict

from distill.abtest.prior import Prior


class ReadKeywords(TypedDict, total=False):
    minimize: bool
    """Lower outcomes are better."""
    steady: bool
    """The baseline does not move, so pool the batches."""
    arm: str | None
    """The column that names the arm. Without one, each file is an arm."""
    value: str | None
    """One unit's outcome. With count, that many units had it."""
    count: str | None
    """The number of units that a row sums up, or WON+LOST."""
    cost: str | None
    """The spend that bought a row's outcomes, in place of count. Shares, the batch size and the
    budget are then of spend."""
    successes: str | None
    """How many of those units succeeded."""
    mean: str | None
    """Their mean outcome. With no spread column, it is a rate."""
    variance: str | None
    """The sample variance of their outcomes."""
    std: str | None
    """The sample standard deviation of their outcomes."""
    standard_error: str | None
    """The standard error of their mean."""
    sum: str | None
    """The sum of their outcomes, for amounts."""
    sum_squares: str | None
    """The sum of their squared outcomes."""
    unit: str | None
    """A user's id. Its rows are combined; with count, into a ratio."""
    cluster: str | None
    """What was randomised, such as an account. Means stay per row, and errors are clustered."""
    batch: str | None
    """The batch or date, so that a moving baseline is taken out."""
    covariate: str | None
    """A number known before assignment, for CUPED; with sums, its sum."""
    covariate_squares: str | None
    """With sums: the sum of the covariate's squares."""
    covariate_product: str | None
    """With sums: the sum of its products with the outcome."""
    test: str | None
    """In a table of many tests, the column that names the test."""
    segment: str | None
    """Report each value of this column apart, and test whether effects differ. It must be known
    before assignment."""
    factor: Sequence[str | int] | None
    """Arms are the combinations of these columns, named as in short / green. Repeatable."""
    window: str | None
    """An outcome counts for this long after a unit's first exposure, as in 36h, 7d or 2w. Units
    whose window is open are pending."""
    as_of: str | None
    """When the export was made, as in 2026-03-02T09:30. By default, the latest time in it."""
    any_event: bool
    """The outcome is whether a unit had any event."""
    event_unit: str | None
    """The events' id, if it is not named as unit is."""
    event_time: str | None
    """The events' time, if it is not named as batch is."""
    where: Mapping[str, str] | Mapping[int, str] | None
    """Keep only these rows. Repeatable."""
    exclude: Sequence[str | int] | None
    """Leave out the rows of a name that is no arm, or of an id that is no user, as in user_id=0.
    Repeatable."""
    success: str | int | None
    """The value that counts as a success."""
    cumulative: bool
    """Rows are running totals, not increments."""
    blank: Literal["zero", "skip"] | None
    """What a blank outcome means."""
    missing: float | None
    """A code, such as -99, that stands for no outcome."""
    percent: bool
    """mean is in percent."""
    cap: float | None
    """Cap outcomes at this quantile of all units, as in 0.99."""
    floor: float | None
    """Raise outcomes to this quantile of all units, as in 0.01."""
    copies: Literal["keep", "drop"] | None
    """Whether rows that repeat earlier ones count."""
    as_is: bool
    """Add the rows up as they stand: no copies, running totals, repeated users or second test."""
    sheet: str | None
    """A workbook's sheet, if several hold results."""
    hidden_rows: Literal["read", "skip"] | None
    """What to do with a sheet's hidden rows."""
    encoding: str | None
    """A text file's encoding, if it is not Unicode."""
    decimal: Literal["point", "comma"] | None
    """The decimal mark, if 1.234 is ambiguous."""
    date_order: Literal["dmy", "mdy"] | None
    """Day or month first, if 01/02 is ambiguous."""


class Keywords(ReadKeywords, total=False):
    units_after: int | None
    """Earn the most, in the test and from this many units after it."""
    top: int | None
    """Find this many best arms."""
    batch_size: int | None
    """Units in the next batch."""
    batches_left: int | None
    """Batches still to run, the next included; 0 for a readout."""
    budget: int | None
    """Units still to run, the next batch included, if batches differ."""
    epoch: int | None
    """With a per-epoch export: the next batch, from 0."""
    ongoing: bool
    """A rotation with no end, which earns as it goes and never stops. It needs no batches_left."""
    control: str | int | None
    """The arm that the others must beat."""
    guardrail: Mapping[str, str] | None
    """A column that may rise (+10%) or fall (-2%) by at most this against the control.
    Repeatable."""
    metric: Sequence[str | int] | None
    """A further column to report against the control. It steers nothing. Repeatable."""
    outcomes: Literal["late", "immediate"] | None
    """Whether a batch's outcomes may belong to earlier batches' units. By default, late for running
    totals, and else immediate."""
    fixed_split: bool
    """The split never changed, so totals with no dates can be compared as they are."""
    alpha: float
    """The chance of a false winner, over all arms and looks."""
    planned_units: int | None
    """The units planned at the start, if the test has since been cut short or extended."""
    tolerance: float | None
    """Stop once the traffic left would add less than this to the pick's mean. By default, 0.3% of
    how much the arms differ."""
    min_days: int
    """With dates, do not stop on a winner sooner. From 7 on, it must also hold over whole weeks."""
    keep_testing: bool
    """Give a test's split even after the verdict is to stop, and not the rollout."""
    retire: Sequence[str | int] | None
    """An arm that gets no traffic and cannot win. Repeatable."""
    min_share: float
    """Every live arm gets at least this share."""
    fix: Mapping[str, float] | Mapping[int, float] | None
    """Hold an arm at this share. Repeatable."""
    max_move: float | None
    """At most this part of the traffic changes arm."""
    per_segment: bool
    """With segment: give each segment its own split and pick."""
    seed: int
    """Shuffles arms that are exactly tied."""
    arms: Sequence[str | int] | None
    """All arms, in your flag system's order."""
    add: Sequence[str | int] | None
    """A new arm, with no results yet. Repeatable."""
    prior_mean: float | None
    """Each arm's prior mean; needs prior_std."""
    prior_std: float | None
    """How far an arm's mean may well be from the others'."""
    prior: Prior | str | PathLike[str] | Mapping[str, Any] | None
    """A prior that `distill prior` fitted to past tests."""
    noise_variance: Sequence[float] | float | None
    """The variance of one unit's outcome, for all arms or each. By default it is estimated."""
    mu: Sequence[float] | None
    """In place of results: each arm's posterior mean."""
    sigma: Sequence[float] | None
    """With mu: each arm's posterior deviation."""


class ReadoutKeywords(TypedDict, total=False):
    worth: float | None
    """Money for one unit of the outcome, such as one conversion."""
    units_a_year: int | None
    """The traffic in a year after the test."""
    hypothesis: str | None
    """What you expected, and why."""


class LogKeywords(Keywords, ReadoutKeywords, total=False):
    replace: bool
    """The file replaces the results that it overlaps, or the last undated ones, even with lower
    counts."""
    rename: Mapping[str, str] | Mapping[int, str] | None
    """An arm, or the outcome's column, keeps its history under a new name. Repeatable."""


class PlanKeywords(TypedDict, total=False):
    arms: Required[int]
    """How many, the control included."""
    baseline: Required[float]
    """The control's rate, or its mean with std."""
    lift: Required[float]
    """The relative lift that matters. Below 0 if lower is better."""
    batch_size: Required[int]
    """Units in each batch."""
    batches: Required[int]
    """Batches in the test."""
    std: float | None
    """For amounts: one unit's standard deviation."""
    power: float
    """The chance that you want."""
    alpha: float
    """The chance of a false winner."""
    outcomes: Literal["late", "immediate"]
    """late for running totals, whose split only drops arms."""
    correlation: float
    """That of a covariate with the outcome, for CUPED."""
    window: str | None
    """How long an outcome counts after the exposure, with batch_length."""
    batch_length: str | None
    """How long a batch runs, as in 36h, 7d or 2w."""
    runs: int | None
    """Simulated tests. By default, set by the arms."""
    seed: int
    """The same seed gives the same plan."""
    engine: Literal["onnxruntime", "native"]
    """What runs the policy."""
