"""Options in messages, as each shell words them."""

import ast
import json
import re
import subprocess

import polars as pl
import pytest
import typer
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import strategies as st

import distill
from distill import DistillError, DistillWarning
from distill.base.messages import as_keywords, flag, mention, opt, parts_of, worded
from distill.cli.main import app
from distill.server.app import create_app

NAMES = st.text(st.sampled_from([*"a $`\\!\"'-=,\n\t{}é;*\ufdd0"]), min_size=1, max_size=80)
# Its users' ids have an unknown name, and either reading picks "a".
REPEATS = pl.DataFrame(
    {"arm": ["a", "b"] * 300, "$who --as-is": [row % 40 + 100 for row in range(600)]}
    | {"value": [(row % 40 > 20) + 2.0 * (row % 2 == 0) for row in range(600)]}
)


@given(NAMES)
def test_a_flag_survives_a_shell_and_a_keyword_survives_python(name):
    message = mention({"arm": name, "as_is": True, "where": {name: "x"}, "cap": 0.99})
    words = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {worded(message)}"]).decode()
    joint = "=" if name.startswith("-") else "\0"
    assert words == f"--arm{joint}{name}\0--as-is\0--where{joint}{name}=x\0--cap\0000.99\0"
    assert eval(f"dict({worded(message, as_keywords)})") == parts_of(message)[1]


def test_each_kind_has_its_own_form():
    message = f"{opt.blank('zero')}, {opt.as_is}, {opt.arms(['a', 'b,c'])} or {opt.batch_size}"
    assert worded(message) == """--blank zero, --as-is, --arms 'a,"b,c"' or --batch-size"""
    assert (
        worded(message, as_keywords) == 'blank="zero", as_is=True, arms=["a", "b,c"] or batch_size'
    )


def test_a_users_text_that_looks_like_a_flag_stays_as_it_is():
    table = pl.DataFrame({"arm": ["use --as-is", "b"], "n": 100, "clicks": [5, 9]})
    with pytest.raises(DistillError, match=r"^control: .* the arms are: use --as-is, b$"):
        distill.advise(table, control="c", batches_left=0)


def test_one_check_is_worded_for_each_shell_even_from_a_stored_log(cli, tmp_path):
    log = distill.ExperimentLog(tmp_path / "log.json")
    with pytest.warns(DistillWarning, match=r'as_is=True confirms.* pass cluster="\$who --as-is"'):
        log.next(REPEATS, value="value", batch_size=600, batches_left=2)
    assert "pass --cluster '$who --as-is'" in cli("next", log.path).err
    with pytest.warns(DistillWarning):
        advice = log.next()
    assert "pass cluster=&quot;$who --as-is&quot;" in advice._repr_html_()

    client = TestClient(create_app(distill.load()))
    answer = client.post("/v1/next?mentions", json={"log": json.loads(log.path.read_text())}).json()
    (check,) = (each for each in answer["checks"] if each["state"] != "ok")
    assert answer["checks"] == advice.to_dict()["checks"]
    assert {"cluster": "$who --as-is"} in answer["mentions"][check["message"]]
    assert "\ufdd0" not in json.dumps(answer, ensure_ascii=False)


def test_an_error_brings_the_page_its_parts():
    answer = (
        TestClient(create_app(distill.load()))
        .post("/v1/next?mentions", json={"arms": ["a", "b"]})
        .json()
    )
    assert answer["detail"] == "the first call needs --batch-size with --batches-left"
    parts = ["the first call needs ", {"batch_size": None}, " with ", {"batches_left": None}, ""]
    assert answer["mentions"] == {answer["detail"]: parts}


def test_below_the_shells_no_flag_is_spelled_and_every_mention_is_of_a_real_one(root):
    commands = typer.main.get_command(app).commands.values()
    flags = {name for command in commands for each in command.params for name in each.opts}
    mentioned, spelled = set(), set()
    for path in (root / "distill").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "opt":
                mentioned.add(flag(node.attr))
            elif isinstance(node, ast.Constant) and path.parent.name not in ("cli", "native"):
                spelled |= flags.intersection(re.findall(r"--[a-z-]+", str(node.value)))
    assert len(mentioned) > 50
    assert (mentioned - flags, spelled) == (set(), set())
