import base64
import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import psutil
import pytest
from shop import untidy_tables

import distill

STATE = {
    "mu": [0.1, 0.12, 0.11],
    "sigma": [0.01] * 3,
    "noise_variance": 0.1,
    "budget": 3000,
    "batch_size": 1000,
}
RESULTS = "arm,n,successes\nblue,400,52\nred,300,27\nred,5,\n"
NEXT = {"batch_size": 1000, "batches_left": 3}


@pytest.fixture(scope="module")
def client(serving):
    with (
        serving() as server,
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client,
    ):
        yield client


def test_one_state_or_many_match_python(client):
    many = STATE | {
        "mu": np.random.default_rng(0).normal(0.1, 0.01, (500, 3)).tolist(),
        "sigma": [[0.01] * 3] * 500,
    }
    for state in (STATE, many):
        assert client.post("/v1/allocate", json=state).json() == {
            "allocation": distill.load().allocate(**state).tolist(),
            "policy": "lookahead",
            "policy_hash": distill.load().hash,
        }


def test_advice_matches_the_command_line(client, cli, write):
    printed = cli(
        "allocate",
        write(RESULTS),
        "--batch-size",
        1000,
        "--batches-left",
        3,
        "--fix",
        "red=0.4",
        "--format",
        "json",
    )
    rows = [{"arm": "blue", "n": 400, "successes": 52}, {"arm": "red", "n": 300, "successes": 27}]
    encoded = base64.b64encode(RESULTS.encode("utf-16")).decode()
    for results in (
        {"files": [{"text": RESULTS}]},
        {"files": [{"base64": encoded}]},
        {"rows": rows},
    ):
        answer = client.post("/v1/advise", json=results | NEXT | {"fix": {"red": 0.4}}).json()
        assert answer.pop("weights")["growthbook"]["weights"] == [0.6, 0.4]
        assert answer.pop("flag_notes").keys() == {"flagd", "unleash", "growthbook", "launchdarkly"}
        assert len(answer.pop("warnings")) == ("files" in results)
        answer.pop("returning_users_moved")
        of_the_file = {"reading": None, "checks": None}
        assert answer | of_the_file == printed.json() | of_the_file


@pytest.mark.parametrize(
    ("path", "body", "named"),
    [
        ("allocate", STATE | {"mu": [0.1, float("nan"), 0]}, "mu[1]"),
        ("allocate", STATE | {"budget": float("inf")}, "budget"),
        ("allocate", STATE | {"sigma": [1, -1, 1]}, "sigma[1]"),
        ("allocate", STATE | {"sigma": [1, "1", 1]}, "sigma["),
        ("allocate", STATE | {"bugdet": 1}, "bugdet"),
        ("allocate", {"mu": [0, 1]}, "sigma"),
        ("allocate", STATE | {"mu": [0] * 10_001}, "mu: List should have at most 10000"),
        ("allocate", STATE | {"mu": [[0, 1]] * 10_001}, "mu: List should have at most 10000"),
        ("allocate", STATE | {"mu": [[0] * 1000] * 201}, "mu: states times arms"),
        ("allocate", [], "body"),
        ("advise", NEXT | {"files": [{"text": "arm,n,successes\na,1,2\n"}]}, "results line 2"),
        ("advise", NEXT | {"files": [{"base64": "*"}]}, "base64"),
        ("advise", NEXT | {"files": ["results.csv"]}, "files[0]"),
        ("advise", NEXT | {"policy": "rho"}, "policy"),
        ("advise", NEXT | {"arms": ["a", "b"], "min_share": 2}, "--min-share"),
    ],
)
def test_a_bad_request_names_its_field(client, path, body, named):
    response = client.post(f"/v1/{path}", content=json.dumps(body))
    assert response.status_code == 422
    assert named in response.json()["detail"]


def test_an_experiment_goes_on_from_the_log_that_the_client_keeps(client):
    start = {"arms": ["blue", "red"], "control": "red", **NEXT}
    log = client.post("/v1/next", json=start).json()["log"]
    log["steps"][0]["options"]["policy"] = "/no/such/path"  # the server never opens it
    current = {"flagd": {"fractional": [["red", 50], ["blue", 50]]}}
    answer = client.post(
        "/v1/next", json={"log": log, "files": [{"text": RESULTS}], "current": current}
    ).json()
    assert (answer["budget"], answer["best_arm"]) == (2300, "blue")
    assert answer["weights"]["flagd"]["fractional"][0][0] == "red"
    assert "Keep testing" in client.post("/v1/report", json={"log": answer["log"]}).json()["html"]
    assert client.post("/v1/next", json={"log": answer["log"], "undo": True}).json()["log"] == log
    assert client.post("/v1/next", json={"log": {"steps": 1}}).status_code == 422


def test_a_goal_switches_the_default_policy(client):
    body = {"files": [{"text": RESULTS}], "units_after": 0, **NEXT}
    assert client.post("/v1/advise", json=body).json()["policy"] == "earn"


def test_health_answers_head(client):
    assert client.head("/healthz").status_code == 200


def test_a_large_body_is_refused_whether_declared_or_chunked(client):
    with socket.create_connection((client.base_url.host, client.base_url.port)) as raw:
        raw.sendall(b"POST /v1/allocate HTTP/1.1\r\nHost: x\r\nContent-Length: 16000001\r\n\r\n")
        assert b" 413 " in raw.recv(100)
    assert client.post("/v1/allocate", content=iter([b" " * 1_000_000] * 17)).status_code == 413


def test_concurrent_requests_get_their_own_answers(client):
    states = [STATE | {"mu": [0.1, 0.1 + i / 5000, 0.11]} for i in range(200)]
    with ThreadPoolExecutor(16) as pool:
        answers = pool.map(
            lambda state: client.post("/v1/allocate", json=state).json()["allocation"], states
        )
    assert list(answers) == [distill.load().allocate(**state).tolist() for state in states]


def test_schemathesis_finds_no_fault(client, tmp_path):
    """A schema cannot say that shapes must agree, so a valid-looking request may get a 422."""
    command = [
        sys.executable,
        "-m",
        "schemathesis.cli",
        "run",
        f"{client.base_url}/openapi.json",
        "--checks",
        "all",
    ]
    options = [
        "--exclude-checks",
        "positive_data_acceptance",
        "--max-examples",
        "40",
        "--seed",
        "1",
    ]
    options += [
        "--phases",
        "examples,fuzzing",
    ]  # the coverage phase spends minutes on 100 MB bodies
    (tmp_path / "schemathesis.toml").write_text(
        "[checks]\nnegative_data_rejection.expected-statuses = [413, 422]"
    )
    run = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-5000:]
    assert "Tested: 10" in run.stdout


def test_workers_serve_an_export_behind_a_token_and_stop_cleanly(serving, export):
    state = {"mu": [0.1, 0.12, 0.11], "sigma": [0.01, 0.01, 5], "epoch": 1}
    with serving("--policy", export, "--workers", 2, DISTILL_TOKEN="secret") as server:
        client = httpx.Client(base_url=server.url, trust_env=False)
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic secret"}):
            assert client.post("/v1/allocate", json=state, headers=headers).status_code == 401
            assert client.get("/v1/model", headers=headers).status_code == 401
        client.headers["Authorization"] = "Bearer secret"
        assert "far outside" in client.post("/v1/allocate", json=state).json()["warnings"][0]
        assert client.get("/v1/model").json()["experiment"]["arms"] == ["red", "green", "blue"]
        parent = psutil.Process(server.process.pid)
        workers = parent.children()
        assert {c.laddr.ip for c in parent.net_connections() if c.status == "LISTEN"} == {
            "127.0.0.1"
        }
    assert server.process.returncode == 0
    assert not [w for w in psutil.wait_procs(workers, timeout=10)[1] if w.status() != "zombie"]


def test_a_request_in_flight_is_answered_before_the_server_stops(serving, cli):
    body = json.dumps(STATE).encode()
    with serving() as server, socket.create_connection(("127.0.0.1", server.port)) as raw:
        assert "cannot listen" in cli("serve", "--port", server.port).err
        raw.sendall(
            b"POST /v1/allocate HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
            % len(body)
        )
        assert b" 100 " in raw.recv(100)
        server.process.terminate()
        time.sleep(0.5)
        raw.sendall(body)
        assert b" 200 " in raw.recv(100)
        assert server.process.wait(30) == 0


@pytest.mark.filterwarnings("ignore::distill.DistillWarning")
def test_exposures_with_events_and_a_log_that_was_edited(client):
    exposures, orders = untidy_tables(0, 500)
    options = NEXT | {
        "control": "a",
        "window": "7d",
        "as_of": "2026-03-20T12:00",
        "value": "amount",
    }
    body = {
        "files": [{"text": exposures.write_csv()}],
        "events": [{"text": orders.write_csv()}],
    } | options
    expected = distill.advise(exposures, events=orders, **options)
    for route in ("advise", "next"):
        answer = client.post(f"/v1/{route}", json=body).json()
        assert (answer["pending_units"], answer["reason"]) == (
            expected.pending_units,
            expected.reason,
        )
    assert "as_of" not in answer["settings"]
    log = answer["log"]
    assert client.post("/v1/next", json={"log": log}).json()["reason"] == expected.reason
    for key, value in [
        ("alpha", None),
        ("batches_left", "4"),
        ("window", 7),
        ("colour", 1),
        ("as_of", "x"),
    ]:
        (step,) = log["steps"]
        edited = log | {"steps": [step | {"options": step["options"] | {key: value}}]}
        for route in ("next", "report"):
            refused = client.post(f"/v1/{route}", json={"log": edited})
            assert refused.status_code == 422
            assert key in refused.json()["detail"].replace("-", "_")


def test_an_option_can_be_unset_and_an_ambiguous_file_gets_suggestions(client):
    first = {"arms": ["a", "b"], "batch_size": 100, "batches_left": 2, "min_share": 0.1}
    log = client.post("/v1/next", json=first).json()["log"]
    answer = client.post("/v1/next", json={"log": log, "unset": ["min_share"]}).json()
    assert (answer["settings"]["min_share"], {*answer["not_default"]}) == (
        0,
        {"arms", "batch_size"},
    )
    assert client.post("/v1/next", json={"log": log, "unset": ["nothing"]}).status_code == 422

    files = [{"text": "page,reached,bought\na,900,50\nb,900,70"}]
    refusal = client.post("/v1/advise", json={"files": files, "batches_left": 0}).json()
    assert refusal["suggestions"] == [{"arm": "page", "count": "reached", "successes": "bought"}]
