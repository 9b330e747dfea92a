"""What the reading stage hands on: the sums, and an account of how they were read."""

from dataclasses import dataclass, field

from distill.experiment.results import Results


@dataclass(frozen=True)
class Reading:
    summary: str  # one line, such as "variant × (conversions / visitors), 12 rows, 3 weeks"
    columns: dict[str, str]  # by the option that would name each
    rows: int  # read, with those that were left out
    batches: int  # 0 with no batch column
    left_out: dict[str, int]  # rows, by cause


@dataclass(frozen=True)
class Observed:
    results: Results
    guardrails: dict[str, Results] = field(default_factory=dict)  # by column
    reading: Reading | None = None  # None if nothing was read
