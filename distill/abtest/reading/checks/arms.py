"""Whether the arms that were read are the real ones."""

import re

import numpy as np

from distill.abtest.reading.checks.doubt import Case, Doubt, Meaning
from distill.abtest.reading.guess.hints import look_like_arms
from distill.abtest.reading.guess.scores import arm_columns, plain_arm_column
from distill.abtest.reading.profile import Column, combinations
from distill.base.arrays import Array, Floats
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import Check
from distill.stats.results import Results

_BUCKET = re.compile(r"none|null|nan|n/?a|unknown|others?|both|mixed|error|fallback", re.IGNORECASE)
_HOLDOUT = re.compile(r"hold.?(out|back)", re.IGNORECASE)
_SLIVER, _SMALL = 0.05, 0.25  # of a typical arm's units


def another_arm_column(case: Case) -> Check | None:
    """The arm was taken by a column's name, or is the file. Another column may name the real arms."""
    profile, arm = case.profile, case.roles.get("arm")
    if arm and case.options.arm is None:
        column = next((c for c in arm_columns(profile, case.roles) if _outranks(c, arm)), None)
        done = f"{quoted(arm.name)} was read as the arm, which {opt.arm(arm.name)} confirms"
    elif not arm and case.parts[-1].layout.profile is not profile:
        column, done = plain_arm_column(profile, case.roles), "each file was read as an arm"
    else:
        return None
    if column is None:
        return None
    doubt = f"{quoted(column.name)} may name the real arms"
    return case.warning(f"{done}, but {doubt}. If it does, pass {opt.arm(column.name)}.")


def _outranks(column: Column, arm: Column) -> bool:
    """Whether it splits the arms further, or holds arms' usual names where they do not."""
    pairs, arms = combinations(column, arm), arm.text.n_unique()
    splits_them = pairs == column.text.n_unique() > arms and pairs <= len(arm.cells) / 3
    is_flag = arm.is_numeric and arm.distinct == 2
    named_so = pairs > arms and column.text.str.contains("(?i)control|treatment").any()
    is_finer = splits_them and (is_flag or pairs <= 2 * arms)
    return is_finer or (named_so and not look_like_arms(arm.text))


def tiny_arms(results: Results) -> Array:
    """Those with few units, both in all and in every batch."""
    if len(results.arms) < 3:
        return np.zeros(len(results.arms), bool)
    ever_large = (results.count >= _SMALL * results.count.max(1, keepdims=True)).any(0)
    if ever_large.all():
        return np.asarray(~ever_large)
    return np.asarray((results.units > 0) & (_parts(results) < _SMALL) & ~ever_large)


def _parts(results: Results) -> Floats:
    return np.asarray(results.units / max(1, np.median(results.units)))


def tiny_arm(case: Case) -> Doubt | None:
    """A few units beside the arms may be a holdout, or a bucket for users of none or of several."""
    results = case.results
    if not (tiny := tiny_arms(results)).any():
        return None
    part = _parts(results)
    leader = np.where(part > 0, case.sign * results.mean, -np.inf).argmax()
    for at in np.flatnonzero(tiny):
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
