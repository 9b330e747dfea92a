"""The two kinds of policy: one for any experiment, and one for each epoch of a single experiment."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from distill.base.arrays import Floats
from distill.errors import DistillError, OutOfRangeWarning, warn
from distill.runtime.engine import Engine, EngineName, Onnxruntime, Ranges
from distill.runtime.manifest import Manifest, read_manifest
from distill.runtime.model import Model
from distill.stats.belief import narrowed
from distill.stats.experiment import Experiment
from distill.stats.goals.base import STANDING

ShippedName = Literal["lookahead", "rho", "earn", "top", "confirm", "pick"]
SHIPPED: tuple[str, ...] = get_args(ShippedName)
_FIRST_FORMAT = {
    "earn": 2,
    "top": 2,
    "confirm": 3,
    "pick": 4,
}  # the export format that each came with

# Training draws up to about 7 times the planned traffic, and priors a few times too wide. A state
# is far from those when it lies beyond these multiples.
_MOST_TRAFFIC, _WIDEST_SIGMA, _FARTHEST_MU = 20, 5, 20


class _LoadedPolicy:
    """A pickle holds the export's content, so it opens where the export's folder does not exist."""

    def __init__(self, manifest: Manifest, engine: EngineName) -> None:
        self.name = manifest.name
        self.objective = manifest.objective
        self.manifest = manifest.document
        self.goal_spec = manifest.goal_spec
        self.engine = engine
        self.hash = hashlib.sha256(b"".join(manifest.models)).hexdigest()
        self._arguments = manifest, engine
        self._standing_inputs = self.goal_spec.standing

    def __reduce__(self) -> tuple[Any, ...]:
        return _opened, self._arguments

    @property
    def advice_path(self) -> Path:
        """The ONNX file that takes counts, and gives the split and the beliefs."""
        return self._arguments[0].advice()[0]

    def _standing(self, *values: ArrayLike | None) -> tuple[ArrayLike | None, ...]:
        """Of the inputs in `STANDING`, those that the goal takes."""
        needed = self._standing_inputs
        for name, value in zip(STANDING, values, strict=True):
            if value is None and name in needed:
                raise DistillError(
                    f"the {self.name} policy needs {', '.join(needed)}; {name} is missing"
                )
            if value is not None and name not in needed:
                raise DistillError(
                    f'the {self.name} policy takes no {name}; load "confirm" for that'
                )
        return tuple(value for value in values if value is not None)


class GeneralPolicy(_LoadedPolicy):
    """A policy for any number of arms, horizon and units. `path` is its ONNX file."""

    def __init__(self, manifest: Manifest, engine: EngineName = "onnxruntime") -> None:
        super().__init__(manifest, engine)
        self.path = manifest.paths[0]
        self._inputs = manifest.inputs
        self._model = Model(_engines(manifest, engine)[0])
        self._needs_batch = "batch_size" in self._inputs
        self._needs_goal = self._inputs[-1] in ("units_after", "top")

    def allocate(
        self,
        mu: ArrayLike,
        sigma: ArrayLike,
        noise_variance: ArrayLike,
        budget: ArrayLike,
        batch_size: ArrayLike | None = None,
        units_after: ArrayLike | None = None,
        top: ArrayLike | None = None,
        control: ArrayLike | None = None,
        score: ArrayLike | None = None,
        unspent: ArrayLike | None = None,
        last_share: ArrayLike | None = None,
        critical: ArrayLike | None = None,
    ) -> Floats:
        """Each arm's share of the next batch, in the shape of `mu`: [arms] or [states, arms].

        `noise_variance` is the variance of one unit's outcome, for all arms or for each. `budget`
        counts the units left, the next batch included; `batch_size` counts that batch alone.
        A policy for earnings takes `units_after`, the units that will get the final pick (0 by
        default). One for a shortlist needs `top`, the list's length.

        One for the goal `pick` needs each arm's `last_share`. One that confirms a winner needs that
        too, and the `control`'s position, each arm's evidence `score`, the part of that score's
        variance that is `unspent`, and the `critical` score that confirms an arm at the planned end.
        """
        values: tuple[Any, ...]
        if not self._needs_batch:
            values = (mu, sigma, noise_variance, budget)
        elif batch_size is not None:
            values = (mu, sigma, noise_variance, budget, batch_size)
        else:
            needed = "batch_size, the units in the next batch"
            raise DistillError(f"the {self.name} policy needs {needed}")
        if self._needs_goal or units_after is not None or top is not None:
            values += (self._goal_input(units_after, top),)
        if self._standing_inputs or not (
            control is score is unspent is last_share is critical is None
        ):
            values += self._standing(control, score, unspent, last_share, critical)
        return self._model.run(values)

    def _goal_input(self, units_after: ArrayLike | None, top: ArrayLike | None) -> ArrayLike:
        if units_after is not None and "units_after" not in self._inputs:
            raise DistillError(f'the {self.name} policy takes no units_after; load "earn" for that')
        if top is not None and "top" not in self._inputs:
            raise DistillError(f'the {self.name} policy takes no top; load "top" for a shortlist')
        if "units_after" in self._inputs:
            return 0 if units_after is None else units_after
        if top is None:
            raise DistillError(f"the {self.name} policy needs top, the length of the shortlist")
        return top


class EpochPolicy(_LoadedPolicy):
    """A trained export: a model for each epoch of one experiment. `arms` gives their order."""

    def __init__(
        self, manifest: Manifest, experiment: Experiment, engine: EngineName = "onnxruntime"
    ) -> None:
        super().__init__(manifest, engine)
        self.arms = experiment.arms
        self.epochs = experiment.epochs
        self.experiment = experiment
        self.limits = manifest.limits
        self._ranges = _trained_ranges(experiment)
        self._models = [
            Model(each, len(self.arms), usual=self._ranges, on_checked=self._warn_if_far)
            for each in _engines(manifest, engine)
        ]

    def allocate(
        self,
        mu: ArrayLike,
        sigma: ArrayLike,
        epoch: int,
        control: ArrayLike | None = None,
        score: ArrayLike | None = None,
        unspent: ArrayLike | None = None,
        last_share: ArrayLike | None = None,
        critical: ArrayLike | None = None,
    ) -> Floats:
        """Each arm's share of batch `epoch` (the first is 0), in the shape of `mu`.

        The other arguments are for the goals `pick` and `confirm`, as in `GeneralPolicy.allocate`.
        """
        if type(epoch) is not int or not 0 <= epoch < self.epochs:
            epoch = self.checked_epoch(epoch)
        if self._standing_inputs or not (
            control is score is unspent is last_share is critical is None
        ):
            standing = self._standing(control, score, unspent, last_share, critical)
            return self._models[epoch].run((mu, sigma, *standing))
        return self._models[epoch].run((mu, sigma))

    def checked_epoch(self, epoch: object) -> int:
        whole = isinstance(epoch, int | np.integer) and not isinstance(epoch, bool)
        if not whole or epoch not in range(self.epochs):
            raise DistillError(
                f'epoch {epoch!r} is unknown: "{self.name}" has epochs 0 to {self.epochs - 1}'
            )
        return range(self.epochs).index(epoch)  # type: ignore[arg-type]

    def _warn_if_far(self, state: dict[str, Floats]) -> None:
        for name, (low, high) in self._ranges.items():
            values = state[name]
            outside = (values < low) | (values > high)
            if outside.any():
                index = np.unravel_index(outside.argmax(), outside.shape)
                arm = index[-1]
                warn(
                    f'{name} = {values[index]:.3g} for arm "{self.arms[arm]}" is far outside what '
                    f'"{self.name}" was trained on ({low[arm]:.3g} to {high[arm]:.3g}); check the '
                    "units, or use a shipped policy",
                    OutOfRangeWarning,
                    stacklevel=5,
                )
                return


Policy = GeneralPolicy | EpochPolicy


def _engines(manifest: Manifest, name: EngineName) -> Sequence[Engine]:
    if name == "native":
        from distill.runtime.native.engine import native_engines

        return native_engines(manifest)
    files = zip(manifest.models, manifest.paths, strict=True)
    return [Onnxruntime(content, str(path), manifest.inputs) for content, path in files]


def _trained_ranges(experiment: Experiment) -> Ranges:
    mean, std = experiment.prior_mean, experiment.prior_std
    information = _MOST_TRAFFIC * experiment.budget(0) * std**2 / experiment.noise_variance
    far = _FARTHEST_MU * std.max()
    sigma = narrowed(std, information) / 2, _WIDEST_SIGMA * std
    return {"sigma": sigma, "mu": (mean - far, mean + far)}


def export_folder(source: str | os.PathLike[str], *, shipped: bool = False) -> Path:
    """Where a shipped policy or an export lives. A folder that is named `rho` is `./rho`.

    An export that is older than the shipped policy of its name can still be opened by that name.
    """
    if source not in SHIPPED:
        return Path(source)
    if not shipped and _is_older(Path(source), _FIRST_FORMAT.get(str(source), 0)):
        return Path(source)
    return Path(__file__).with_name("shipped") / str(source)


def _is_older(folder: Path, version: int) -> bool:
    try:
        return version > 1 and read_manifest(folder).document["format_version"] < version
    except DistillError:
        return False


@overload
def load(source: ShippedName = ..., *, engine: EngineName = ...) -> GeneralPolicy: ...
@overload
def load(source: str | os.PathLike[str], *, engine: EngineName = ...) -> Policy: ...
def load(
    source: str | os.PathLike[str] = "lookahead", *, engine: EngineName = "onnxruntime"
) -> Policy:
    """Open a shipped policy by its name, or an export's folder.

    The names are "lookahead", "rho", "earn", "top", "confirm" and "pick".
    The result is a `GeneralPolicy` or an `EpochPolicy`, as the export's manifest says.
    """
    if engine not in get_args(EngineName):
        raise DistillError(f'the engine is "onnxruntime" or "native", not {engine!r}')
    return _opened(find_manifest(source), engine)


def find_manifest(source: str | os.PathLike[str]) -> Manifest:
    folder = export_folder(source)
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise DistillError(
            f"{source} is neither an export's folder nor a shipped policy ({', '.join(SHIPPED)})"
        )
    return read_manifest(folder)


def _opened(manifest: Manifest, engine: EngineName) -> Policy:
    if manifest.experiment is None:
        return GeneralPolicy(manifest, engine)
    return EpochPolicy(manifest, manifest.experiment, engine)
