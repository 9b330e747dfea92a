"""Each stand-in gives what numpy gives."""

import numpy as np
import pytest
import torch

from distill.base.arrays import positions, ratio, surely_none, width
from distill.policy.export.nodes import Graph
from distill.policy.export.recorded import AXES, Recorded
from distill.policy.stand_ins.in_torch import InTorch
from distill.runtime.engine import session_for
from distill.stats.evidence.boundary import AlphaSpendingBoundary
from distill.stats.maximum import FIXED, expected_maximum
from distill.stats.posterior.baseline import arm_effects
from distill.stats.results import Results

GRID = np.linspace(0, 4, 9)
CALLS = {
    "masks": lambda x: np.where(((x > 1) & ~(x >= 4)) | (x == 0), x != 2, 7 - x),
    "tiny": lambda x: np.log(x + 1e-200),
    "ratio": lambda x: ratio(x.sum(-1, keepdims=True), x),
    "powers": lambda x: (x + 1) ** -0.5 + x**4 + (x + 1) ** 0.2 + 2**x,
    "hyperbolic": lambda x: np.arcsinh(x) + np.sinh(x) - np.cosh(x) + np.log1p(x),
    "rounding": lambda x: (x * 0.3).round() + x // 2 + x.clip(1, 3),
    "reductions": lambda x: x.max((-2, -1))[:, None] - x.min(1) * x.mean(-2) + x.any(-2),
    "all": lambda x: 1.0 * (x < 5).all(-1, keepdims=True),
    "reversed": lambda x: np.logical_and.accumulate((x > 0)[..., ::-1, :], -2) * x.cumsum(-1),
    "ends": lambda x: x[..., -1, :] - x[..., :1, :][..., 0, :] + x[..., 0][:, :1],
    "leading axes": lambda x: (x[None, None] * x[None][:, None])[0, 0],
    "new axes": lambda x: np.expand_dims(x.sum((1, 2)), (-2, -1)) * np.full_like(x, 3),
    "positions": lambda x: positions(x) / width(x),
    "sorted": lambda x: np.take_along_axis(
        np.sort(x.sum(1)), (x >= 0).all(1).sum(-1, keepdims=True) // 2, -1
    ),
    "product": lambda x: x @ x.swapaxes(-1, -2) @ x,
    "interpolated": lambda x: np.interp(x * 1.1 - 0.5, GRID, GRID**2),
}


def in_torch(call, values):
    return call(InTorch(torch.tensor(values))).tensor.numpy()


def in_onnx(call, values):
    graph = Graph(np.float64, None)
    found = call(Recorded(graph, "count", AXES))
    model = graph.model("test", {"count": AXES}, {"found": found.shape}, {"found": found.name})
    return session_for(model.SerializeToString(), "test").run(None, {"count": values})[0]


both = pytest.mark.parametrize("run", [in_torch, in_onnx])


@both
@pytest.mark.parametrize("name", CALLS)
def test_numpys_calls_give_numpys_answers(run, name):
    for shape in ((2, 3, 4), (1, 1, 1), (3, 3, 3)):
        values = np.random.default_rng(0).integers(0, 5, shape).astype(float)
        np.testing.assert_allclose(run(CALLS[name], values), CALLS[name](values), atol=1e-12)


@both
def test_what_a_stand_in_cannot_do_is_an_error(run):
    for call in (np.asarray, np.median, np.tanh, lambda x: x if x > 0 else -x):
        with pytest.raises((TypeError, KeyError)):
            run(call, np.ones((1, 1, 1)))


def test_only_a_graph_is_never_sure():
    assert surely_none(InTorch(torch.zeros(2)))
    assert not surely_none(Recorded(Graph(np.float64, None), "count", AXES) * 0)


@both
def test_squaring_fits_the_baseline_as_the_svd_does_even_for_arms_that_are_not_linked(run):
    rng = np.random.default_rng(0)
    count = rng.integers(1, 10**4, (300, 6, 5)) * (rng.random((300, 6, 5)) < 0.35) * 1.0

    def fit(x, part):
        total = x * np.log(2 + x)
        return arm_effects(Results((), x, total[None], total[None, None], False), x)[part]

    for part in (0, 1):
        np.testing.assert_allclose(
            run(lambda x, i=part: fit(x, i), count), fit(count, part), rtol=1e-6
        )


@both
@pytest.mark.parametrize("arms", [1, 2, 10, 100])
def test_fixed_nodes_find_the_largest_of_wide_and_narrow_arms(run, arms):
    rng = np.random.default_rng(arms)
    sigma = rng.lognormal(0, rng.uniform(0, 2, (200, 1)), (200, arms))
    cells = np.stack([sigma * rng.normal(size=sigma.shape), sigma], 1)
    exact = expected_maximum(cells[:, 0], sigma)

    def found(x):
        return expected_maximum(x[:, 0], x[:, -1], FIXED)

    np.testing.assert_allclose(
        run(lambda x: found(x).probability, cells), exact.probability, atol=2e-3
    )
    gain = run(lambda x: found(x).gain, cells)
    assert (np.abs(gain - exact.gain) <= 1e-3 * sigma.max(1)).all()


@both
def test_the_boundarys_table_is_close_to_its_formula(run):
    levels = np.geomspace(1e-13, 0.4, 40)
    found = run(lambda x: AlphaSpendingBoundary(x).on_the_way(0.5), levels[:, None, None])
    exact = [AlphaSpendingBoundary(level).on_the_way(0.5) for level in levels.tolist()]
    np.testing.assert_allclose(found.ravel(), exact, atol=1e-4)
