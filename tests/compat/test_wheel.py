import os
import subprocess
import sys
import zipfile

import pytest

pytestmark = pytest.mark.compat
JOB = """
import distill, sys
from distill.cli.main import app
from distill.policy.evaluation.report import render
from distill.server.app import create_app

assert distill.__file__.startswith(sys.argv[1]), distill.__file__
create_app(distill.load("rho"))
assert "<html" in render("empty", [])
app(["compile", "rho"], standalone_mode=False)
app(["train", "starter.yaml", "--steps", "5", "--set", "training.test_states=8"], standalone_mode=False)
app(["allocate", "--policy", "export/headlines", "--epoch", "0"])
"""


def test_the_wheel_holds_all_that_the_main_job_needs(root, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, root],
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("rho_distill-*.whl"))).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, text=True
        )

    assert "rho-distill = " in next(tmp_path.glob("site/*/entry_points.txt")).read_text()
    assert next(tmp_path.glob("site/*/licenses/LICENSE")).read_text().startswith("MIT")
    (tmp_path / "user.py").write_text(
        "import distill\nreveal_type(distill.load())\nreveal_type(distill.load('folder'))\n"
    )
    # Only distill's own types matter here, and reading the libraries' takes most of a minute.
    libraries = "torch.*,pytorch_lightning.*,onnx.*,polars.*,pandas.*,scipy.*,pydantic.*"
    (tmp_path / "mypy.ini").write_text(f"[mypy]\n[mypy-{libraries}]\nfollow_imports = skip\n")
    shipped, export = python("-m", "mypy", "user.py").splitlines()[:2]
    assert ("GeneralPolicy" in shipped, "EpochPolicy" in shipped, "EpochPolicy" in export) == (
        True,
        False,
        True,
    )

    (tmp_path / "starter.yaml").write_text(python("-m", "distill", "init"))
    assert "Verdict: continue" in python("-c", JOB, tmp_path)
