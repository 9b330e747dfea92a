from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distill import DistillError
from distill.policy.evaluation.settings import read_plan
from distill.policy.training.config import Config
from distill.policy.training.yaml_file import Document

TEXT = """name: test
experiment:
  arms: 3
  prior_mean: 1e-1
  prior_std: 0.1
  noise_variance: [1, 2, 3]
  batch_sizes: [100, 1e3, 10_000]
"""


def read(write, text, *overrides):
    return Document(write(text, "config.yaml"), overrides).validate(Config)


def test_names_stay_text_and_numbers_are_decimal(write):
    experiment = read(write, TEXT.replace("arms: 3", "arms: [no, 010, 1.50]")).experiment.build()
    assert experiment.arms == ("no", "010", "1.50")
    assert experiment.prior_mean.tolist() == [0.1] * 3
    assert experiment.batch_sizes == (100, 1000, 10_000)


def test_overrides_reach_any_section(write):
    config = read(
        write, TEXT, "training.learning_rate=1e-3", "trainer.max_steps=7", "experiment.arms=[a,b,c]"
    )
    assert (config.training.learning_rate, config.steps, config.experiment.arms) == (
        0.001,
        7,
        ["a", "b", "c"],
    )
    with pytest.raises(DistillError, match=r'--set training.step=1: .*did you mean "steps"'):
        read(write, TEXT, "training.step=1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "prior_std",
            "prior_sdt",
            'line 5: experiment.prior_sdt: unknown key; did you mean "prior_std"',
        ),
        ("  prior_std: 0.1\n", "", "experiment.prior_std: this key is missing"),
        ("std: 0.1", "std: -1", "line 5: experiment.prior_std: -1 is not a positive number"),
        ("std: 0.1", "std: .nan", "line 5: experiment.prior_std"),
        ("std: 0.1", "std: 0,1", "line 5: experiment.prior_std"),
        ("std: 0.1", "std: true", "line 5: experiment.prior_std"),
        ("[1, 2, 3]", "[1, 2]", "line 6: .*each of 3 arms"),
        ("100, 1e3", "1,500, 2,500", "line 7: .*thousands separators"),
        ("1e3", "0.5", "line 7: experiment.batch_sizes"),
        ("arms: 3", "arms: [a, b, a]", '"a" is named 2 times'),
        ("arms: 3", "arms: 3\n  arms: 4", 'line 4: the key "arms" appears twice'),
        ("arms: 3", "arms: [a", "line 4: bad YAML"),
        ("name: test", "name: ../up", "it names a folder"),
        ("name: test", "name: test\nformat_version: 2", "newer than this release"),
        ("name: test", "name: test\nsteps: 2", "belongs in another section"),
        ("name: test", "name: &a [*a]", "nested too deeply"),
    ],
)
def test_a_bad_config_is_refused_with_its_place(write, old, new, message):
    with pytest.raises(DistillError, match=message):
        read(write, TEXT.replace(old, new))


def test_a_fuzzed_config_is_refused_or_valid(write):
    answered = []

    @given(
        st.integers(0, len(TEXT)),
        st.sampled_from([0, 0, 1, 2, 8]),
        st.sampled_from([b"0", b"7", b" "])
        | st.binary(max_size=6)
        | st.text("[]{}:,-&*!? \n'\"e1.", max_size=4).map(str.encode),
    )
    def fuzz(start, cut, noise):
        content = TEXT.encode()[:start] + noise + TEXT.encode()[start + cut :]
        with suppress(DistillError):
            assert (read(write, content).experiment.build().prior_std > 0).all()
            answered.append(content)

    fuzz()
    assert len(set(answered) - {TEXT.encode()}) >= 3


def test_every_shipped_config_and_the_starter_open(root, cli, write):
    for path in [*root.glob("configs/*.yaml"), write(cli("init").out, "starter.yaml")]:
        if "family" in Document(path).values:
            assert Document(path).validate(Config).family
        else:
            assert read_plan(path).settings
