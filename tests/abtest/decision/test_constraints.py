import numpy as np
import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st

import distill
from distill import DistillError
from distill.policy.objectives.objective import gain, gain_and_gradient
from distill.policy.training.unseen import thompson_states
from distill.stats.constraints import Constraints

STATE = {
    "mu": [0, 0.1, -3],
    "sigma": [1, 1, 1],
    "noise_variance": 1,
    "batch_size": 100,
    "batches_left": 2,
}


def constrained_optimum(floor, fixed, state, rng):
    """Adam from 24 random starts, on the share that the constraints leave free."""
    floor, state = torch.tensor(floor), [part.expand(24, -1) for part in state]
    logits = torch.tensor(2 * rng.normal(size=(24, len(floor))), requires_grad=True)
    adam = torch.optim.Adam([logits], lr=0.3, maximize=True, eps=1e-14)
    for _ in range(80):
        adam.zero_grad()
        shares = floor + (1 - floor.sum()) * logits.masked_fill(
            torch.tensor(fixed), -torch.inf
        ).softmax(-1)
        value, slope = gain_and_gradient(shares.detach(), *state, nodes=20)
        shares.backward(slope)
        adam.step()
    return value.max().item()


@pytest.mark.parametrize("policy", ["rho", "lookahead"])
@pytest.mark.parametrize(("min_share", "control"), [(0.05, None), (0, 0.3), (0.02, 0.5)])
def test_constraints_lose_little_against_a_constrained_solve(policy, min_share, control):
    rng, losses = np.random.default_rng(0), []
    for arms in (3, 6, 10):
        for mu, sigma, kappa, _ in zip(*thompson_states(rng, 12, arms), strict=True):
            fixed = (np.arange(arms) == 0) & (control is not None)
            floor = np.where(fixed, control or 0.0, min_share)
            advice = distill.advise(
                policy=policy,
                mu=mu,
                sigma=sigma,
                noise_variance=4000 * sigma**2 / kappa,
                batch_size=1000,
                batches_left=4,
                keep_testing=True,
                min_share=min_share,
                fix={"0": control} if control else None,
            )
            shares = np.array([arm.allocation for arm in advice.arms])
            assert (shares >= floor - 1e-12).all()
            assert shares[fixed] == pytest.approx(floor[fixed])
            state = [torch.tensor(part[None]) for part in (mu, sigma, kappa)]
            if (best := constrained_optimum(floor, fixed, state, rng)) > 1e-3 * sigma.max():
                losses.append(1 - gain(torch.tensor(shares[None]), *state).item() / best)
    print(
        f"lost by {policy}, {min_share=}, {control=}: "
        f"mean {np.mean(losses):.2%}, most {max(losses):.2%}, of {len(losses)}"
    )
    assert np.mean(losses) < 0.01
    assert max(losses) < 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_share": 0.4}, "impossible"),
        ({"fix": {"0": 0.7, "1": 0.4}}, "impossible"),
        ({"fix": {"0": 0.2, "1": 0.2}, "retire": ["2"]}, "sum to 0.4, not 1"),
        ({"fix": {"0": 0.01}, "min_share": 0.1}, "below min_share"),
        ({"fix": {"0": 0.5}, "retire": ["0"]}, "both retired and fixed"),
        ({"fix": {"typo": 0.5}}, '"typo" is unknown'),
        ({"min_share": float("nan")}, "from 0 to 1"),
    ],
)
def test_impossible_constraints_are_refused(options, message):
    with pytest.raises(DistillError, match=message):
        distill.advise(**STATE, **options)


@given(
    st.lists(st.floats(0, 1), min_size=2, max_size=40),
    st.floats(0, 1),
    st.none() | st.floats(0, 1),
    st.integers(1, 100_000),
)
def test_rounding_keeps_the_sum_and_the_floors(weights, tightness, control, total):
    names = list(map(str, range(len(weights))))
    floor = tightness * (1 - (control or 0)) / len(weights)
    assume(not control or control >= floor)
    limits = Constraints.create(names, floor, {} if control is None else {"0": control}, [])
    shares = limits.project(np.array(weights))
    units, kept = limits.whole(shares, total)
    assert shares.sum() == pytest.approx(1)
    assert units.sum() == total
    assert (units >= 0).all()
    assert not kept or (units[~limits.fixed] >= floor * total - 1e-6).all()
    assert control is None or abs(units[0] - control * total) <= 1
    assert floor > 0 or (abs(units - shares * total) < 1.5).all()
