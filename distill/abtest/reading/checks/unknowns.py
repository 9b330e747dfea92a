"""Rows of which the table does not say whether they count."""

from distill.abtest.reading.checks.doubt import Case, Doubt, Meaning
from distill.abtest.reading.read.blanks import could_be_zero
from distill.abtest.reading.read.ledger import rows_in
from distill.base.text import counted
from distill.stats.checks import ROWS_LEFT_OUT

_MANY = 0.1  # of the rows. Fewer blanks, beside zeros that are written out, are no zeros.


def blank_outcomes(case: Case) -> Doubt | None:
    """An export may leave a zero blank."""
    ledger = case.ledger
    if ledger.options.blank or not ledger.left_out["blank outcome"]:
        return None
    for rows in (part.frame for part in case.parts):
        blank, has_zeros = could_be_zero(rows), (rows["total"] == 0).any()
        if blank.any() and (rows_in(rows, blank) >= _MANY * rows_in(rows) or not has_zeros):
            name, line = ledger.place(rows.filter(blank))
            return Doubt(
                f"{name}: {ledger.outcome} is blank in {rows_in(rows, blank):,} row(s), from {line}",
                Meaning("those outcomes are unknown", {"blank": "skip"}),
                Meaning("they are zero", {"blank": "zero"}),
                other_is_likelier=not has_zeros,
                already_said=True,
                name=ROWS_LEFT_OUT,
            )
    return None


def hidden_rows(case: Case) -> Doubt | None:
    """A sheet's filter may have set rows aside for good, or only for a look."""
    for part in case.parts if case.options.hidden_rows is None else ():
        numbers = list(part.layout.profile.table.hidden_rows)
        if numbers and len(hidden := part.frame.filter(part.frame["row"].is_in(numbers))):
            name, line = case.ledger.place(hidden)
            return Doubt(
                f"{name} has {counted(len(hidden), 'hidden row')}, from {line}",
                Meaning("they count", {"hidden_rows": "read"}),
                Meaning("they do not", {"hidden_rows": "skip"}),
                other_is_likelier=False,
            )
    return None
