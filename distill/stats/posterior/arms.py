"""Settle which arms there are, and in what order."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from distill.base.messages import opt
from distill.base.text import clean_name, listed
from distill.errors import DistillError
from distill.stats.experiment import MAX_ARMS, Experiment


class MissingArmError(DistillError):
    """The results lack an arm that was named, or have too few."""


def settle_arms(
    seen: Sequence[str], given: Sequence[str], added: Sequence[str], trained: Experiment | None
) -> list[str]:
    """`seen` are in the results, `given` come from --arms, and `trained` is a per-epoch export's."""
    arms, owner = [*(given or seen), *map(clean_name, added)], str(opt.arms)
    if trained and not _fits_any_names(trained, len(arms), ordered=bool(given)):
        if given and tuple(given) != trained.arms:
            raise DistillError(
                f"{opt.arms} must be the export's, in its order: {', '.join(trained.arms)}"
            )
        seen, arms, owner = arms, list(trained.arms), "the export"
    if unknown := set(seen) - set(arms):
        remedy = f"; if it is new, name it with {opt.add}" if owner == opt.arms else ""
        raise DistillError(
            f'the arm "{min(unknown)}" is unknown to {owner}, which has: {listed(arms)}{remedy}'
        )
    if not 2 <= len(arms) <= MAX_ARMS:
        raise MissingArmError(
            f"a split needs 2 to {MAX_ARMS:,} arms, and there are {len(arms):,}; see {opt.arm} and {opt.arms}"
        )
    name, times = Counter(arms).most_common(1)[0]
    if times > 1:
        raise DistillError(
            f'the arm "{name}" appears twice among the results, {opt.arms} and {opt.add}'
        )
    return arms


def _fits_any_names(trained: Experiment, arms: int, *, ordered: bool) -> bool:
    """An export whose arms were only counted does, if they are alike or the user gave their order."""
    counted = trained.arms == tuple(map(str, range(arms)))
    per_arm = (trained.prior_mean, trained.prior_std, trained.noise_variance)
    alike = all(np.ptp(values) == 0 for values in per_arm)
    return counted and (ordered or alike)


def known_arms(names: Iterable[str], arms: Sequence[str], option: str) -> list[str]:
    cleaned = [clean_name(str(name)) for name in names]
    if unknown := set(cleaned) - set(arms):
        raise MissingArmError(
            f'{option}: the arm "{min(unknown)}" is unknown; the arms are: {listed(arms)}'
        )
    return cleaned
