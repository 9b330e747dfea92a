"""Say what was read."""

from distill.experiment.observed import Reading
from distill.experiment.results import Results
from distill.tables import columns
from distill.tables.record import Record
from distill.text import counted

_PERIODS = {"date": "day", "timestamp": "day", "day": "day", "week": "week", "month": "month"}


def account(record: Record, results: Results) -> Reading:
    arm = record.columns.get("arm", "columns" if "," in record.columns.get("count", "") else "file")
    if any(table.own_arm for table in record.tables):
        arm = "sheet"
    parts = [f"{arm} × {outcome_text(record)}", counted(record.rows, "row")]
    if record.left_out:
        causes = ", ".join(f"{rows:,} {cause}" for cause, rows in record.left_out.items())
        parts[-1] += f" (left out: {causes})"
    if results.batches:
        period = next(
            (_PERIODS[w] for w in columns.words(record.columns["batch"]) if w in _PERIODS), None
        )
        batches = counted(len(results.batches), period or "batch", None if period else "batches")
        parts.append(batches + (", pooled" if record.options.steady else ""))
    return Reading(
        summary=", ".join([*parts, *record.remarks]),
        columns=dict(record.columns),
        rows=record.rows,
        batches=len(results.batches),
        left_out=dict(record.left_out),
    )


def outcome_text(record: Record) -> str:
    titles, success = record.columns, record.options.success
    if "value" in titles and success is not None:
        outcome = f"({titles['value']} = {success})"
    else:
        outcome = next(
            titles[role] for role in ("value", "successes", "sum", "mean") if role in titles
        )
    if "count" not in titles:
        return outcome
    if "mean" in titles or ("value" in titles and "unit" not in titles):
        return f"({outcome}, weighted by {titles['count']})"
    return f"({outcome} / {titles['count']})"
