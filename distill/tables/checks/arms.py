"""Whether the arms that were read are the real ones."""

import re

import numpy as np

from distill.experiment.checks import Check
from distill.tables.checks.doubt import Case, Doubt, Meaning
from distill.tables.guess.hints import look_like_arms
from distill.tables.guess.scores import arm_columns, arm_score
from distill.tables.profile import Column, combinations
from distill.text import quoted

_BUCKET = re.compile(r"none|null|nan|n/?a|unknown|others?|both|mixed|error|fallback", re.IGNORECASE)
_HOLDOUT = re.compile(r"hold.?(out|back)", re.IGNORECASE)
_SLIVER, _SMALL = 0.05, 0.25  # of a typical arm's units


def another_arm_column(case: Case) -> Check | None:
    """The arm was taken by a column's name, or is the file. Another column may name the real arms."""
    arm, files = case.roles.get("arm"), {part.layout.profile for part in case.parts}
    if case.options.arm is not None or not (arm or len(files) > 1):
        return None
    for column in arm_columns(case.profile, case.roles):
        title = quoted(column.name)
        remedy = f"{title} may name the real arms. If it does, pass --arm {title}."
        if arm and _outranks(column, arm):
            ours = quoted(arm.name)
            return case.warning(
                f"{ours} was read as the arm, which --arm {ours} confirms, but {remedy}"
            )
        if not arm and column.is_label and arm_score(column, case.roles) >= 1:
            return case.warning(f"each file was read as an arm, but {remedy}")
    return None


def _outranks(column: Column, arm: Column) -> bool:
    """Whether it splits the arms further, or holds arms' usual names where they do not."""
    pairs, arms = combinations(column, arm), arm.text.n_unique()
    splits_them = pairs == column.text.n_unique() > arms and pairs <= len(arm.cells) / 3
    is_flag = arm.is_numeric and arm.distinct == 2
    named_so = pairs > arms and column.text.str.contains("(?i)control|treatment").any()
    return (splits_them and (is_flag or pairs <= 2 * arms)) or (
        named_so and not look_like_arms(arm.text)
    )


def tiny_arm(case: Case) -> Doubt | None:
    """A few units beside the arms may be a holdout, or a bucket for users of none or of several."""
    results = case.results
    if len(results.arms) < 3:
        return None
    part = results.units / max(1, np.median(results.units))
    leader = np.where(part > 0, case.sign * results.mean, -np.inf).argmax()
    ever_large = (results.count >= _SMALL * results.count.max(1, keepdims=True)).any(0)
    for at in np.flatnonzero((part > 0) & (part < _SMALL) & ~ever_large):
        name = results.arms[at]
        if name in case.ledger.arms or not (at == leader or _HOLDOUT.search(name)):
            continue
        pieces = [piece.strip(" \"'[]{}") for piece in re.split(r"[,;|/&+]", name)]
        joins_others = len(pieces) > 1 and set(pieces) <= set(results.arms)
        is_bucket = part[at] < _SLIVER and (joins_others or _BUCKET.fullmatch(name))
        place = " ".join(case.ledger.place(case.sums.rows.filter(arm=name)))
        return Doubt(
            f"{place}: {quoted(name)} has very few units, and may be a holdout or a bucket, and no arm",
            Meaning("it is an arm", {"arms": list(results.arms)}),
            Meaning("it is no arm", {"exclude": [name]}),
            "refusal" if is_bucket else "warning",
        )
    return None
