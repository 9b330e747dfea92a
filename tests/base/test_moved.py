"""Pickles and commands that name modules where earlier releases had them."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import distill

STATE = {"mu": [0.1, 0.12, 0.11], "sigma": [0.01, 0.02, 0.015], "epoch": 1}
STANDING = {"control": 0, "score": [0, 1, -1], "unspent": 0.5, "last_share": 0.3, "critical": 2}


@pytest.fixture
def unpickled(root):
    return lambda name: pickle.loads((root / f"tests/fixtures/pickles/{name}.pickle").read_bytes())


def test_pickled_policies_give_their_exports_shares(root, unpickled):
    policies = [unpickled("export-2-policy"), *unpickled("export-3-policies")]
    for policy, number in zip(policies, (3, 1, 3, 4), strict=True):
        export = distill.load(root / f"tests/fixtures/format-{number}/export/tiny")
        state = STATE | (STANDING if number == 4 else {})
        assert type(policy) is distill.EpochPolicy
        assert policy.goal_spec == export.goal_spec
        np.testing.assert_array_equal(policy.allocate(**state), export.allocate(**state))


def test_a_pickled_policy_opens_before_distill_is_imported(root):
    code = (
        "import pickle, sys; print(pickle.load(sys.stdin.buffer)[0].arms, 'polars' in sys.modules)"
    )
    content = (root / "tests/fixtures/pickles/export-3-policies.pickle").read_bytes()
    printed = subprocess.check_output([sys.executable, "-c", code], input=content)
    assert printed.decode().strip() == "('red', 'green', 'blue') False"


def with_the_keys_of(then, now):
    """Less those that have been added since."""
    if isinstance(then, dict):
        return {key: with_the_keys_of(value, now[key]) for key, value in then.items()}
    if isinstance(then, list):
        return [with_the_keys_of(*pair) for pair in zip(then, now, strict=True)]
    return now


def test_pickled_answers_open_whole(unpickled):
    stored = unpickled("answers")
    advice, plan = stored["advice"], stored["plan"]
    assert (type(advice), type(plan)) == (distill.Advice, distill.Plan)
    for answer, then in zip((advice, plan), stored["as_dicts"], strict=True):
        assert with_the_keys_of(then, answer.to_dict()) == then
    assert sum(advice.weights("growthbook")["weights"]) == pytest.approx(1)
    assert advice.reason in advice._repr_html_()


def test_the_command_for_shipping_runs_under_its_earlier_name(tmp_path):
    command = [sys.executable, "-m", "distill.training.shipping", "rho", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1
    assert str(tmp_path / "checkpoints/rho") in run.stderr
