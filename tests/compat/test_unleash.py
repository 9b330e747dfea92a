"""The manual's requests, sent to Unleash's own server."""

import json
import re
import socket
import subprocess
import time
from collections import Counter

import httpx
import pytest
from yggdrasil_engine.engine import UnleashEngine

pytestmark = pytest.mark.compat
TOKEN = "*:*.only-for-this-test"
FEATURE = "/api/admin/projects/default/features/checkout"
USERS = [str(user) for user in range(4000)]


@pytest.fixture(scope="module")
def unleash(root, postgres):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = ["node", root / "tests/compat/unleash/serve.js", postgres.socket, str(port), TOKEN]
    process = subprocess.Popen(command)
    url, headers = f"http://127.0.0.1:{port}", {"Authorization": TOKEN}
    try:
        with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60) as client:
            for _ in range(1200):
                assert process.poll() is None
                try:
                    if client.get("/api/admin/projects").is_success:
                        break
                except httpx.TransportError:
                    pass
                time.sleep(0.1)
            else:
                pytest.fail("Unleash did not start")
            yield client
    finally:
        process.kill()
        process.wait()


def arms_of_users(strategy):
    engine, feature = (
        UnleashEngine(),
        {"name": "checkout", "enabled": True, "strategies": [strategy]},
    )
    engine.take_state(json.dumps({"version": 2, "features": [feature]}))
    return [engine.get_variant("checkout", {"userId": user}).variant.name for user in USERS]


def without_weights(strategy):
    variants = [
        {k: x for k, x in each.items() if "eight" not in k} for each in strategy["variants"]
    ]
    return strategy | {"variants": variants}


def test_new_weights_are_saved_and_nothing_else_changes(unleash, root, cli, write):
    def request(method, body=None, **names):
        address = re.search(rf"^{method} (/api/admin\S+)", manual, re.MULTILINE)[1]
        names |= {"PROJECT": "default", "FLAG": "checkout", "ENVIRONMENT": "development"}
        path = "/".join(names.get(part, part) for part in address.split("/"))
        return unleash.request(method, path, json=body).raise_for_status().json()

    manual = (root / "docs/flags.md").read_text()
    variant = {"weight": 333, "weightType": "variable", "stickiness": "userId"}
    strategy = {
        "name": "flexibleRollout",
        "title": "three pages",
        "parameters": {"rollout": "100", "stickiness": "userId", "groupId": "checkout"},
        "constraints": [{"contextName": "appName", "operator": "NOT_IN", "values": ["kiosk"]}],
        "variants": [
            variant | {"name": name, "payload": {"type": "string", "value": name}}
            for name in ("old", "Blue", "gold")
        ],
    }
    unleash.post(FEATURE.removesuffix("/checkout"), json={"name": "checkout"}).raise_for_status()
    unleash.post(f"{FEATURE}/environments/development/strategies", json=strategy).raise_for_status()

    for shares in ({"old": 0.15, "Blue": 0.6, "gold": 0.25}, {"old": 0, "Blue": 0, "gold": 1}):
        (before,) = request("GET")
        fixed = [word for arm, share in shares.items() for word in ("--fix", f"{arm}={share}")]
        flags = "--arms old,Blue,gold --batch-size 1000 --batches-left 1 --format unleash --current"
        done = cli("allocate", *fixed, *flags.split(), write(json.dumps(before), "flag.json"))
        request("PUT", done.json(), STRATEGY_ID=before["id"])
        (after,) = request("GET")

        assert {each["name"]: each["weight"] / 1000 for each in after["variants"]} == shares
        assert without_weights(after) == without_weights(before)
        old, new = arms_of_users(before), arms_of_users(after)
        served = Counter(new)
        assert {arm: served[arm] / len(USERS) for arm in shares} == pytest.approx(shares, abs=0.03)
        said = float(re.findall(r"([\d.]+)%", done.err.split("returning users")[0])[-1]) / 100
        moved = sum(map(str.__ne__, old, new)) / len(USERS)
        assert moved == pytest.approx(said, abs=0.03)
