"""Fit a prior to past tests, save it, and open it again."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from distill.abtest.reading.archive import sound_tests
from distill.abtest.reading.options import ReadOptions
from distill.base.messages import opt
from distill.base.storage import read_json, readable_json, write_file
from distill.base.text import counted, quoted
from distill.errors import DistillError, warn
from distill.stats.posterior import saved_prior
from distill.stats.posterior.estimates import estimate
from distill.stats.posterior.priors import ArchivePrior
from distill.stats.spend import in_parts

_MOST_NAMED = 5  # tests that were left out, in warnings


@dataclass(frozen=True)
class Prior:
    """How much arms differed in past tests: a lognormal on the standard deviation of their means.

    That is measured as a part of the rate, or for amounts, of one unit's standard deviation.
    """

    outcome: str  # rates, amounts, or amounts per cost
    log_median: float
    log_width: float
    tests: int  # that it was fitted to
    left_out: dict[str, str]  # why, by test

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes."""
        heading = {"format": saved_prior.FORMAT, "format_version": saved_prior.FORMAT_VERSION}
        return heading | vars(self)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it as JSON, and say where."""
        if Path(path).suffix.lower() != ".json":
            raise DistillError(f"a prior is saved as JSON, so the name {path} must end in .json")
        if Path(path).exists():
            _require_an_old_prior(Path(path))
        write_file(Path(path), readable_json(self.to_dict()))
        return Path(path)

    def __str__(self) -> str:
        low, middle, high = (
            math.exp(self.log_median + z * self.log_width) for z in (-1.2816, 0, 1.2816)
        )
        whole = "the rate" if self.outcome == "rates" else "one unit's standard deviation"
        return (
            f"In {counted(self.tests, 'past test')}, arms typically differ by {100 * middle:.3g}% "
            f"of {whole}. In four tests of five, it is {100 * low:.3g}% to {100 * high:.3g}%."
        )


def _require_an_old_prior(path: Path) -> None:
    """Results and logs are JSON too."""
    try:
        is_a_prior = not path.stat().st_size or read_json(path).get("format") == saved_prior.FORMAT
    except (DistillError, AttributeError):
        is_a_prior = False
    if not is_a_prior:
        raise DistillError(f"{path} exists, and is no prior; choose another name")


def fit_prior(archive: Any, options: ReadOptions) -> Prior:
    """Each bad test is named in a warning, and left out."""
    past, left_out = sound_tests(archive, options.with_cost_as_count())
    for name, why in [*left_out.items()][:_MOST_NAMED]:
        warn(f"the past test {quoted(name)} was left out: {why}")
    if len(left_out) > _MOST_NAMED:
        warn(
            f"{counted(len(left_out) - _MOST_NAMED, 'more past test')} left out; the saved prior lists all"
        )
    past = [*map(in_parts, past)] if options.cost else past
    fitted = ArchivePrior.fit([*map(estimate, past)])
    outcome = saved_prior.outcome_of(past[0], per_cost=bool(options.cost))
    return Prior(outcome, fitted.log_median, fitted.log_width, len(past), left_out)


def prior_option(given: Any) -> dict[str, Any] | None:
    """A `Prior`, its path or its JSON, as the option holds it."""
    if given is None:
        return None
    is_a_path = isinstance(given, str | os.PathLike)
    document = read_json(Path(given)) if is_a_path else given
    document = document.to_dict() if isinstance(document, Prior) else document
    saved_prior.prior_in(document, str(given) if is_a_path else str(opt.prior))
    return {key: document[key] for key in saved_prior.KEYS}


def with_an_archives_prior(
    given: Mapping[str, Any], archive: Any, reading: ReadOptions
) -> dict[str, Any]:
    """The options with a prior fitted now. The archive has the results' columns, but not their times."""
    if archive is None:
        return dict(given)
    for name in ("prior", "prior_std"):
        if given.get(name) is not None:
            raise DistillError(f"give {opt[name]} or {opt.archive}, not both")
    whole = replace(reading, where=None, batch=None, cumulative=False, sheet=None, covariate=None)
    whole = replace(whole, window=None, as_of=None, segment=None)
    return {**given, "prior": prior_option(fit_prior(archive, whole))}
