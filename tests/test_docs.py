"""The manual's commands run and print what it shows, and its references are complete."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
import typer

import distill
from distill import toolkit
from distill.cli.main import app
from distill.policy.evaluation import settings
from distill.policy.training import config

NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?"


def blocks(path, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", path.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def shell(command, folder):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run = subprocess.run(
        ["bash", "-ec", command], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def leeway(number):
    """Whole numbers are exact. A rounded figure may differ by a last digit between processors."""
    line = number.string
    if re.match("chance of|units used", line):  # simulated, so a last digit changes later draws
        return max(0.05 * abs(float(number[0].replace(",", ""))), 0.1)
    is_units = re.search(r"%\s+$", line[: number.start()]) and number.end() == len(line)
    if "." in number[0] or line[number.end() :].startswith("%") or is_units:
        return 1.001 * 10.0 ** -len(number[0].partition(".")[2])
    return 0


def check_output(printed, shown):
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
    expected = [number for line in shown.splitlines() for number in re.finditer(NUMBER, line)]
    for ours, theirs in zip(re.findall(NUMBER, printed), expected, strict=True):
        gap = abs(float(ours.replace(",", "")) - float(theirs[0].replace(",", "")))
        assert gap <= leeway(theirs), (ours, theirs.string)


def check_session(session, folder):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.MULTILINE):
        check_output(shell(command, folder), shown)


def undocumented(names, text):
    return [name for name in names if not re.search(rf"`{re.escape(name)}(?![\w-])", text)]


def test_the_checks_themselves_notice_a_wrong_figure_and_a_missing_flag():
    shown = "control  5,012  2.95%  34.2%  6,837\nThe 60,000 units left."
    check_output(shown.replace("2.95", "2.96").replace("6,837", "6,838"), shown)
    for right, wrong in [("012", "013"), ("2.95", "2.97"), ("837", "839"), ("000", "001")]:
        with pytest.raises(AssertionError):
            check_output(shown.replace(right, wrong), shown)
    text = "`--arms A,B` and `--sum-squares`"
    assert undocumented(["--arm", "--arms", "--sum"], text) == ["--arm", "--sum"]


def test_the_tutorial(root, tmp_path):
    for language, text in blocks(root / "docs/tutorial.md", "sh", "console"):
        (shell if language == "sh" else check_session)(text, tmp_path)
    steps = json.loads((tmp_path / "checkout.json").read_text())["steps"]
    running = [sum(share > 0.01 for share in step["advice"]["allocation"]) for step in steps]
    assert running == [4, 4, 3, 2, 2, 1]
    assert (tmp_path / "split.png").read_bytes().startswith(b"\x89PNG")


def test_the_readme(root, tmp_path):
    """`make test` is the run that this test is part of."""
    shell(next(text for _, text in blocks(root / "README.md", "sh") if "cat >" in text), tmp_path)
    for _, session in blocks(root / "README.md", "console"):
        check_session(session, tmp_path)
    output = shell(
        f"make train OUT={tmp_path} FLAGS='--steps 20 --set training.test_states=8'", root
    )
    assert "The pick so far is 4." in " ".join(output.split())


def test_the_python_examples(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for _, code in blocks(root / "docs/python.md", "python"):
        exec(code, names)
    assert names["winner"].confirmed
    assert names["winner"].relative_lower < 0.04 < names["winner"].relative_upper
    assert "spend" in (tmp_path / "readout.html").read_text()
    assert names["shares"].sum() == pytest.approx(1)


def test_the_fleets_page(root, tmp_path):
    page, names = root / "docs/fleet.md", {}
    exec(blocks(page, "python")[0][1], names)
    assert names["weights"]["allocation"].sum() == pytest.approx(2)
    names["hours"].write_parquet(tmp_path / "hours.parquet")
    (tmp_path / "settings.csv").write_text(blocks(page, "csv")[0][1])
    shell(blocks(page, "sh")[0][1].strip() + " --settings settings.csv", tmp_path)
    policies = dict(pl.read_parquet(tmp_path / "advice.parquet").select("test", "policy").rows())
    assert policies == {"flood": "confirm", "derby": "pick", "budget": "pick"}


def test_the_page_on_segments_and_factors(root, tmp_path):
    reported, weights, cells = (
        shell(x, tmp_path) for _, x in blocks(root / "docs/segments.md", "sh")
    )
    assert all(lift in reported for lift in ("+12.5%", "+30.0%", "-40.0%"))
    assert [each["weights"] for each in json.loads(weights).values()] == [[0, 1], [1, 0]]
    assert re.search(r"^short / green +0 +- +\d\.\d+%.* [1-9]\d\.\d% +[\d,]+$", cells, re.MULTILINE)


def test_the_onnx_pages_example_gives_the_advice(root):
    names = {}
    exec(blocks(root / "docs/onnx.md", "python")[0][1], names)
    rows = {"week": [1] * 4 + [2] * 4, "arm": list("abcd") * 2}
    rows |= {"users": names["count"].ravel(), "conversions": names["total"].ravel()}
    advice = distill.advise(pl.DataFrame(rows), batch_size=20_000, budget=40_000, keep_testing=True)
    assert [arm.mu for arm in advice.arms] == pytest.approx(names["mu"][0])
    assert [arm.allocation for arm in advice.arms] == pytest.approx(names["shares"][0], abs=1e-4)


def test_the_toolkits_worked_example(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(root / "docs/goals.md", "python")[0][1], names)
    _, default, ours = (row.percent_of_uniform for row in names["rows"])
    assert ours < 80 < default


def test_the_references_name_everything(root):
    commands = typer.main.get_command(app).commands.values()
    sections = [config.Config, config.ExperimentSection, config.FamilySection, config.ModelSection]
    sections += [config.GoalSection, config.ConstraintsSection]
    sections += [config.TrainingSection, settings.Benchmark, settings.SettingSection]
    for page, names in {
        "command-line": [
            o for c in commands for p in c.params for o in p.opts if o.startswith("--")
        ],
        "config": [key for section in sections for key in section.model_fields],
        "python": [*distill.__all__, *toolkit.__all__],
    }.items():
        assert undocumented(names, (root / f"docs/{page}.md").read_text()) == []


def test_links_lead_somewhere(root):
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
