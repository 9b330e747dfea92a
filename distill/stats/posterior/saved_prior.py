"""The JSON of a prior that was fitted to past tests. A file and a log hold the same.

It has `format`, `format_version`, the `outcome`, the `log_median` and `log_width` of the lognormal
prior on how far arms differ, the number of `tests`, and those `left_out`. A prior of rates serves
only rates.
"""

from collections.abc import Mapping
from typing import Any

from distill.base.kinds import is_number
from distill.base.versions import readable_version
from distill.errors import DistillError
from distill.stats.posterior.priors import ArchivePrior
from distill.stats.results import Results

FORMAT, FORMAT_VERSION = "distill prior", 1
_OUTCOMES = ("rates", "amounts", "amounts per cost")
_RANGES = {"log_median": (-30, 30), "log_width": (0.01, 5)}
KEYS = ("format", "format_version", "outcome", *_RANGES)  # all that the advice needs


def outcome_of(results: Results, *, per_cost: bool) -> str:
    """Arms' differences are measured in the rate itself, or else in one unit's standard deviation."""
    return _OUTCOMES[0 if results.binary else 1 + per_cost]


def prior_in(document: Any, name: str = "the prior") -> ArchivePrior:
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise DistillError(f"{name} is not a prior that `distill prior` saved")
    version = readable_version(name, document, FORMAT_VERSION)
    is_sound = {"format_version": type(version) is int and version > 0}
    is_sound["outcome"] = document.get("outcome") in _OUTCOMES
    for key, (least, most) in _RANGES.items():
        is_sound[key] = is_number(document.get(key)) and least <= document[key] <= most
    for key in (key for key, sound in is_sound.items() if not sound):
        raise DistillError(f"{name} is damaged: its {key} is missing or out of range")
    return ArchivePrior(document["log_median"], document["log_width"])


def require_the_same_outcome(document: Mapping[str, Any], outcome: str) -> None:
    if document["outcome"] != outcome:
        raise DistillError(
            f"the past tests of the prior hold {document['outcome']}, and the results hold {outcome}"
        )
