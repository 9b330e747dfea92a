"""Several rows for one user. `unit` is a hash of the id, and batches are numbers here.

A user counts in their first arm and first batch, with all their outcomes: intention to treat.
Leaving out those who moved would take loyal users from just the arms that shrank.
"""

import numpy as np
import polars as pl

from distill.abtest.observed import Sketch
from distill.abtest.reading.cells.batches import batch_numbers
from distill.abtest.reading.cells.labels import Hashing, as_ids, as_text
from distill.abtest.reading.profile import Column
from distill.abtest.reading.read.ledger import Ledger, present
from distill.abtest.reading.read.stand_ins import check_for_stand_ins
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.base.text import counted
from distill.errors import DistillError
from distill.stats.checks import READING, RETURNING_USERS, Check

ONE_ROW_EACH = Check(RETURNING_USERS, "ok", "Each user has one row.")
_AT_ONCE = 2_500_000  # rows that are grouped by user, which bounds the memory
_SKETCH_SIZE = 2048  # two files that share a tenth of their users are then told from chance


def sketch_of(hashes: Array, hashed: Hashing = as_ids) -> Sketch:
    """A count sketch (Charikar, Chen and Farach-Colton, 2002) of distinct users' hashes."""
    signs = 1 - 2 * (hashes >> np.uint64(63)).astype(float)
    sums = np.bincount((hashes % np.uint64(_SKETCH_SIZE)).astype(np.intp), signs, _SKETCH_SIZE)
    sample = pl.Series(["hashing"] if hashed is as_ids else [0])
    return Sketch(str(hashed(sample)[0]), tuple(sums.astype(int).tolist()))


def by_user(
    rows: pl.DataFrame, ledger: Ledger, units: dict[int, Column], *, binary: bool
) -> pl.DataFrame:
    """A row for each user. `units` has the column of ids, by part."""
    asked = ledger.options.unit is not None
    if asked:
        rows = ledger.without(rows, rows["unit"].is_null(), "blank unit", "with a blank unit")
    elif rows["unit"].drop_nulls().n_unique() == rows["unit"].count():
        ledger.checks.append(ONE_ROW_EACH)
        return rows
    elif rows["unit"].has_nulls():  # each row without an id is a unit of its own
        rows = rows.with_columns(pl.col("unit").fill_null(pl.int_range(pl.len()).hash()))

    keys = present(rows, "export", "test", "unit")
    users = _combined(rows, keys, binary=binary)
    latest = users.filter(pl.col("export") == pl.col("export").max())
    check_for_stand_ins(latest, ledger, units, binary=binary)
    users = _with_first_arms(users, rows, keys, ledger)
    name, title = ledger.place(rows)[0], ledger.title("unit")
    untold = users["moved"] & users["arm"].is_null()
    if untold.sum() > len(users) / 2 and not asked:
        ledger.warn(
            READING,
            f"{name}: most of the ids in {title} appear in several arms, so each row was read as a unit "
            f"of its own, which {opt.as_is} confirms. To leave such ids out, "
            f"pass {opt.unit(ledger.columns['unit'])}.",
        )
        return ledger.without(rows, rows["arm"].is_null(), "blank arm", "with no arm")
    if untold.all():
        raise DistillError(
            f"{name}: every id in {title} appears in several arms; leave out {opt.unit}"
        )
    if untold.any():
        lost = int(users["rows"].filter(untold).sum())
        note_who_was_tied(name, int(untold.sum()), ledger, lost)
        users = users.filter(~untold)
    how = "a ratio" if "denominator" in rows.columns else "any success" if binary else "summed"
    ledger.remarks.append(f"{counted(len(users), 'unit')} by {ledger.columns['unit']} ({how})")
    note_who_moved(name, int(users["moved"].sum()), len(users), ledger)
    return users.drop("moved", "rows")


def note_who_was_tied(name: str, ids: int, ledger: Ledger, rows: int | None = None) -> None:
    """Of users who were left out, since they were first seen in several arms at once."""
    if ids:
        ledger.left_out["unit in several arms"] += rows or ids
        where = f"in {counted(rows, 'row')}, " if rows else ""
        ledger.warn(
            RETURNING_USERS,
            f"{name}: left out {counted(ids, 'id')} of {ledger.title('unit')} seen in more than one arm, "
            f"{where}as no date or time tells which came first; that can bias the lifts",
        )


def note_who_moved(name: str, moved: int, users: int, ledger: Ledger) -> None:
    if moved:
        ledger.warn(
            RETURNING_USERS,
            f"{name}: {counted(moved, 'user')} ({moved / max(users, 1):.1%}) also saw another arm. They "
            "count in their first, with all their outcomes, which dilutes a lift by about that part",
        )
    else:
        ledger.checks.append(Check(RETURNING_USERS, "ok", "No user saw two arms."))


def _combined(rows: pl.DataFrame, keys: list[str], *, binary: bool) -> pl.DataFrame:
    """Any success for a yes-or-no outcome, and else the sum. It is blank if all its rows are."""
    total, arms = pl.col("total"), rows["arm"].unique().drop_nulls()
    beside = {"denominator": pl.col("denominator").sum(), "covariate": pl.col("covariate").mean()}
    beside |= {
        "pending": pl.col("pending").max(),
        "cluster": pl.col("cluster").drop_nulls().first(),
        # A later value may be the arm's doing.
        "segment": pl.col("segment").sort_by("exposed", "part", "row", nulls_last=True).first(),
    }
    sums = [
        pl.col("part", "row").first(),
        pl.col("arm").min(),
        total.max() if binary else total.sum(),
        *(beside[name] for name in present(rows, *beside)),
        pl.col("exposed").min().alias("batch"),
        pl.col("arm").max().alias("last_arm"),
        total.count().alias("outcomes"),
        pl.len().alias("rows"),
    ]
    arm, exposed = pl.col("arm").cast(pl.Enum(arms)), pl.when(pl.col("arm").is_not_null())
    coded = rows.lazy().with_columns(arm.to_physical(), exposed=exposed.then("batch"))
    parts = 1 + len(rows) // _AT_ONCE
    groups = (coded.filter(pl.col("unit") % parts == at).group_by(keys) for at in range(parts))
    users = pl.concat(each.agg(sums).collect(engine="streaming") for each in groups)
    return users.with_columns(
        pl.when(pl.col("outcomes") > 0).then(total),
        moved=pl.col("arm").ne_missing(pl.col("last_arm")),
        arm=arms.gather(users["arm"]),
    ).drop("last_arm", "outcomes")


def _with_first_arms(
    users: pl.DataFrame, rows: pl.DataFrame, keys: list[str], ledger: Ledger
) -> pl.DataFrame:
    """For users who moved: the arm of their first batch, or of its first time. Null if two share it."""
    if not users["moved"].any():
        return users
    first = rows.drop_nulls("arm").join(users.filter("moved"), [*keys, "batch"], "semi")
    if "time" in rows.columns:
        tied = pl.col("arm").n_unique().over(keys) > 1
        first = first.with_columns(time=pl.when(tied).then(as_text(first["time"])))
        times = first["time"].drop_nulls().unique(maintain_order=True).to_list()
        order = batch_numbers(times, ledger.options.date_order, ordered=False)
        moment = pl.col("time").replace_strict(times, order, default=-1, return_dtype=pl.Int64)
        first = first.filter(moment == moment.min().over(keys))
    only_arm = pl.when(pl.col("arm").n_unique() == 1).then(pl.col("arm").first())
    users = users.join(first.group_by(keys).agg(first=only_arm), keys, how="left")
    return users.with_columns(arm=pl.when("moved").then("first").otherwise("arm")).drop("first")
