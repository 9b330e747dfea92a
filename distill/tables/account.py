"""Say what was read."""

from collections.abc import Sequence

from distill.experiment.observed import Reading
from distill.experiment.results import Results
from distill.tables import names
from distill.tables.read.ledger import Ledger
from distill.text import counted


def account(ledger: Ledger, results: Results, others: Sequence[tuple[str, Ledger]]) -> Reading:
    """`others` are the other metrics, each with its use."""
    titles = ledger.columns
    arm = titles.get(
        "arm", "columns" if len(set(map(id, ledger.tables))) < len(ledger.tables) else "file"
    )
    arm = "sheet" if any(table.own_arm for table in ledger.tables) else arm
    parts = [f"{arm} × {_outcome(ledger)}", counted(ledger.rows, "row")]
    if left_out := +ledger.left_out:
        parts[-1] += (
            f" (left out: {', '.join(f'{rows:,} {cause}' for cause, rows in left_out.items())})"
        )
    if results.strata:
        period = names.period_named(titles.get("batch", ""))
        strata = counted(len(results.strata), period or "batch", None if period else "batches")
        parts.append(strata + (", pooled" if ledger.options.steady else ""))
    parts += [*ledger.remarks, *(f"{use} {_outcome(each)}" for use, each in others)]
    if "covariate" in titles:
        parts.append(f"covariate {titles['covariate']}")
    return Reading(", ".join(parts), dict(titles), ledger.rows, len(results.strata), dict(left_out))


def _outcome(ledger: Ledger) -> str:
    titles, success = ledger.columns, ledger.options.success
    outcome = next(titles[role] for role in ("value", "successes", "sum", "mean") if role in titles)
    outcome = outcome if success is None else f"({outcome} = {success})"
    if "count" not in titles:
        return outcome
    if "mean" in titles or ("value" in titles and "unit" not in titles):
        return f"({outcome}, weighted by {titles['count']})"
    return f"({outcome} / {titles['count']})"
