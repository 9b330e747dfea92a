import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import distill
from distill import DistillError


def edit(export, path, value, original=None):
    document = holder = json.loads(original or (export / "manifest.json").read_text())
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    (export / "manifest.json").write_text(json.dumps(document))


def test_an_export_of_format_1_gives_its_reference_vectors(stored):
    policy = distill.load(stored / "export/tiny")
    assert (policy.arms, policy.epochs) == (("red", "green", "blue"), 2)
    for model in policy.manifest["models"]:
        for reference in model["references"]:
            shares = policy.allocate(**reference["inputs"], epoch=model["epoch"])
            np.testing.assert_allclose(shares, reference["allocation"], atol=1e-5)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["format_version"], 5, "newer than this release"),
        (["format_version"], "1", "format_version"),
        (["models"], [], "lists 0 models"),
        (["models", 0, "epoch"], 1, "order of their epochs"),
        (["models", 0, "file"], "../outside.onnx", "outside its folder"),
        (["models", 0, "file"], "/outside.onnx", "outside its folder"),
        (["models", 0, "file"], "epoch_01.onnx", "hash differs"),
        (["models", 0, "file"], "gone.onnx", "missing"),
        (["experiment", "prior_std"], 0.03, "not the one that the models were trained for"),
    ],
)
def test_an_altered_manifest_is_refused(export, path, value, message):
    edit(export, path, value)
    with pytest.raises(DistillError, match=message):
        distill.load(export)


def test_a_link_cannot_lead_outside(export):
    model = export / "epoch_00.onnx"
    model.symlink_to(model.rename(export.parent / "outside.onnx"))
    with pytest.raises(DistillError, match="outside its folder"):
        distill.load(export)


@pytest.mark.parametrize("name", ["epoch_01.onnx", "manifest.json"])
def test_a_truncated_file_is_named(export, name):
    (export / name).write_bytes((export / name).read_bytes()[:-20])
    with pytest.raises(DistillError, match=f"{name} is damaged"):
        distill.load(export)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=5,
)
PATHS = [[key] for key in ("format_version", "name", "kind", "objective", "experiment", "models")]
PATHS += [["experiment", key] for key in ("arms", "prior_mean", "noise_variance", "batch_sizes")]
PATHS += [["models", 0], *(["models", 1, key] for key in ("file", "sha256", "epoch"))]


def test_a_fuzzed_manifest_is_refused_or_answers_as_before(stored, export):
    state = {"mu": [0.1, 0.11, 0.1], "sigma": [0.02] * 3, "epoch": 1}
    before, answered = distill.load(stored / "export/tiny").allocate(**state), []

    @given(st.sampled_from(PATHS), JSON)
    @example(["name"], "another name")
    def fuzz(path, value):
        edit(export, path, value, original=(stored / "export/tiny/manifest.json").read_text())
        with suppress(DistillError):
            assert (distill.load(export).allocate(**state) == before).all()
            answered.append(value)

    fuzz()
    assert "another name" in answered
