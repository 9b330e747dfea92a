import re

import httpx
from prometheus_client.parser import text_string_to_metric_families

import distill

STATE = {"mu": [0, 1], "sigma": [1, 1], "noise_variance": 1, "budget": 10, "batch_size": 5}
TOKEN = {"Authorization": "Bearer secret"}


def samples(text, name, *labels):
    found = (x for family in text_string_to_metric_families(text) for x in family.samples)
    return {(*map(x.labels.get, labels),): x.value for x in found if x.name == name}


def test_requests_are_counted_over_all_workers_and_logged(serving):
    digest = distill.load().hash
    with serving("--workers", 2, DISTILL_TOKEN="secret") as server:

        def call(method, path, **more):
            return httpx.request(method, server.url + path, trust_env=False, timeout=60, **more)

        for _ in range(12):
            answer = call("POST", "/v1/allocate", json=STATE, headers=TOKEN).json()
        call("GET", "/%0Aforged%1B[0m?key=secret")
        assert call("GET", "/metrics").status_code == 401
        text = call("GET", "/metrics", headers=TOKEN).text
        server.process.terminate()
        lines = server.process.communicate(timeout=60)[1]
    assert (answer["policy"], answer["policy_hash"]) == ("lookahead", digest)
    requests = samples(text, "distill_requests_total", "route", "status")
    assert (requests["/v1/allocate", "200"], requests["other", "404"]) == (12, 1)
    assert samples(text, "distill_answers_total", "policy_hash") == {(digest,): 12}
    line = rf"^\S+Z 127.0.0.1 POST /v1/allocate 200 [\d.]+ms lookahead@{digest[:12]}$"
    assert len(re.findall(line, lines, re.MULTILINE)) == 12
    assert "GET /%0Aforged%1B%5B0m 404" in lines
    assert "secret" not in lines


def test_a_log_that_nobody_reads_does_not_stall_the_server(serving):
    """These lines are several times what a pipe holds."""
    with serving() as server, httpx.Client(base_url=server.url, trust_env=False) as client:
        assert {client.get("/" + "x" * 200, timeout=60).status_code for _ in range(1000)} == {404}
