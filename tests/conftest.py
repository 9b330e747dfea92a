import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from hypothesis import HealthCheck, settings

from distill.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Spark runs each small query once, so Java's optimising compiler would only cost time.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The native engine's libraries stay out of the user's cache."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def stored(root):
    """A config, checkpoint and export of format version 1. They are never made again."""
    return root / "tests/fixtures/format-1"


@pytest.fixture
def export(stored, tmp_path):
    return Path(shutil.copytree(stored / "export/tiny", tmp_path / "tiny"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("DISTILL_DATA"):
        pytest.skip("DISTILL_DATA does not name the folder of public data")
    return Path(os.environ["DISTILL_DATA"])


@pytest.fixture
def write(tmp_path):
    def write(content, name="results.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command in this process. Any exception but an exit fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["distill", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        code = stop.value.code or 0
        if isinstance(code, str):
            code, err = 1, err + code
        assert "\ufdd0" not in out + err, "a mention of an option was printed as data"
        return SimpleNamespace(code=code, out=out, err=err, json=lambda: json.loads(out))

    return run


@pytest.fixture(scope="session")
def serving():
    """A real `distill serve` on a free loopback port."""

    @contextmanager
    def serve(*arguments, **environment):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        command = [
            sys.executable,
            "-m",
            "distill",
            "serve",
            "--port",
            str(port),
            *map(str, arguments),
        ]
        process = subprocess.Popen(
            command, env=os.environ | environment, stderr=subprocess.PIPE, text=True
        )
        url = f"http://127.0.0.1:{port}"
        try:
            for _ in range(600):
                try:
                    httpx.get(f"{url}/healthz", trust_env=False)
                    break
                except httpx.TransportError:
                    assert process.poll() is None, process.stderr.read()
                    time.sleep(0.1)
            yield SimpleNamespace(url=url, port=port, process=process)
        finally:
            process.terminate()
            process.communicate(timeout=60)

    return serve


@pytest.fixture(scope="module")
def postgres():
    """A server of its own, on a socket in its folder and on no port. It refuses to run as root."""
    tools = (
        Path(shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
        .resolve()
        .parent
    )
    user = pytest.importorskip("pwd").getpwnam("nobody").pw_uid if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, user or -1, -1)

        def run(tool, *arguments, text=None):
            done = subprocess.run(
                [tools / tool, *arguments],
                input=text,
                user=user,
                cwd=folder,
                text=True,
                capture_output=True,
            )
            assert done.returncode == 0, done.stderr
            return done.stdout

        run(
            "initdb",
            "-D",
            "data",
            "-U",
            "test",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        run("pg_ctl", "-D", "data", "-l", "log", "-w", "-o", f"-k {folder} -h ''", "start")
        try:
            login = ["-X", "-h", folder, "-U", "test", "-d", "postgres", "--csv"]
            yield SimpleNamespace(
                socket=folder,
                psql=lambda command, text=None: run("psql", *login, "-c", command, text=text),
            )
        finally:
            run("pg_ctl", "-D", "data", "-m", "immediate", "stop")
