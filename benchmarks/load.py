"""Load `distill serve` on loopback with 64 connections. Needs wrk. Usage: load.py [SECONDS]"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

PORT = 8765
STATE = {
    "mu": [0.1 + arm / 1000 for arm in range(10)],
    "sigma": [0.01] * 10,
    "noise_variance": 0.1,
    "budget": 30_000,
    "batch_size": 10_000,
}


def load(server: psutil.Process, path: str, seconds: int, *options: str) -> float:
    command = ["wrk", "-t1", "-c64", f"-d{seconds}s", *options, f"http://127.0.0.1:{PORT}{path}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
        memory = []
        for _ in range(5):
            time.sleep(seconds / 5)
            memory.append(round(server.memory_info().rss / 2**20))
        report = wrk.communicate()[0]
    rate = float(re.findall(r"Requests/sec:\s*(\S+)", report)[0])
    errors = re.findall(r"Socket errors.*|Non-2xx.*", report) or "no errors"
    print(f"{path}: {rate:,.0f} requests/s, {errors}, memory over time {memory} MB")
    return rate


def main(seconds: int) -> None:
    if shutil.which("wrk") is None:
        sys.exit(
            "error: this benchmark needs wrk on the PATH: apt-get install wrk, or brew install wrk"
        )
    server = psutil.Popen([sys.executable, "-m", "distill", "serve", "--port", str(PORT)])
    try:
        while server.poll() is None and not server.net_connections():
            time.sleep(0.1)
        time.sleep(2)
        with tempfile.TemporaryDirectory() as folder:
            script = Path(folder, "post.lua")
            script.write_text(f"wrk.method = 'POST'\nwrk.body = '{json.dumps(STATE)}'\n")
            before = load(server, "/healthz", seconds // 6)
            ours = load(server, "/v1/allocate", seconds, "-s", str(script))
            after = load(server, "/healthz", seconds // 6)
        print(f"/v1/allocate runs at {2 * ours / (before + after):.2f} of the rate of /healthz")
    finally:
        server.terminate()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
