"""One metric's sums in a log's JSON.

An export of everything so far mostly repeats the one before. So a run of batches that stand as they did
in the last step with results is stored as its length alone.
"""

import math
from dataclasses import replace
from itertools import combinations_with_replacement, groupby, product
from typing import Any

import numpy as np

from distill.abtest.observed import Observed, Segments
from distill.base.arrays import Array, Floats
from distill.stats.cells import cell_name
from distill.stats.results import COVARIATE, DENOMINATOR, OUTCOME, ROWS, Results

UNCHANGED = "unchanged"
_LONG_RUN = 14  # batches. A shorter run is written out, for whoever reads the file.


def sums_document(results: Results, before: Results | None = None) -> dict[str, Any]:
    sums, products = _keys(results.variables, binary=results.binary)
    columns = {"count": results.count} | dict(zip(sums, results.sums, strict=True))
    columns |= {key: results.products[pair] for key, pair in products.items()}
    labels = results.strata or [None]
    batches: list[dict[str, Any]] = []
    for is_same, run in groupby(range(len(labels)), _as_before(results, before).__getitem__):
        places = list(run)
        if is_same and len(places) >= _LONG_RUN:
            batches.append({UNCHANGED: len(places)})
            continue
        for at in places:
            figures = {key: _plain(values[at]) for key, values in columns.items()}
            batches.append({"batch": labels[at], **figures})
    return {"arms": list(results.arms), "rate": results.binary, "batches": batches}


def as_one_table(segments: Segments) -> Observed:
    """With each segment's arms side by side, named as in `mobile / control`."""
    names = tuple(map(cell_name, product(segments.names, segments.sums.results.arms)))

    def side_by_side(values: Floats) -> Floats:
        return values.swapaxes(-2, -3).reshape(*values.shape[:-3], values.shape[-2], -1)

    return segments.sums.mapped(lambda results: replace(results.mapped(side_by_side), arms=names))


def as_segments(table: Observed, names: list[str], arms: tuple[str, ...]) -> Segments:
    """The inverse of `as_one_table`."""
    cells = tuple(map(cell_name, product(names, arms)))

    def apart(results: Results) -> Results:
        require(results.arms == cells)
        found = results.mapped(lambda x: x.reshape(*x.shape[:-1], len(names), -1).swapaxes(-2, -3))
        return replace(found, arms=arms)

    return Segments(tuple(names), table.mapped(apart))


def _plain(row: Floats) -> list[float | None]:
    values = (int(x) if x.is_integer() and abs(x) < 1e15 else x for x in row.tolist())
    return [None if math.isnan(x) else x for x in values]


def _as_before(results: Results, before: Results | None) -> list[bool]:
    """For each stratum, whether the one at its place in `before` is the same."""
    same = np.zeros(len(results.count), bool)
    if before and (before.arms, before.variables, before.binary) == (
        results.arms,
        results.variables,
        results.binary,
    ):
        pairs = [
            ours == theirs for ours, theirs in zip(results.strata, before.strata, strict=False)
        ]
        same[: len(pairs)] = pairs
        for name in ("count", "sums", "products"):
            ours, theirs = (getattr(x, name)[..., : len(pairs), :] for x in (results, before))
            alike = ((ours == theirs) | (np.isnan(ours) & np.isnan(theirs))).all(-1)
            same[: len(pairs)] &= alike.reshape(-1, len(pairs)).all(0) if pairs else True
    return same.tolist()


def _keys(
    variables: tuple[str, ...], *, binary: bool
) -> tuple[list[str], dict[str, tuple[int, int]]]:
    """The keys of each variable's sum, and of each pair's cross products. A rate needs no squares."""
    pairs = [*combinations_with_replacement(range(len(variables)), 2)][binary:]
    products = {f"{variables[i]}*{variables[j]}" if j else "squares": (i, j) for i, j in pairs}
    return ["total", *variables[1:]], products


def sums_in(document: dict[str, Any], before: Results | None) -> Results:
    """The inverse of `sums_document`. A damaged document raises one of Python's own errors."""
    written = [each for each in document["batches"] if UNCHANGED not in each]
    if len(written) == len(document["batches"]):
        return _written_out(document, written)
    if before is None:
        raise ValueError
    require([*before.arms] == document["arms"] and before.binary is document["rate"])
    both = before.followed_by(_written_out(document, written)) if written else before
    require(both.variables == before.variables and len(both.strata) == len(both.count))
    places: list[int] = []
    fresh = iter(range(len(before.strata), len(both.strata)))
    for each in document["batches"]:
        if UNCHANGED in each:
            require(
                type(each[UNCHANGED]) is int
                and 0 < each[UNCHANGED] <= len(before.strata) - len(places)
            )
        places += (
            range(len(places), len(places) + each[UNCHANGED])
            if UNCHANGED in each
            else [next(fresh)]
        )
    return both.in_strata(np.array(places))


def _written_out(document: dict[str, Any], batches: list[dict[str, Any]]) -> Results:
    arms, binary = tuple(document["arms"]), document["rate"]
    labels = tuple(each["batch"] for each in batches)
    labels = () if labels == (None,) else labels
    require_texts(*arms, *labels)
    require(len(set(arms)) == len(arms) > 0 and len(batches) > 0 and type(binary) is bool)

    def column(key: str) -> Array:
        return numbers_in([each[key] for each in batches], len(arms))

    variables = (OUTCOME, *(name for name in (DENOMINATOR, COVARIATE, ROWS) if name in batches[0]))
    keys, pairs = _keys(variables, binary=binary)
    count, sums = column("count"), np.array([*map(column, keys)])
    require(((count >= 0) & (count <= 1e15) & (np.abs(sums) < 1e116)).all())
    rate = Results.of(arms, count, sums[0], strata=labels)
    if not pairs:
        return rate
    products = np.tile(rate.products, (len(sums), len(sums), 1, 1))
    for key, (i, j) in pairs.items():
        products[i, j] = products[j, i] = column(key)
    require(not np.isinf(products).any())
    return replace(rate, sums=sums, products=products, binary=binary, variables=variables)


def numbers_in(rows: list[list[Any]], length: int) -> Floats:
    """A null becomes NaN."""
    require({type(x) for row in rows for x in row} <= {int, float, type(None)})
    found = np.array(rows, dtype=float)
    require(found.shape == (len(rows), length))
    return found


def require_texts(*values: Any) -> None:
    require({*map(type, values)} <= {str})


def require(holds: Any) -> None:
    if not holds:
        raise ValueError
