import re
import shutil
import subprocess
import sys
import threading
import tomllib
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.compat


@pytest.fixture(params=["rho", "lookahead", "earn", "top", "confirm", "pick", "stored", "fresh"])
def folder(request, root, stored, cli, tmp_path):
    if request.param == "fresh":
        cli("export", stored / "checkpoints/tiny", "--out", tmp_path)
        return tmp_path / "export/tiny"
    return (
        stored / "export/tiny"
        if request.param == "stored"
        else root / "distill/runtime/shipped" / request.param
    )


def difference(text):
    return float(text.removeprefix("largest difference: "))


def test_node_gives_the_reference_vectors(root, folder):
    assert (
        difference(
            subprocess.check_output(
                ["node", "--liftoff-only", root / "export/javascript/check.js", folder], text=True
            )
        )
        <= 1e-5
    )


def test_chromium_gives_the_reference_vectors(root, folder, page, tmp_path):
    site = tmp_path / "site"
    shutil.copytree(folder, site / "model")
    (site / "javascript").symlink_to(root / "export/javascript")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/javascript/index.html?export=../model")
        expect(page.locator("#result")).not_to_be_empty(timeout=60_000)
        server.shutdown()
    assert difference(page.inner_text("#result")) <= 1e-5


OLDEST = """
import sys, distill, numpy, onnxruntime
policy, largest = distill.load(sys.argv[1]), 0
for model in policy.manifest["models"]:
    epoch = {"epoch": model["epoch"]} if "epoch" in model else {}
    for reference in model["references"]:
        many = policy.allocate(**reference["inputs"], **epoch)
        one = policy.allocate(**{name: rows[0] for name, rows in reference["inputs"].items()}, **epoch)
        largest = max(largest, abs(many - reference["allocation"]).max(), abs(one - many[0]).max())
for reference in policy.manifest.get("advice", {}).get("references", ()):
    inputs = {name: numpy.array(values) for name, values in reference["inputs"].items()}
    shares = onnxruntime.InferenceSession(str(policy.advice_path)).run(None, inputs)[0]
    largest = max(largest, abs(shares - reference["allocation"]).max())
print(largest)
"""


def test_the_oldest_supported_libraries_give_the_reference_vectors(root, folder):
    output = subprocess.check_output(
        [root / ".venv-oldest/bin/python", "-c", OLDEST, folder], cwd=root, text=True
    )
    assert float(output) <= 1e-5


def test_the_oldest_environment_holds_the_declared_floors(root):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    frozen = subprocess.check_output(
        [sys.executable, "-m", "uv", "pip", "freeze", "--python", root / ".venv-oldest"], text=True
    )
    installed = dict(
        line.lower().replace("_", "-").split("==") for line in frozen.split() if "==" in line
    )
    for requirement in [
        *project["dependencies"],
        *extras["serve"],
        *extras["sql"],
        *extras["stats"],
    ]:
        name, floor = re.sub(r"\[.*\]", "", requirement).split(">=")
        assert installed[name] in (floor, f"{floor}.0")
    assert "torch" not in installed


@pytest.mark.parametrize(
    "tests",
    [
        ["abtest/reading", "stats/test_evidence.py"],
        ["abtest/log/test_next.py", "abtest/warehouse", "cli/test_allocate.py", "server"],
    ],
)
def test_the_advice_and_the_server_work_on_the_floors(root, tests):
    command = [root / ".venv-oldest/bin/python", "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    command += ["-k", "not schemathesis and not killed", *(f"tests/{each}" for each in tests)]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-5000:]
