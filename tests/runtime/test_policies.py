import os
import pickle
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distill
from distill import DistillError

GOOD = {
    "mu": [0.1, 0.2, 0.15],
    "sigma": [0.05] * 3,
    "noise_variance": 1.0,
    "budget": 900,
    "batch_size": 300,
}
POLICIES = {name: distill.load(name) for name in ("rho", "lookahead")}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mu": [0.1, np.nan, 0]}, r"mu\[1\] is nan"),
        ({"mu": [0.1, 0, -np.inf]}, r"mu\[2\] is -inf"),
        ({"mu": ["0.1", "0", "1"]}, "mu must hold numbers"),
        ({"mu": [0.1, None, 1]}, r"mu\[1\] is nan"),
        ({"mu": np.ma.masked_equal([1.0, 2, 3], 2)}, "mu must hold numbers"),
        ({"mu": [[1, 2], [3]]}, "equal length"),
        ({"mu": 1.0}, "mu must have the shape"),
        ({"mu": [], "sigma": []}, "0 arms"),
        ({"mu": np.zeros(10_001), "sigma": np.ones(10_001)}, "10,001 arms"),
        ({"sigma": [1, -1, 1]}, r"sigma\[1\] is -1, but it cannot be negative"),
        ({"sigma": [1, 1]}, "sigma has the shape"),
        ({"sigma": np.ones(1)}, "sigma has the shape"),
        ({"sigma": np.ones((3, 1))}, "sigma has the shape"),
        ({"sigma": np.array([1, -1e-320, 1])}, "cannot be negative"),
        ({"sigma": np.array([1, -np.nan, 1])}, r"sigma\[1\] is nan"),
        ({"sigma": 1.0}, "sigma has the shape"),
        ({"noise_variance": 0}, "noise_variance is 0"),
        ({"noise_variance": [1, 2]}, "noise_variance has the shape"),
        ({"budget": np.inf}, "budget is inf"),
        ({"budget": [900, 900, 900]}, "budget has the shape"),
        ({"batch_size": 901}, "cannot exceed the budget"),
        ({"batch_size": None}, "needs batch_size"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(DistillError, match=message):
        POLICIES["lookahead"].allocate(**GOOD | change)


def test_one_state_many_states_and_the_bare_file_agree():
    rng, policy = np.random.default_rng(0), POLICIES["lookahead"]
    mu, (sigma, noise) = rng.normal(size=(400, 7)), rng.uniform(0.5, 2, (2, 400, 7))
    budget = rng.uniform(10, 100, 400)
    inputs = {
        "mu": mu,
        "sigma": sigma,
        "noise_variance": noise,
        "budget": budget,
        "batch_size": budget / 3,
    }
    bare = onnxruntime.InferenceSession(policy.path).run(["allocation"], inputs)[0]
    with ThreadPoolExecutor(4) as pool:
        singles = list(pool.map(policy.allocate, *inputs.values()))
    np.testing.assert_allclose(policy.allocate(**inputs), bare, atol=1e-5)
    np.testing.assert_allclose(singles, bare, atol=1e-5)
    assert policy.allocate(mu[:0], sigma[:0], 1, 10, 5).shape == (0, 7)


@pytest.mark.parametrize(
    "held",
    [
        list,
        tuple,
        lambda x: np.array(x, np.int32),
        lambda x: np.array(x, np.float32),
        lambda x: np.array(x, ">f8"),
        lambda x: np.repeat(np.array(x, float), 2)[::2],
        lambda x: np.array(x[::-1], float)[::-1],
    ],
)
def test_how_the_numbers_are_held_does_not_matter(held):
    state, allocate = ([1, -2, 0], [2, 3, 1], [4, 5, 6]), POLICIES["lookahead"].allocate
    expected = allocate(*np.array(state, float)[:, None], 90, 30)[0]
    np.testing.assert_allclose(allocate(*map(held, state), np.int64(90), 30.0), expected, atol=1e-6)


POSITIVE = st.floats(min_value=0, exclude_min=True, allow_infinity=False)
ARM = st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.just(0.0) | POSITIVE, POSITIVE)


@given(st.lists(ARM, min_size=1, max_size=6), POSITIVE, POSITIVE, st.sampled_from(sorted(POLICIES)))
def test_any_valid_input_gives_shares(arms, first, second, name):
    shares = POLICIES[name].allocate(*np.array(arms).T, max(first, second), min(first, second))
    assert (shares >= 0).all()
    assert shares.sum() == pytest.approx(1, abs=1e-12)


def test_a_pickled_policy_needs_no_folder(export):
    policy = distill.load(export)
    pickled, state = pickle.dumps([policy, POLICIES["rho"]]), ([0.1, 0.12, 0.09], [0.015] * 3, 1)
    shutil.rmtree(export)
    per_epoch, general = pickle.loads(pickled)
    np.testing.assert_array_equal(per_epoch.allocate(*state), policy.allocate(*state))
    np.testing.assert_array_equal(general.allocate(**GOOD), POLICIES["rho"].allocate(**GOOD))


@pytest.mark.parametrize(
    ("name", "told", "message"),
    [
        ("rho", {"top": 1}, "takes no top"),
        ("top", {}, "needs top"),
        ("earn", {"units_after": -1}, "negative"),
    ],
)
def test_a_goals_number_goes_to_its_own_policy(name, told, message):
    with pytest.raises(DistillError, match=message):
        distill.load(name).allocate(**GOOD, **told)


def test_an_older_export_that_is_named_top_still_opens_by_that_name(export, monkeypatch):
    monkeypatch.chdir(export.rename(export.with_name("top")).parent)
    assert distill.load("top").name == "tiny"
    assert distill.advise(arms=list("abc"), top=2, batch_size=9, batches_left=1).policy == "top"


def test_an_export_warns_of_a_state_far_from_its_training(export):
    policy = distill.load(export)
    with warnings.catch_warnings(action="error"):
        assert policy.allocate([0.1, 0.12, 0.09], [0.015] * 3, epoch=np.int64(1)).shape == (3,)
    with pytest.warns(distill.OutOfRangeWarning, match='sigma = 2 for arm "green"'):
        policy.allocate([0.1] * 3, [0.02, 2, 0.02], epoch=0)
    with pytest.warns(distill.OutOfRangeWarning, match="mu = 10"):
        policy.allocate([10, 12, 9], [0.02] * 3, epoch=0)


@pytest.mark.parametrize("epoch", [-1, 2, 0.5, "0", True, None])
def test_an_unknown_epoch_is_refused(export, epoch):
    with pytest.raises(DistillError, match="has epochs 0 to 1"):
        distill.load(export).allocate([0.1] * 3, [0.02] * 3, epoch=epoch)


def test_an_export_refuses_another_number_of_arms(export):
    with pytest.raises(DistillError, match="2 arms, but this policy was trained for 3"):
        distill.load(export).allocate([0.1] * 2, [0.02] * 2, epoch=0)


@pytest.mark.parametrize(("own", "expected"), [(None, "1"), ("true", "true")])
def test_serving_loads_nothing_heavy_and_turns_telemetry_off(own, expected):
    code = (
        "import distill, os, sys; distill.load().allocate([0, 1], [1, 1], 1, 10, 5)\n"
        "heavy = {'torch', 'polars', 'pydantic', 'onnx', 'typer', 'scipy'} & set(sys.modules)\n"
        "print(sorted(heavy), os.environ['ORT_DISABLE_TELEMETRY'])"
    )
    environment = {
        k: v for k, v in (os.environ | {"ORT_DISABLE_TELEMETRY": own}).items() if v is not None
    }
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
        == f"[] {expected}\n"
    )
