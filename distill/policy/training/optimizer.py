"""SOAP (Vyas et al., 2024, arXiv:2409.11321): Adam in the eigenbasis of the gradient's covariance.

The policy's matrices are tiny, so the rotations cost little, and they undo the poor conditioning
that otherwise holds efficiency back.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

_REFRESH = 20  # steps between eigendecompositions


class Soap(torch.optim.Optimizer):
    """SOAP with decoupled weight decay. A vector is treated as a matrix of one column."""

    def __init__(
        self,
        parameters: Iterable[Tensor],
        *,
        lr: float,
        weight_decay: float,
        betas: tuple[float, float] = (0.95, 0.99),
    ) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})
        self.betas = betas

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    gradient = weight.grad.view(len(weight), -1)
                    direction = _direction(gradient, self.state[weight], self.betas)
                    weight.mul_(1 - group["lr"] * group["weight_decay"])
                    weight.sub_(direction.view_as(weight), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], betas: tuple[float, float]) -> Tensor:
    if not state:
        state.update(step=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        state.update(rows=gradient @ gradient.T, columns=gradient.T @ gradient)
    first, second = betas
    state["rows"].addmm_(gradient, gradient.T, beta=second, alpha=1 - second)
    state["columns"].addmm_(gradient.T, gradient, beta=second, alpha=1 - second)
    if state["step"] % _REFRESH == 0:
        _refresh(state)
    state["step"] += 1
    left, right = state["left"], state["right"]
    state["mean"].lerp_(gradient, 1 - first)
    state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - second)
    scale = (state["square"] / (1 - second ** state["step"])).sqrt_().add_(1e-10)
    rotated = (left.T @ state["mean"] @ right).div_(scale).clamp_(-1, 1)
    return left @ rotated @ right.T


def _refresh(state: dict[str, Any]) -> None:
    """Find the new eigenbases, and carry Adam's second moments over to them."""
    sides = state["rows"], state["columns"]
    left, right = (torch.linalg.eigh(side.double()).eigenvectors.to(side) for side in sides)
    if "left" in state:
        overlap = (left.T @ state["left"]).square(), (state["right"].T @ right).square()
        state["square"] = overlap[0] @ state["square"] @ overlap[1]
    state.update(left=left, right=right)
