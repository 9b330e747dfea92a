"""Each unit's first exposure. It counts in that arm, whatever it saw later: intention to treat."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from distill.abtest.reading.cells.labels import Hashing
from distill.abtest.reading.cells.numbers import parse_numbers
from distill.abtest.reading.clock.columns import Fetched
from distill.abtest.reading.clock.windows import Windows
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.read.condensing import WORKERS
from distill.abtest.reading.read.ledger import Ledger
from distill.abtest.reading.read.stand_ins import without_stand_ins
from distill.abtest.reading.read.units import note_who_moved, note_who_was_tied
from distill.base.arrays import Array
from distill.errors import DistillError

_AT_ONCE = 250_000  # rows, so that their arrays stay in the cache


@dataclass(frozen=True)
class Exposed:
    """`rows` has part, row, arm and opens, and perhaps `ahead` and the exposures' other roles."""

    rows: pl.DataFrame
    ids: Array  # each unit's hash, in rising order
    firsts: Array  # and the position of its first exposure in `rows`
    names: dict[str, list[str]]  # by role, as those of `Fetched`

    def firsts_of(self, ids: pl.Series) -> pl.Series:
        """The position of each of these units' first exposure, or null for one that had none."""
        order = ids.arg_sort().to_numpy()  # a search in order is many times as quick
        wanted = ids.to_numpy()[order]
        at = self.ids.searchsorted(wanted).clip(0, len(self.ids) - 1)
        found = np.empty(len(ids), np.int64)
        found[order] = np.where(self.ids[at] == wanted, self.firsts[at].astype(np.int64), -1)
        return pl.Series(found).set(pl.Series(found < 0), None)


def first_exposures(
    parts: Sequence[Fetched], windows: Windows, ledger: Ledger, hashed: Hashing
) -> Exposed:
    name = parts[0].times.name
    names = {
        role: list(dict.fromkeys(each for part in parts for each in part.names[role]))
        for role in parts[0].names
    }
    frames = [
        _rows(part, number, names, windows, ledger.options) for number, part in enumerate(parts)
    ]
    rows = pl.concat(frames, how="diagonal", rechunk=len(frames) > 1)
    rows = without_stand_ins(rows, ledger, parts[0].columns["unit"], hashed)
    if any(rows[each].has_nulls() for each in ("unit", "arm", "opens")):
        rows = rows.filter(~pl.all_horizontal(pl.col("unit", "arm", "opens").is_null()))
        rows = ledger.without(rows, rows["arm"].is_null(), "blank arm")
        rows = ledger.without(rows, rows["unit"].is_null(), "blank unit", "with a blank unit")
        rows = ledger.without(rows, rows["opens"].is_null(), "blank time", "with a blank time")
    seen = pl.Series(windows.was_seen(rows["opens"].to_numpy()))
    if not seen.any():
        cause = "up to the time of the export" if len(rows) else "with an id, an arm and a time"
        raise DistillError(f"{name} has no exposure {cause}")
    rows = ledger.without(rows, ~seen, "after the export")

    order, ids = _in_order(rows["unit"].to_numpy())
    is_new, moved = np.concatenate([[True], ids[1:] != ids[:-1]]), 0
    if not is_new.all():
        opens, arm = rows["opens"].to_numpy(), rows["arm"].to_numpy()
        cuts = np.unique(ids.searchsorted(ids[::_AT_ONCE]))  # between units
        blocks = [slice(*ends) for ends in pairwise([*cuts, len(ids)])]
        with ThreadPoolExecutor(WORKERS) as pool:
            found = [
                *pool.map(lambda x: _firsts(is_new[x], opens[order[x]], arm[order[x]]), blocks)
            ]
        is_first = np.concatenate([each[0] for each in found])
        order, ids, moved = order[is_first], ids[is_first], sum(each[1] for each in found)
        note_who_was_tied(name, int(is_new.sum()) - len(ids), ledger)
        if not len(ids):
            raise DistillError(f"{name}: every id was first seen in several arms at once")
    note_who_moved(name, moved, len(ids), ledger)
    return Exposed(rows.drop("unit"), ids, order, names)


def _rows(
    part: Fetched, number: int, names: dict[str, list[str]], windows: Windows, options: ReadOptions
) -> pl.DataFrame:
    rows, ahead = part.rows, part.times.ahead
    for role, known in names.items() if number else ():
        position = {name: at for at, name in enumerate(known)}
        codes = pl.Series(role, [position[name] for name in part.names[role]], dtype=pl.Int32)
        rows = rows.with_columns(codes.cast(pl.Int16, strict=False).gather(rows[role]))
    if "covariate" in rows.columns:
        cells = {"covariate": rows["covariate"]}
        rows = rows.with_columns(
            **parse_numbers(part.profile.table, cells, rows["row"], options.decimal)
        )
    if windows.ahead is not None and ahead is not None:
        rows = rows.with_columns(ahead=ahead)
    rows = rows.with_columns(part=pl.lit(number, pl.UInt16), opens=windows.axis(part.times))
    return rows.with_columns(windows.opens(pl.col("opens")))


def _in_order(hashes: Array) -> tuple[Array, Array]:
    """The order that sorts them, and the sorted hashes. Equal ones keep their own order.

    Sorting values is far quicker than sorting positions. So each position takes the place of its hash's
    last bits, and the few hashes that differ in those alone are put right afterwards.
    """
    last_bits = np.uint64(2 ** len(hashes).bit_length() - 1)
    packed = hashes & ~last_bits
    packed |= np.arange(len(hashes), dtype=np.uint32)
    order, ids, middle = np.empty(len(hashes), np.uint32), packed, len(hashes) // 2
    packed.partition(middle)

    def unpack(half: slice) -> None:
        packed[half].sort()
        order[half] = np.bitwise_and(packed[half], last_bits, out=packed[half])
        np.take(hashes, order[half], out=ids[half], mode="clip")

    with ThreadPoolExecutor(WORKERS) as pool:
        list(pool.map(unpack, (slice(middle), slice(middle, None))))
    for first_bits in np.unique(ids[np.flatnonzero(ids[1:] < ids[:-1])] & ~last_bits):
        alike = slice(
            ids.searchsorted(first_bits), ids.searchsorted(first_bits | last_bits, "right")
        )
        mended = ids[alike].argsort(kind="stable")
        order[alike], ids[alike] = order[alike][mended], ids[alike][mended]
    return order, ids


def _firsts(is_new: Array, opens: Array, arm: Array) -> tuple[Array, int]:
    """For rows in order of their units: which are first exposures, and how many units changed arm.

    A unit whose first time has two arms gets none.
    """
    starts, owner = np.flatnonzero(is_new), is_new.cumsum() - 1
    earliest = np.flatnonzero(opens == np.minimum.reduceat(opens, starts)[owner])
    first = earliest[np.diff(owner[earliest], prepend=-1) > 0]
    other_arm = arm != arm[first][owner]
    tied, moved = np.zeros((2, len(starts)), bool)
    tied[owner[earliest[other_arm[earliest]]]] = True
    moved[owner[other_arm]] = True
    is_first = np.zeros(len(opens), bool)
    is_first[first[~tied]] = True
    return is_first, int((moved & ~tied).sum())
