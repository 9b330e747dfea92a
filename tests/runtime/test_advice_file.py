"""The exported file that takes counts."""

import json
import pickle
import shutil
import subprocess

import numpy as np
import onnx
import pytest
from counts import TOLD, WORLDS, Look, advised, graph_of, looks, misplaced
from hypothesis import example, given
from hypothesis import strategies as st

import distill
from distill import DistillError
from distill.runtime.engine import session_for
from distill.runtime.policies import SHIPPED


@pytest.fixture(scope="module")
def graphs():
    return {name: graph_of(name) for name in SHIPPED}


@pytest.fixture
def own(root, tmp_path):
    return shutil.copytree(root / "tests/fixtures/format-5/export/tiny", tmp_path / "tiny")


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("policy", ["pick", "confirm"])
def test_it_gives_the_advice(graphs, policy, world):
    rng, (told, options) = np.random.default_rng(1), TOLD[policy]
    for arms in (5,) if world == "long" else (2, 3, 9, 100):
        for look in looks(graphs[policy], told, world, arms, rng):
            advice, found = advised(look, **options), look.outputs
            assert misplaced(look, advice) < 0.002
            for name in ("mu", "sigma"):
                theirs = [getattr(arm, name) for arm in advice.arms]
                assert found[name] == pytest.approx(theirs, abs=1e-6 * found["sigma"].min())
            chances = [arm.probability_best for arm in advice.arms]
            assert found["probability_best"] == pytest.approx(chances, abs=1e-3)
            leeway = 3e-3 * found["sigma"].max()
            assert found["expected_loss"] == pytest.approx(advice.expected_loss, abs=leeway)


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
@pytest.mark.parametrize("policy", ["earn", "top", "lookahead", "rho"])
def test_the_other_policies_keep_their_limits_in_it(graphs, policy):
    rng, (told, options) = np.random.default_rng(0), TOLD[policy]
    seen = [
        look for arms in (2, 4, 7, 30) for look in looks(graphs[policy], told, "revenue", arms, rng)
    ]
    assert np.percentile([misplaced(look, advised(look, **options)) for look in seen], 90) < 0.01


def test_an_arm_that_is_shown_to_be_worse_than_the_control_gets_nothing(graphs):
    cells = {"count": np.full((1, 3), 20_000), "total": np.array([[800, 500, 820]])}
    inputs = cells | {"total_squares": cells["total"], "budget": 180_000, "batch_size": 60_000}
    outputs = graphs["confirm"](**inputs, control=0, alpha=0.05)
    assert outputs["allocation"][1] == 0
    assert (
        misplaced(
            Look(inputs, outputs, is_rate=True), advised(Look(inputs, {}, True), control="000")
        )
        < 1e-4
    )


@pytest.mark.parametrize("policy", SHIPPED)
def test_with_no_units_it_gives_the_first_split(graphs, policy):
    nothing, (told, options) = np.zeros((2, 5)), TOLD[policy]
    horizon = {"budget": 5000, "batch_size": 1000}
    found = graphs[policy](count=nothing, total=nothing, total_squares=nothing, **horizon, **told)
    advice = distill.advise(arms=[f"{arm:03}" for arm in range(5)], **horizon, **options)
    assert found["allocation"] == pytest.approx([arm.allocation for arm in advice.arms])


def test_with_no_budget_it_repeats_the_last_split(graphs):
    count, total = [[500, 500], [900, 100]], [[20, 40], [40, 9]]
    found = graphs["pick"](count=count, total=total, total_squares=total, budget=0, batch_size=1000)
    assert found["allocation"] == pytest.approx([0.9, 0.1])
    assert found["probability_best"][1] > 0.95


UNITS = st.sampled_from([0, 0, 1, 2, 7, 1000, 10**9, 10**14])
SCALES = st.sampled_from([0, 1e-60, 1e-6, 1, 1e6, 1e60])


@st.composite
def valid_cells(draw):
    shape = draw(st.integers(1, 5)), draw(st.integers(2, 6))

    def cells(values):
        size = shape[0] * shape[1]
        return np.reshape(draw(st.lists(values, min_size=size, max_size=size)), shape) * 1.0

    count, part = cells(UNITS), cells(st.sampled_from([0, 0, 0.04, 0.5, 1, 1]))
    if draw(st.booleans()):
        return count, np.round(count * part), np.round(count * part)
    mean, spread = draw(SCALES) * (part - draw(st.sampled_from([0, 1, -1e6]))), draw(SCALES)
    return count, count * mean, count * mean**2 + (count - 1).clip(0) * (spread * part) ** 2


@given(valid_cells(), UNITS, UNITS, st.sampled_from(SHIPPED))
@example(np.array([[[1e14, 1e14]], [[4e12, 0]], [[4e12, 0]]]), 1, 0, "lookahead")
def test_valid_counts_never_give_nan(graphs, cells, budget, batch_size, policy):
    inputs = dict(zip(("count", "total", "total_squares"), cells, strict=True))
    found = graphs[policy](**inputs, budget=budget, batch_size=batch_size + 1, **TOLD[policy][0])
    assert all(np.isfinite(each).all() for each in found.values())
    for shares in (found["allocation"], found["probability_best"]):
        assert (shares.min() >= 0, shares.sum()) == (True, pytest.approx(1))


def test_a_test_gets_the_same_answer_in_company_and_with_empty_batches(graphs):
    rng, path = np.random.default_rng(0), distill.load("confirm").advice_path
    count = rng.integers(100, 2000, (6, 3, 4)) * 1.0
    total = rng.binomial(count.astype(int), 0.1) * 1.0
    cells = {
        "count": count,
        "total": total,
        "total_squares": total * np.arange(1, 7)[:, None, None],
    }
    numbers = {"budget": 1e4 * np.arange(1, 7), "batch_size": np.full(6, 5e3)}
    numbers |= {"control": np.arange(6.0) % 4, "alpha": np.linspace(0.01, 0.1, 6)}
    padded = {name: np.insert(each, [0, 2, 3, 3], 0, axis=1) for name, each in cells.items()}
    together = session_for(path.read_bytes(), "").run(["allocation"], padded | numbers)[0]
    for test, shares in enumerate(together):
        alone = graphs["confirm"](**{name: each[test] for name, each in (cells | numbers).items()})
        assert shares == pytest.approx(alone["allocation"], abs=1e-5)


@pytest.mark.parametrize("policy", SHIPPED)
def test_it_has_standard_operators_dynamic_axes_and_its_reference_vectors(policy):
    loaded = distill.load(policy)
    model = onnx.load(loaded.advice_path)
    assert (
        {node.domain for node in model.graph.node}
        == {each.domain for each in model.opset_import}
        == {""}
    )
    axes = {x.name: [d.dim_param for d in x.type.tensor_type.shape.dim] for x in model.graph.input}
    assert (axes["count"], axes["budget"]) == (["tests", "batches", "arms"], ["tests"])
    session = session_for(model.SerializeToString(), policy)
    for reference in loaded.manifest["advice"]["references"]:
        inputs = {name: np.array(values) for name, values in reference["inputs"].items()}
        for output, found in zip(session.get_outputs(), session.run(None, inputs), strict=True):
            np.testing.assert_allclose(found, reference[output.name], atol=1e-5)


@pytest.mark.parametrize("policy", SHIPPED)
def test_the_shipped_files_hold_todays_steps(policy):
    """After a change to the statistics, `shipping` must write them again."""
    from distill.policy.export.advice import advice_in_torch
    from distill.policy.training.checkpoint import read_checkpoint
    from distill.policy.training.start import SHIPPED_WEIGHTS
    from distill.policy.training.trial_counts import trial_counts

    loaded, network = (
        distill.load(policy),
        read_checkpoint(SHIPPED_WEIGHTS / f"{policy}.ckpt").network,
    )
    session = session_for(loaded.advice_path.read_bytes(), policy)
    for values in trial_counts(np.random.default_rng(0)):
        inputs = {each.name: values[each.name] for each in session.get_inputs()}
        exact = advice_in_torch(network.double(), loaded.objective, loaded.goal_spec, inputs)
        for name, found in zip(exact, session.run([*exact], inputs), strict=True):
            np.testing.assert_allclose(found, exact[name], atol=1e-4)


def test_an_earlier_general_export_says_how_to_get_the_file(cli, root, tmp_path):
    earlier = root / "tests/fixtures/format-4-general"
    with pytest.raises(DistillError, match="`distill export` on its checkpoint"):
        _ = distill.load(earlier / "export/tiny").advice_path
    assert cli("compile", earlier / "export/tiny", "--out", tmp_path / "c").code == 0
    assert {path.name for path in (tmp_path / "c").iterdir()} == {"policy.c", "policy.h"}
    assert cli("export", earlier / "checkpoints/tiny", "--out", tmp_path).code == 0
    again = distill.load(tmp_path / "export/tiny")
    assert again.path.read_bytes() == (earlier / "export/tiny/policy.onnx").read_bytes()
    assert (again.advice_path.is_file(), again.manifest["format_version"]) == (True, 1)


def test_a_per_epoch_export_has_none(export):
    with pytest.raises(DistillError, match="per-epoch"):
        _ = distill.load(export).advice_path


def test_a_damaged_or_missing_file_is_refused_but_the_policy_still_serves(cli, own, tmp_path):
    pickled = pickle.dumps(distill.load(own))
    (own / "advice.onnx").write_bytes(b"other")
    with pytest.raises(DistillError, match=r"advice\.onnx is damaged"):
        _ = distill.load(own).advice_path
    assert "damaged" in cli("compile", own, "--out", tmp_path / "c").err
    assert not (tmp_path / "c").exists()
    (own / "advice.onnx").unlink()
    with pytest.raises(DistillError, match=r"advice\.onnx is missing"):
        _ = distill.load(own).advice_path
    for policy in (distill.load(own), pickle.loads(pickled)):
        assert policy.allocate([0, 1], [1, 1], 1, 10, 5, last_share=0.5).sum() == pytest.approx(1)


@pytest.mark.parametrize("wrong", [[[1]], "text", None])
def test_reference_vectors_that_are_not_valid_are_not_compiled(cli, own, tmp_path, wrong):
    manifest = json.loads((own / "manifest.json").read_text())
    manifest["advice"]["references"][0]["mu"] = wrong
    (own / "manifest.json").write_text(json.dumps(manifest))
    refused = cli("compile", own, "--out", tmp_path / "c")
    assert (refused.code, "reference vectors" in refused.err) == (1, True)


MAIN = """
#include <stdio.h>
#include "advice.h"
int main(void) {
  static unsigned char workspace[ADVICE_WORKSPACE_BYTES(ADVICE_SELF_TEST_BATCHES, ADVICE_SELF_TEST_ARMS)];
  double count[] = {10, 10}, total[] = {3, 11}, out[9];
  int more_successes_than_units = advice_from_counts(
      1, 2, count, total, total, 100, 10, out, out + 2, out + 4, out + 6, out + 8, workspace);
  printf("%d %d", advice_self_test(workspace), more_successes_than_units == ADVICE_BAD_TOTAL_SQUARES);
}
"""


def test_a_stored_export_compiles_to_c_that_passes_its_own_test(cli, own, tmp_path):
    assert cli("compile", own, "--out", tmp_path).code == 0
    (tmp_path / "main.c").write_text(MAIN)
    subprocess.run(["cc", "main.c", "advice.c", "policy.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"]) == b"0 1"
