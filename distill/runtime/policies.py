"""The two kinds of policy: one for any experiment, and one for each epoch of a single experiment."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distill.errors import DistillError, OutOfRangeWarning, warn
from distill.experiment.belief import Floats, narrowed
from distill.experiment.description import Experiment
from distill.runtime.manifest import Manifest, read_manifest
from distill.runtime.model import Model

SHIPPED = ("lookahead", "rho")
EPOCH_INPUTS = ("mu", "sigma")
GENERAL_INPUTS = {
    "rho": (*EPOCH_INPUTS, "noise_variance", "budget"),
    "lookahead": (*EPOCH_INPUTS, "noise_variance", "budget", "batch_size"),
}


class GeneralPolicy:
    """A policy for any number of arms, horizon and units. `path` is its ONNX file."""

    def __init__(self, manifest: Manifest) -> None:
        self.name = manifest.name
        self.objective = manifest.objective
        self.manifest = manifest.document
        self.path = manifest.paths[0]
        self._model = Model(
            manifest.models[0], str(self.path), GENERAL_INPUTS[self.objective], None
        )

    def allocate(
        self,
        mu: ArrayLike,
        sigma: ArrayLike,
        noise_variance: ArrayLike,
        budget: ArrayLike,
        batch_size: ArrayLike | None = None,
    ) -> Floats:
        """Each arm's share of the next batch, in the shape of `mu`: [arms] or [states, arms].

        `noise_variance` is the variance of one unit's outcome, for all arms or for each. `budget`
        counts the units left, the next batch included; `batch_size` counts that batch alone.
        """
        if self.objective == "rho":
            return self._model.run((mu, sigma, noise_variance, budget))
        if batch_size is None:
            raise DistillError(
                f"the {self.name} policy needs batch_size, the units in the next batch"
            )
        return self._model.run((mu, sigma, noise_variance, budget, batch_size))


class EpochPolicy:
    """A trained export: a model for each epoch of one experiment. `arms` gives their order."""

    def __init__(self, manifest: Manifest, experiment: Experiment) -> None:
        self.name = manifest.name
        self.objective = manifest.objective
        self.manifest = manifest.document
        self.arms = experiment.arms
        self.epochs = experiment.epochs
        self.experiment = experiment
        self._models = [
            Model(content, str(path), EPOCH_INPUTS, len(self.arms))
            for path, content in zip(manifest.paths, manifest.models, strict=True)
        ]
        # Training draws up to about 7 times the planned traffic, and priors a few times too wide.
        information = (
            20 * experiment.budget(0) * experiment.prior_std**2 / experiment.noise_variance
        )
        far = 20 * experiment.prior_std.max()
        self._ranges = {
            "sigma": (narrowed(experiment.prior_std, information) / 2, 5 * experiment.prior_std),
            "mu": (experiment.prior_mean - far, experiment.prior_mean + far),
        }

    def allocate(self, mu: ArrayLike, sigma: ArrayLike, epoch: int) -> Floats:
        """Each arm's share of batch `epoch` (the first is 0), in the shape of `mu`."""
        allocation = self._models[self.checked_epoch(epoch)].run((mu, sigma))
        self._warn_if_far(sigma=sigma, mu=mu)
        return allocation

    def checked_epoch(self, epoch: object) -> int:
        whole = isinstance(epoch, int | np.integer) and not isinstance(epoch, bool)
        if not whole or epoch not in range(self.epochs):
            raise DistillError(
                f'epoch {epoch!r} is unknown: "{self.name}" has epochs 0 to {self.epochs - 1}'
            )
        return range(self.epochs).index(epoch)  # type: ignore[arg-type]

    def _warn_if_far(self, **state: ArrayLike) -> None:
        for name, (low, high) in self._ranges.items():
            values = np.asarray(state[name], dtype=np.float64)
            outside = (values < low) | (values > high)
            if outside.any():
                index = np.unravel_index(outside.argmax(), outside.shape)
                arm = index[-1]
                warn(
                    f'{name} = {values[index]:.3g} for arm "{self.arms[arm]}" is far outside what '
                    f'"{self.name}" was trained on ({low[arm]:.3g} to {high[arm]:.3g}); check the '
                    "units, or use a shipped policy",
                    OutOfRangeWarning,
                    stacklevel=4,
                )
                return


Policy = GeneralPolicy | EpochPolicy


def export_folder(source: str | os.PathLike[str]) -> Path:
    """Where a shipped policy or an export lives. A folder that is named `rho` is `./rho`."""
    return Path(__file__).with_name("shipped") / str(source) if source in SHIPPED else Path(source)


def load(source: str | os.PathLike[str] = "lookahead") -> Any:
    """Open the shipped policy "lookahead" or "rho", or the folder of an export.

    The result is a `GeneralPolicy` or an `EpochPolicy`, as the export's manifest says.
    """
    folder = export_folder(source)
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise DistillError(
            f"{source} is neither an export's folder nor a shipped policy ({', '.join(SHIPPED)})"
        )
    manifest = read_manifest(folder)
    if manifest.experiment is None:
        return GeneralPolicy(manifest)
    return EpochPolicy(manifest, manifest.experiment)
