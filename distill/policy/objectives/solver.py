"""Online RHO: maximise the planning objective for each state, with no network."""

import torch
from torch import Tensor

from distill.policy.objectives.objective import final_spread, gain, gain_and_gradient
from distill.stats.ascent import ascend
from distill.stats.constraints import Constraints

_SEARCH_NODES = 20
_CHUNK_ARMS = 2048  # states x arms solved at once, so that the quadrature stays in cache
DECIDED = 1e-3  # a state is decided when the best gain is below this fraction of max sigma


def solve(
    mu: Tensor,
    sigma: Tensor,
    kappa: Tensor,
    *,
    also_from: Tensor | None = None,
    limits: Constraints | None = None,
    steps: int = 40,
) -> tuple[Tensor, Tensor]:
    """The best allocation found for each of [states, arms], and its gain, in float64.

    V is not concave: among many similar arms it pays to sample only a few. So the ascent starts
    from several supports, and from the allocation `also_from` when given.
    """
    size = max(1, _CHUNK_ARMS // mu.shape[-1])
    allocations, gains = [], []
    for first in range(0, len(mu), size):
        rows = slice(first, first + size)
        exact = mu[rows].double(), sigma[rows].double(), kappa[rows].double()
        state = _standardised(*exact)
        starts = _starts(*state)
        if also_from is not None:
            starts.append(also_from[rows].float())
        ends = torch.stack([_ascend(start, state, limits, steps) for start in starts]).double()
        ends /= ends.sum(-1, keepdim=True)
        best, which = torch.stack([gain(end, *exact) for end in ends]).max(0)
        allocations.append(ends[which, torch.arange(len(which))])
        gains.append(best)
    return torch.cat(allocations), torch.cat(gains)


def efficiency(
    allocation: Tensor, mu: Tensor, sigma: Tensor, kappa: Tensor, *, best: Tensor
) -> Tensor:
    """gain / best gain for each state, and NaN where the state is decided."""
    size = max(1, _CHUNK_ARMS // mu.shape[-1])
    chunks = zip(*(x.double().split(size) for x in (allocation, mu, sigma, kappa)), strict=True)
    achieved = torch.cat([gain(*chunk) for chunk in chunks])
    ratio = achieved / torch.maximum(best, achieved)
    return ratio.where(best > DECIDED * sigma.amax(-1), torch.nan)


def _standardised(mu: Tensor, sigma: Tensor, kappa: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The same problem, centred and scaled so that float32 is enough for the search."""
    scale = sigma.amax(-1, keepdim=True).clamp_min(1e-300)
    centred = ((mu - mu.amax(-1, keepdim=True)) / scale).clamp_min(-1e6)
    return centred.float(), (sigma / scale).float(), kappa.clamp_max(1e12).float()


def _starts(mu: Tensor, sigma: Tensor, kappa: Tensor) -> list[Tensor]:
    """A tilted even split, and the three best of many even splits over the most promising arms."""
    arms = mu.shape[-1]
    # Each support is a quarter larger than the last, up to the limit of 10,000 arms.
    sizes = sorted({min(arms, round(1.25**power)) for power in range(45)})
    candidates = []
    for size in sizes:
        v = final_spread(torch.full_like(mu, 1 / size), sigma, kappa)
        for optimism in (1.0, 3.0) if size <= 8 else (2.0,):
            rank = (mu + optimism * v).argsort(dim=-1, descending=True, stable=True).argsort(-1)
            # The tilt breaks ties; the floor lets an arm that was left out come back.
            weights = torch.where(rank < size, 1 - 0.1 * rank / size, 0.01 * size / arms)
            candidates.append(weights / weights.sum(-1, keepdim=True))
    gains = torch.stack([gain(each, mu, sigma, kappa, nodes=_SEARCH_NODES) for each in candidates])
    best = gains.topk(3, dim=0).indices
    return [*torch.stack(candidates)[best, torch.arange(len(mu))], candidates[-1]]


def _ascend(
    start: Tensor, state: tuple[Tensor, ...], limits: Constraints | None, steps: int
) -> Tensor:
    def evaluate(allocation: Tensor) -> tuple[Tensor, Tensor]:
        return gain_and_gradient(allocation, *state, nodes=_SEARCH_NODES)

    def project(weights: Tensor) -> Tensor:
        if limits is None:
            return weights / weights.sum(-1, keepdim=True)
        return torch.tensor(limits.project(weights.double().numpy())).float()

    floor = 0.0 if limits is None else torch.tensor(limits.floor).float()
    return ascend(project(start), evaluate, project, floor=floor, steps=steps, library=torch)[0]
