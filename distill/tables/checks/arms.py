"""Whether the arms that were read are the real ones."""

import re

import numpy as np

from distill.experiment.checks import READING, Check
from distill.experiment.results import Results
from distill.tables.cells.labels import as_text
from distill.tables.checks.doubt import Doubt, Meaning
from distill.tables.guess.by_content import arm_columns
from distill.tables.guess.hints import look_like_arms
from distill.tables.names import distinct_name
from distill.tables.read.sources import Metric
from distill.text import listed, quoted

_BUCKET = re.compile(r"none|null|nan|n/?a|unknown|others?|both|mixed|error|fallback", re.IGNORECASE)
_HOLDOUT = re.compile(r"hold.?(out|back)", re.IGNORECASE)
_SLIVER, _SMALL = 0.05, 0.25  # of a typical arm's units


def another_arm_column(metric: Metric, _: Results) -> Check | None:
    """The arm was taken by its name. Another column splits it further, or holds arms' usual names."""
    profile, roles = metric.parts[0].profile, metric.parts[0].layout.columns
    if metric.ledger.options.arm is not None or roles.get("arm", 99) >= len(profile.sample):
        return None
    arms = as_text(profile.sample[roles["arm"]])
    is_flag = profile.numbers(roles["arm"]) is not None and arms.drop_nulls().n_unique() == 2
    for column in arm_columns(profile, dict(roles)):
        values = as_text(profile.sample[column])
        pairs = profile.frame([column, roles["arm"]]).n_unique()
        splits_it = pairs == values.n_unique() > arms.n_unique() and pairs <= len(arms) / 3
        named_so = pairs > arms.n_unique() and values.str.contains("(?i)control|treatment").any()
        if (splits_it and (is_flag or pairs <= 2 * arms.n_unique())) or (
            named_so and not look_like_arms(arms)
        ):
            ours, theirs = metric.ledger.title("arm"), quoted(distinct_name(profile.table, column))
            message = (
                f"{profile.table.name}: {ours} was read as the arm, which --arm {ours} confirms, but "
                f"{theirs} may name the real arms. If it does, pass --arm {theirs}."
            )
            return Check(READING, "warning", message)
    return None


def tiny_arm(metric: Metric, results: Results) -> Check | Doubt | None:
    """A few units beside the arms may be a holdout, or a bucket for users of none or of several."""
    if len(results.arms) < 3:
        return None
    part = results.units / max(1, np.median(results.units))
    leader = np.where(
        part > 0, results.mean * (-1 if metric.ledger.options.minimize else 1), -np.inf
    ).argmax()
    for at in np.flatnonzero((part > 0) & (part < _SMALL)):
        name, ever_large = (
            results.arms[at],
            (results.count[:, at] >= _SMALL * results.count.max(1)).any(),
        )
        pieces = [piece.strip(" \"'[]{}") for piece in re.split(r"[,;|/&+]", name)]
        joins_others = len(pieces) > 1 and set(pieces) <= set(results.arms)
        if name in metric.ledger.arms or ever_large or not (at == leader or _HOLDOUT.search(name)):
            continue
        place = " ".join(metric.ledger.place(metric.sums.rows.filter(arm=name)))
        is_bucket = part[at] < _SLIVER and (joins_others or _BUCKET.fullmatch(name))
        return Doubt(
            f"{place}: {listed([quoted(name)])} has very few units, "
            "and may be a holdout or a bucket, and no arm",
            Meaning("it is an arm", {"arms": list(results.arms)}),
            Meaning("it is no arm", {"exclude": [name]}),
            at_worst="refusal" if is_bucket else "warning",
            other_is_likelier=True,
        )
    return None
