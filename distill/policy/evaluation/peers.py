"""What a policy's speed is measured against."""

import ctypes
from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files

import numpy as np
import torch

from distill.base.arrays import Floats
from distill.policy.objectives import online
from distill.runtime.native.toolchain import FAST, library
from distill.stats.belief import spread

NOISE, BUDGET, BATCH = 1.0, 1000, 100
_THOMPSON_DRAWS = 10_000
# The peer may reorder its arithmetic, which ours may not.
_PEER_FLAGS = (*FAST, "-ffinite-math-only", "-fassociative-math", "-fno-signed-zeros")


class _Problem(ctypes.Structure):
    _fields_ = (
        ("arms", ctypes.c_int),
        *((name, ctypes.c_void_p) for name in ("mu", "sigma", "kappa", "z", "shares")),
    )


def solve_by_autograd(mu: Floats, sigma: Floats) -> None:
    """The solver as the paper describes it, with autograd through the max."""
    means, deviations = torch.tensor(mu).float(), torch.tensor(sigma).float()
    kappa, z = BUDGET * deviations**2 / NOISE, online.sobol_normals(len(mu), 0).T.contiguous()
    logits = torch.randn(len(mu), requires_grad=True)
    adam = torch.optim.Adam([logits], lr=online.RATE, maximize=True)
    for _ in range(online.STEPS):
        adam.zero_grad()
        (means + spread(deviations, logits.softmax(0) * kappa) * z).max(1).values.mean().backward()
        adam.step()


def solve_tuned(mu: Floats, sigma: Floats, z: torch.Tensor | None) -> None:
    """The same solver with our hand-written gradient."""
    state = (torch.tensor(part[None]) for part in (mu, sigma, BUDGET * sigma**2 / NOISE))
    z = online.sobol_normals(len(mu), 0) if z is None else z
    online.online_rho(*state, z=z, rng=torch.Generator())


def thompson(mu: Floats, sigma: Floats) -> Floats:
    draws = mu + sigma * np.random.default_rng(0).standard_normal((_THOMPSON_DRAWS, len(mu)))
    return np.bincount(draws.argmax(1), minlength=len(mu)) / _THOMPSON_DRAWS


def compiled_solver(mu: Floats, sigma: Floats) -> tuple[Callable[[], object], Floats]:
    """A bare call of the solver in C, with its inputs and normals ready, and where it writes shares."""
    z = online.sobol_normals(len(mu), 0).numpy()
    arrays = [np.array(each, np.float32) for each in (mu, sigma, BUDGET * sigma**2 / NOISE, z, mu)]
    problem = _Problem(len(mu), *(each.ctypes.data for each in arrays))
    problem.arrays = arrays  # the structure holds bare addresses
    return partial(_compiled().solve, ctypes.byref(problem)), arrays[-1]  # type: ignore[return-value]


def multiply_adds() -> float:
    """Do as many as one core can, for about a millisecond, and say how many."""
    function = _compiled().multiply_adds
    function.restype = ctypes.c_double
    return function(200_000, (ctypes.c_float * 2)(0.5))


@cache
def _compiled() -> ctypes.CDLL:
    source = (files("distill.policy.evaluation") / "solver.c").read_text()
    return library({"solver.c": source}, _PEER_FLAGS)
