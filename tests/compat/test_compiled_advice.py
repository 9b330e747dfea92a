"""The advice from counts: its C under sanitisers, and its WebAssembly in Node and Chromium."""

import json
import re
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from counts import TOLD, graph_of, looks

import distill

pytestmark = pytest.mark.compat
MAIN = r"""
#include "advice.h"
#include <stdio.h>
#include <stdlib.h>

static double *numbers(size_t n) {
  double *x = malloc(n * sizeof *x);
  if (fread(x, sizeof *x, n, stdin) != n) exit(2);
  return x;
}

int main(void) {
  double head[4];
  while (fread(head, sizeof head, 1, stdin)) {
    size_t batches = (size_t)head[0], arms = (size_t)head[1], cells = batches * arms;
    double *count = numbers(cells), *total = numbers(cells), *squares = numbers(cells);
    double *out = malloc((4 * arms + 1) * sizeof *out);
    char *workspace = malloc(ADVICE_WORKSPACE_BYTES(batches, arms) + 1);
    if (advice_from_counts(batches, arms, count, total, squares, NUMBERS, out, out + arms, out + 2 * arms,
                           out + 3 * arms, out + 4 * arms, workspace + 1)) return 3;
    fwrite(out, sizeof *out, 4 * arms + 1, stdout);
    free(count), free(total), free(squares), free(out), free(workspace);
  }
  return 0;
}
"""


@pytest.mark.parametrize(
    ("policy", "worlds"),
    [("confirm", ("small", "empty cells", "no conversions", "long")), ("lookahead", ("revenue",))],
)
def test_the_c_is_clean_under_the_sanitisers(cli, tmp_path, policy, worlds):
    assert cli("compile", policy, "--out", tmp_path).code == 0
    graph, told, rng = graph_of(policy), TOLD[policy][0], np.random.default_rng(0)
    numbers = ", ".join(["head[2], head[3]", *map(str, told.values())])
    (tmp_path / "main.c").write_text(MAIN.replace("NUMBERS", numbers))
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O0"]
    sanitisers = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run(
        ["cc", *strict, *sanitisers, "main.c", "advice.c", "-lm"], cwd=tmp_path, check=True
    )

    cases = [
        look.inputs
        for world in worlds
        for arms in (1, 2, 17, 130)
        for look in looks(graph, told, world, arms, rng)
    ]
    nothing = dict.fromkeys(("count", "total", "total_squares"), np.zeros((2, 3)))
    cases += [cases[-1] | {"budget": 0}, cases[-1] | nothing]
    given = [
        [x["count"].shape, [x["budget"], x["batch_size"]], *(x[name].ravel() for name in nothing)]
        for x in cases
    ]
    sent = np.concatenate([part for parts in given for part in parts]).tobytes()
    found = np.frombuffer(subprocess.check_output([tmp_path / "a.out"], input=sent))
    expected = [np.ravel(each) for x in cases for each in graph(**x, **told).values()]
    np.testing.assert_allclose(found, np.concatenate(expected), atol=1e-4)


CHECK = """
import { readFileSync } from "node:fs";
import { load } from "./build/advice.mjs";

const advise = await load(readFileSync("build/advice.wasm"));
const attempt = (test) => { try { return advise(test); } catch (error) { return error.message; } };
console.log(JSON.stringify(JSON.parse(readFileSync(0)).map(attempt)));
"""


def test_the_manuals_whole_test_runs_in_a_browser_and_node_agrees(cli, root, page, tmp_path):
    assert cli("compile", "pick", "--out", tmp_path / "build", "--target", "wasm").code == 0
    (html,) = re.findall(r"```html\n(.*?)```", (root / "docs/native.md").read_text(), re.DOTALL)
    assert len(html.splitlines()) <= 10 + 2  # with its two tags
    (tmp_path / "index.html").write_text(html)
    sizes = []
    page.on("response", lambda response: sizes.append(int(response.headers["content-length"])))
    page.add_init_script(
        "let seed = 1; Math.random = () => (seed = (seed * 16807) % 2147483647) / 2147483647"
    )
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with page.expect_console_message(lambda message: message.type == "log") as logged:
            page.goto(f"http://127.0.0.1:{server.server_port}/")
        chances = logged.value.args[0].json_value()
        server.shutdown()
    assert (np.argmax(chances), sum(chances)) == (1, pytest.approx(1))
    assert 50_000 < sum(sizes) < 250_000

    reference = distill.load("pick").manifest["advice"]["references"][1]
    test = {name: values[0] for name, values in reference["inputs"].items()}
    wrong = {
        "count is not valid": {"count": [[None] * 4] * 3},
        "total must have 3 rows of 4 arms": {"total": test["total"][1:]},
        "total_squares is not valid": {"total_squares": [[0] * 4] * 3},
        "budget is not valid": {"budget": "5000"},
        "count must have 1 to 1000 rows": {"count": []},
        "this policy takes no control": {"control": 0},
    }
    (tmp_path / "check.mjs").write_text(CHECK)
    sent = json.dumps([test, *(test | change for change in wrong.values())]).encode()
    found, *refusals = json.loads(
        subprocess.check_output(["node", "check.mjs"], cwd=tmp_path, input=sent)
    )
    assert len(found) == 5
    for name, values in found.items():
        assert values == pytest.approx(reference[name][0], abs=1e-5)
    assert all(map(str.startswith, refusals, wrong))
