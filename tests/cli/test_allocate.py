import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from rich.cells import cell_len
from scipy import stats

import distill
from distill.errors import MissingExtraError

NEXT = ["--batch-size", 1000, "--batches-left", 3]
RESULTS = "arm,n,successes\nblue,400,52\nred,300,27\ngreen,100,12\n"


def column(result, name):
    assert result.code == 0, result.err
    return [arm[name] for arm in result.json()["arms"]]


def test_an_export_updates_its_own_prior_with_the_observed_counts(cli, write, export):
    result = cli("allocate", write(RESULTS), "--policy", export, "--epoch", 1, "--format", "json")
    assert column(result, "arm") == ["red", "green", "blue"]
    weight = np.array([300, 100, 400]) / [0.09, 0.09, 0.1]
    mu = (np.array([0.1, 0.1, 0.11]) * 2500 + weight * [0.09, 0.12, 0.13]) / (2500 + weight)
    sigma = (2500 + weight) ** -0.5
    assert column(result, "mu") == pytest.approx(mu)
    assert column(result, "sigma") == pytest.approx(sigma)
    assert column(result, "allocation") == pytest.approx(
        distill.load(export).allocate(mu, sigma, 1), abs=1e-6
    )
    assert sum(column(result, "units")) == 500


def test_two_arms_match_the_closed_forms(cli):
    result = cli(
        "allocate",
        "--mu",
        "1,0.5",
        "--sigma",
        "0.3,0.4",
        "--noise-variance",
        100,
        *NEXT,
        "--format",
        "json",
    )
    assert column(result, "probability_best")[0] == pytest.approx(stats.norm.cdf(1), abs=1e-5)
    assert result.json()["expected_loss"] == pytest.approx(
        0.5 * (stats.norm.pdf(1) - stats.norm.cdf(-1)), rel=1e-4
    )
    assert 0 < result.json()["expected_gain"] < result.json()["expected_loss"]
    assert column(result, "upper")[0] == pytest.approx(stats.norm.ppf(0.95, 1, 0.3))


def test_the_python_function_says_the_same(cli, write):
    path = write(RESULTS)
    result = cli(
        "allocate", path, *NEXT, "--fix", "red=0.2", "--min-share", 0.1, "--format", "json"
    )
    advice = distill.advise(path, batch_size=1000, batches_left=3, fix={"red": 0.2}, min_share=0.1)
    assert result.json() == advice.to_dict()
    assert column(result, "units")[1] == 200


def test_minimizing_failures_is_maximizing_successes(cli, write):
    failures = write("arm,n,successes\nblue,400,348\nred,300,273\ngreen,100,88\n", "failures.csv")
    high = cli("allocate", write(RESULTS), *NEXT, "--format", "json")
    low = cli("allocate", failures, *NEXT, "--minimize", "--format", "json")
    assert high.json()["best_arm"] == low.json()["best_arm"] == "blue"
    assert column(low, "allocation") == pytest.approx(column(high, "allocation"), abs=1e-4)
    assert column(low, "mu") == pytest.approx(1 - np.array(column(high, "mu")))


def test_arms_join_and_retire(cli, write, export):
    result = cli(
        "allocate", write(RESULTS), *NEXT, "--add", "new", "--retire", "blue", "--format", "json"
    )
    assert column(result, "allocation")[0] == column(result, "probability_best")[0] == 0
    assert column(result, "allocation")[3] > 0.1
    assert result.json()["best_arm"] != "blue"
    trained = cli(
        "allocate",
        write(RESULTS),
        "--policy",
        export,
        "--epoch",
        1,
        "--retire",
        "blue",
        "--format",
        "json",
    )
    assert column(trained, "units")[2] == 0


def test_with_no_data_the_split_is_even(cli):
    assert (
        column(cli("allocate", "--arms", 'a,"b,c",d,e', *NEXT, "--format", "json"), "units")
        == [250] * 4
    )


def test_tied_arms_are_shuffled_by_a_stated_seed(cli):
    tied = [
        "allocate",
        "--mu",
        ",".join("0" * 100),
        "--sigma",
        ",".join("1" * 100),
        "--noise-variance",
        300,
        *NEXT,
    ]
    first, again, other = (
        cli(*tied, "--policy", "rho", "--format", "json", "--seed", seed) for seed in (0, 0, 1)
    )
    assert "seed 0 chose" in first.err
    assert column(first, "units") == column(again, "units") != column(other, "units")
    assert max(column(first, "allocation")[20:]) > 0.03


def test_the_table_and_plot_keep_names_as_text(cli, write, tmp_path):
    path = write('arm,n,successes\n"\x1b[2J[red]a\nb",100,10\n$x^$ <b>,100,12\n')
    result = cli("allocate", path, *NEXT, "--plot", tmp_path / "split.svg")
    assert "\\x1b[2J[red]a b" in result.out
    assert "\x1b" not in result.out + result.err
    assert "$x^$ &lt;b&gt;" in (tmp_path / "split.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --batch-size with --batches-left"),
        (["--batch-size", 0, "--batches-left", 1], "--batch-size must be a whole number"),
        ([*NEXT, "--epoch", 1], "--epoch needs --policy"),
        ([*NEXT, "--fix", "red"], "write it as ARM=F"),
        ([*NEXT, "--arms", "red,green"], 'the arm "blue" is unknown to --arms'),
        ([*NEXT, "--add", "red"], "appears twice"),
        ([*NEXT, "--count", "size"], 'no column "size" for --count. Its columns are: "arm", "n"'),
        ([*NEXT, "--policy", "nowhere"], "neither an export's folder nor a shipped policy"),
        ([*NEXT, "--plot", "split.gif"], ".png, .svg or .pdf"),
        (["--policy", "EXPORT"], "needs --epoch"),
        (["--policy", "EXPORT", "--epoch", 2], "has epochs 0 to 1"),
        (
            ["--policy", "EXPORT", "--epoch", 1, "--add", "pink"],
            'the arm "pink" is unknown to the export',
        ),
    ],
)
def test_a_mistake_is_one_line_and_no_output(cli, write, export, arguments, message):
    result = cli(
        "allocate", write(RESULTS), *(export if each == "EXPORT" else each for each in arguments)
    )
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 0)
    assert message in result.err


def test_without_the_extras_advice_works_and_training_names_one(write, stored, root):
    def bare(*arguments):
        absent = [
            "torch",
            "pytorch_lightning",
            "onnx",
            "yaml",
            "fastapi",
            "uvicorn",
            "scipy",
            "pandas",
        ]
        code = f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"
        code += "from distill.cli.main import main; main()"
        return subprocess.run(
            [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True
        )

    assert (
        len(
            json.loads(bare("allocate", write(RESULTS), *NEXT, "--format", "growthbook").stdout)[
                "weights"
            ]
        )
        == 3
    )
    plan = ["--arms", 3, "--baseline", "3%", "--lift", "20%", "--batch-size", 9000, "--batches", 2]
    assert "chance of picking" in bare("plan", *plan, "--runs", 20).stdout
    assert "top-two-thompson" in bare("backtest", write(RESULTS), "--runs", 5).stdout
    for command, extra in [(["train", stored / "config.yaml"], "train"), (["serve"], "serve")]:
        assert (
            bare(*command).stderr
            == f"error: this command needs the {extra} extra: pip install -e '{root}[{extra}]'\n"
        )


def test_flags_take_numbers_as_they_are_printed(cli, write):
    plain = cli("allocate", write(RESULTS), *NEXT, "--fix", "red=0.2", "--min-share", 0.07)
    printed = [
        "--batch-size",
        "1,000",
        "--batches-left",
        3,
        "--fix",
        "red=20%",
        "--min-share",
        "7%",
    ]
    assert cli("allocate", write(RESULTS), *printed).out == plain.out != ""
    assert cli("allocate", write(RESULTS), *NEXT, "--batch-size", "1,00").code == 2


def test_tables_fit_80_columns_and_open_with_what_was_read(cli, write):
    names = [
        f"{'The same long start of a headline ' * 2}{i} 漢字 and the same long ending"
        for i in range(3000)
    ]
    rows = "".join(f"{name},{10**9},{5 * 10**7 + 17 * i},{10**6}\n" for i, name in enumerate(names))
    table = write("arm,users,clicks,refunds\n" + rows)
    result = cli("allocate", table, *NEXT, "--control", names[0], "--guardrail", "refunds=+5%")
    lines = result.out.splitlines()
    assert lines[0].startswith("arm × (clicks / users), 3,000 rows")
    assert max(map(cell_len, lines)) <= 80
    assert len(lines) < 90
    assert "2,980 more arms" in result.out
    assert "e-" not in result.out


def test_with_no_data_no_pick_is_printed(cli):
    result = cli("allocate", "--arms", "a,b", *NEXT)
    assert "Verdict: continue" in result.out
    assert "P(best)" not in result.out


def test_help_has_groups_and_an_example(cli):
    text = cli("next", "--help").out
    assert text.index("Example:") < text.index("Traffic:") < text.index("How the file is written:")


@pytest.mark.parametrize(
    ("origin", "hint"),
    [
        (None, "'rho-distill[train]'"),
        ({"url": "file:///a%20b/c", "dir_info": {}}, "'/a b/c[train]'"),
        (
            {"url": "https://example.org/d.git", "vcs_info": {"vcs": "git", "commit_id": "abc"}},
            "'rho-distill[train] @ git+https://example.org/d.git@abc'",
        ),
    ],
)
def test_the_hint_for_an_extra_fits_how_distill_was_installed(monkeypatch, origin, hint):
    record = SimpleNamespace(read_text=lambda _: origin and json.dumps(origin))
    monkeypatch.setattr("importlib.metadata.distribution", lambda _: record)
    assert str(MissingExtraError("it", "train")) == f"it needs the train extra: pip install {hint}"


CAPTIONS = ["--mean", "score", "--standard-error", "precision"]
ASOS = [
    "--count",
    "count_c,count_t",
    "--mean",
    "mean_c,mean_t",
    "--variance",
    "variance_c,variance_t",
    "--cumulative",
]


@pytest.mark.parametrize(
    ("pattern", "arguments", "arms", "units"),
    [
        ("odisha_calls.csv", ["--batch", "date"], 6, 8400),
        ("cookie_cats.csv", ["--value", "retention_7"], 2, 90_189),
        ("cookie_cats.csv", ["--value", "sum_gamerounds"], 2, 90_189),
        (
            "flu_megastudy.xlsx",
            ["--successes", "Vaccinated on or before December 31, 2020"],
            23,
            689_693,
        ),
        ("captions_508.csv", CAPTIONS, 29, 10_686),
        ("captions_559.csv", CAPTIONS, 138, 62_743),
        ("captions_636.csv", CAPTIONS, 2930, 1_098_739),
        (
            "campaign_*.csv",
            ["--count", "# of Impressions", "--successes", "# of Purchase", "--batch", "Date"],
            2,
            5_414_777,
        ),
        (
            "upworthy.csv",
            ["--where", "clickability_test_id=546d88fb84ad38b2ce000024", "--add", "new"],
            2,
            12_195,
        ),
        (
            "asos.csv",
            [
                *ASOS,
                "--batch",
                "time_since_start",
                "--where",
                "experiment_id=036afc",
                "--where",
                "metric_id=2",
            ],
            2,
            2_101_502,
        ),
    ],
)
def test_real_files_work_as_they_stand(cli, data, pattern, arguments, arms, units):
    result = cli("allocate", *sorted(data.glob(pattern)), *arguments, *NEXT, "--format", "json")
    assert (len(column(result, "count")), sum(column(result, "count"))) == (arms, units)
    assert sum(column(result, "units")) == 1000
    assert ("warning" in result.err) == (pattern == "campaign_*.csv")  # it has a blank day
    assert sum(column(result, "probability_best")) == pytest.approx(1)
