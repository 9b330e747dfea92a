"""`make` installs through scripts/environment.py."""

import runpy
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest


@pytest.fixture
def script(root):
    return SimpleNamespace(**runpy.run_path(str(root / "scripts/environment.py")))


def test_an_old_python_gets_a_message_and_leaves_nothing(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "version_info", (3, 9, 1))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11"):
        script.main(str(tmp_path / ".venv"), "train")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("gpu", "installed", "code", "action", "said"),
    [
        ("", "", 0, "install", "CPU build"),
        ("", "", 1, "install", "out of reach"),
        ("1", "", 0, "show", ""),
        ("1", "Version: 2.13.0+cpu", 0, "uninstall", ""),
    ],
)
def test_the_cpu_build_is_the_default(
    script, monkeypatch, capsys, gpu, installed, code, action, said
):
    def run(command, **_):
        commands.append(command)
        return SimpleNamespace(stdout=installed, returncode=code)

    commands = []
    monkeypatch.setattr(subprocess, "run", run)
    monkeypatch.setattr(subprocess, "check_call", run)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setenv("GPU", gpu)
    script.choose_torch(["pip"])
    assert commands[-1][1] == action
    assert (script.CPU_INDEX in commands[-1]) == (action == "install")
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("extra", "failing", "installers"),
    [("train", "", ["pip"]), ("dev", "", ["uv"]), ("dev", "uv", ["uv", "pip"])],
)
def test_pip_installs_for_users_and_wherever_uv_cannot(
    script, monkeypatch, extra, failing, installers
):
    def call(command, **_):
        if "-e" in command:
            tried.append(command[2])
        return int(command[2] == failing)

    tried = []
    monkeypatch.setattr(subprocess, "call", call)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(stdout="torch"))
    with suppress(SystemExit):
        script.main("no-such-folder", extra)
    assert tried == installers
