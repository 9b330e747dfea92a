import hashlib
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distill
from distill import DistillError
from distill.policy.training.unseen import thompson_states
from distill.runtime.native.reader import read_graph

TOLD = {"lookahead": {}, "earn": {"units_after": 500}, "top": {"top": 1}}


@pytest.fixture(scope="module")
def engines():
    """Loading holds each to its manifest's reference vectors."""
    return {name: (distill.load(name, engine="native"), distill.load(name)) for name in TOLD}


@pytest.mark.parametrize("name", TOLD)
def test_the_engines_agree_on_ties_at_any_number_of_arms(engines, name):
    for arms in (*range(2, 20), 63, 64, 65, 200, 1000):
        mu, sigma, kappa, _ = thompson_states(np.random.default_rng(arms), 8, arms)
        mu[0], sigma[0], kappa[0] = 1, 1, 30
        mu[1], sigma[1], kappa[1] = np.arange(arms) % 3, 1, 30
        state = {
            "mu": mu,
            "sigma": sigma,
            "noise_variance": 100 * sigma**2 / kappa,
            "budget": 100,
            "batch_size": 25,
        }
        told = {"top": arms // 2} if name == "top" else TOLD[name]
        ours, theirs = (policy.allocate(**state, **told) for policy in engines[name])
        np.testing.assert_allclose(ours, theirs, atol=3e-5)


def test_the_engines_agree_on_confirm():
    policies = distill.load("confirm", engine="native"), distill.load("confirm")
    for arms in (2, 3, 17, 200):
        rng = np.random.default_rng(arms)
        mu, sigma, kappa, _ = thompson_states(rng, 8, arms)
        standing = {
            "control": rng.integers(0, arms, 8),
            "score": rng.normal(size=mu.shape),
            "unspent": rng.random(mu.shape),
            "last_share": rng.dirichlet(np.ones(arms), 8),
            "critical": 2.2,
        }
        state = mu, sigma, 100 * sigma**2 / kappa, 100, 25
        np.testing.assert_allclose(*(p.allocate(*state, **standing) for p in policies), atol=3e-5)


POSITIVE = st.floats(min_value=0, exclude_min=True, allow_infinity=False)
ARM = st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.just(0.0) | POSITIVE, POSITIVE)


@given(st.lists(ARM, min_size=2, max_size=6), POSITIVE, POSITIVE, st.sampled_from(sorted(TOLD)))
def test_the_engines_agree_on_extreme_states(engines, arms, first, second, name):
    state = (*np.array(arms).T, max(first, second), min(first, second))
    ours, theirs = (policy.allocate(*state, **TOLD[name]) for policy in engines[name])
    assert ours.sum() == pytest.approx(1)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize(
    "change",
    [{"mu": [0, np.nan]}, {"sigma": [1, -1]}, {"batch_size": 11}, {"top": 2}, {"top": 0.5}],
)
def test_the_errors_are_the_same(engines, change):
    state = {
        "mu": [0, 1],
        "sigma": [1, 1],
        "noise_variance": 1,
        "budget": 10,
        "batch_size": 5,
        "top": 1,
    }
    messages = []
    for policy in engines["top"]:
        with pytest.raises(DistillError) as refusal:
            policy.allocate(**state | change)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


def test_threads_share_a_policy_and_it_can_be_pickled(engines):
    policy, mu = engines["lookahead"][0], np.random.default_rng(0).normal(size=(2000, 7))
    with ThreadPoolExecutor(4) as pool:
        singles = list(pool.map(lambda row: policy.allocate(row, np.ones(7), 1.0, 10, 5), mu))
    copy = pickle.loads(pickle.dumps(policy))
    assert copy.engine == "native"
    np.testing.assert_array_equal(singles, copy.allocate(mu, np.ones_like(mu), 1, 10, 5))


@pytest.mark.parametrize(
    "folder", ["format-1/export/tiny", "format-2/export/tiny", "format-3/export/tiny"]
)
def test_stored_exports_compile_and_keep_their_warning(root, folder):
    ours, theirs = (
        distill.load(root / "tests/fixtures" / folder, engine=e) for e in ("native", "onnxruntime")
    )
    for epoch in range(2):
        state = [0.1, 0.12, 0.11], [0.01, 0.02, 0.015], epoch
        np.testing.assert_allclose(ours.allocate(*state), theirs.allocate(*state), atol=1e-5)
    with pytest.warns(distill.OutOfRangeWarning):
        ours.allocate([0.1] * 3, [0.02, 2, 0.02], 0)


def test_the_cache_is_used_and_mended_and_a_missing_compiler_is_named(
    export, tmp_path, monkeypatch
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)
    (export / "policy.so").write_text("never loaded")
    with monkeypatch.context() as without:
        without.setenv("PATH", str(tmp_path / "nothing"))
        with pytest.raises(DistillError, match="needs a C compiler"):
            distill.load(export, engine="native")
    distill.load(export, engine="native")
    (library,) = (tmp_path / "cache/distill").iterdir()
    with monkeypatch.context() as without:
        without.setenv("PATH", str(tmp_path / "nothing"))
        assert distill.load(export, engine="native").allocate(
            [0.1] * 3, [0.02] * 3, 0
        ).sum() == pytest.approx(1)
    content = library.read_bytes()
    library.unlink()
    library.write_bytes(content[:5000])
    distill.load(export, engine="native")
    assert max(path.stat().st_size for path in library.parent.iterdir()) == len(content)


def rewrite(export, change):
    manifest = json.loads((export / "manifest.json").read_text())
    manifest["name"] = "*/ injected"
    for entry in manifest["models"]:
        model = onnx.load(export / entry["file"])
        change(model.graph)
        onnx.save(model, export / entry["file"])
        entry["sha256"] = hashlib.sha256((export / entry["file"]).read_bytes()).hexdigest()
    (export / "manifest.json").write_text(json.dumps(manifest))


def test_no_name_reaches_the_source(cli, export, tmp_path):
    def rename(graph):
        graph.node[0].output[0] = graph.node[1].input[1] = graph.node[4].input[0] = "injected();"

    rewrite(export, rename)
    assert cli("compile", export, "--out", tmp_path / "c").code == 0
    assert "injected" not in "".join(path.read_text() for path in (tmp_path / "c").iterdir())


def test_a_graph_whose_shapes_do_not_fit_is_not_compiled(cli, export, tmp_path):
    def swap(graph):
        weights = next(each for each in graph.initializer if list(each.dims) == [8, 12])
        weights.dims[:] = [12, 8]

    rewrite(export, swap)
    assert "cannot compile" in cli("compile", export, "--out", tmp_path / "c").err
    assert not (tmp_path / "c").exists()


def test_the_reader_sees_what_the_onnx_package_sees():
    path = distill.load("top").path
    ours, theirs = read_graph(path.read_bytes()), onnx.load(path).graph
    assert [(n.op, n.inputs) for n in ours.nodes] == [
        (n.op_type, list(n.input)) for n in theirs.node
    ]
    for constant in theirs.initializer:
        np.testing.assert_array_equal(
            ours.constants[constant.name], onnx.numpy_helper.to_array(constant)
        )
