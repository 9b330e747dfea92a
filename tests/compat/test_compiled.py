"""The C under sanitisers, WebAssembly in Node and Chromium, and the ONNX files in tract."""

import json
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import tract

import distill

pytestmark = pytest.mark.compat
MAIN = r"""
#include "policy.h"
#include <stdio.h>
#include <stdlib.h>

static double *numbers(size_t n) {
  double *x = malloc(n * sizeof *x);
  if (fread(x, sizeof *x, n, stdin) != n) exit(2);
  return x;
}

int main(void) {
  double count;
  while (fread(&count, sizeof count, 1, stdin)) {
    size_t arms = (size_t)count;
    double *mu = numbers(arms), *sigma = numbers(arms), *noise = numbers(arms), *shares = numbers(arms);
    char *workspace = malloc(POLICY_WORKSPACE_BYTES(arms) + 1);
    if (policy_allocate(ARGUMENTS, shares, workspace + 1)) shares[0] = -1;
    fwrite(shares, sizeof *shares, arms, stdout);
    free(mu), free(sigma), free(noise), free(shares), free(workspace);
  }
  return 0;
}
"""


def states(counts):
    rng = np.random.default_rng(0)
    for arms in counts:
        yield rng.normal(size=arms), rng.uniform(0.5, 1, arms), rng.uniform(1, 3, arms)
        yield np.zeros(arms), np.ones(arms), np.ones(arms)
        yield rng.choice([-1.7e308, 0, 1.7e308], arms), *rng.choice([5e-324, 1, 1e308], (2, arms))


@pytest.mark.filterwarnings("ignore::distill.OutOfRangeWarning")
@pytest.mark.parametrize(
    ("source", "flag"),
    [
        ("lookahead", "-march=native"),
        ("top", "-DPOLICY_SCALAR"),
        ("tests/fixtures/format-2/export/tiny", "-g"),
        ("tests/fixtures/format-3/export/tiny", "-g"),
    ],
)
def test_the_c_is_clean_under_the_sanitisers(cli, root, tmp_path, monkeypatch, source, flag):
    monkeypatch.chdir(root)
    policy = distill.load(source)
    assert cli("compile", source, "--out", tmp_path).code == 0
    if isinstance(policy, distill.EpochPolicy):
        arguments, cases = "1, mu, sigma", list(states([3] * 5))
        expected = [policy.allocate(mu, sigma, 1) for mu, sigma, _ in cases]
    else:
        top = {"top": 1} if source == "top" else {}
        arguments, cases = (
            "arms, mu, sigma, noise, 40, 10" + ", 1" * len(top),
            list(states([2, 3, 16, 17, 65, 333])),
        )
        expected = [policy.allocate(*case, 40, 10, **top) for case in cases]
    (tmp_path / "main.c").write_text(MAIN.replace("ARGUMENTS", arguments))
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1", flag]
    sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(
        ["cc", *strict, *sanitisers, "main.c", "policy.c", "-lm"], cwd=tmp_path, check=True
    )

    broken = (np.array([0, np.nan, 0]), np.ones(3), np.ones(3))
    given = np.concatenate(
        [
            np.concatenate([[len(mu)], mu, sigma, noise, 0 * sigma])
            for mu, sigma, noise in [*cases, broken]
        ]
    )
    shares = np.frombuffer(subprocess.check_output([tmp_path / "a.out"], input=given.tobytes()))
    np.testing.assert_allclose(shares, np.concatenate([*expected, [-1, 0, 0]]), atol=1e-4)


CHECK = """async ([load, manifest]) => {
  const allocate = await load();
  let largest = 0;
  for (const { epoch, references } of manifest.models) {
    for (const { inputs, allocation } of references) {
      allocation.forEach((expected, row) => {
        const state = Object.fromEntries(Object.entries(inputs).map(([name, rows]) => [name, rows[row]]));
        const errors = allocate({ ...state, epoch }).map((share, arm) => Math.abs(share - expected[arm]));
        largest = Math.max(largest, ...errors);
      });
    }
  }
  try {
    allocate({ mu: [0, NaN, 0], sigma: [1, 1, 1], epoch: 0 });
  } catch (error) {
    return [largest, error.message];
  }
}"""


@pytest.mark.parametrize("source", ["confirm", "tests/fixtures/format-3/export/tiny"])
def test_webassembly_gives_the_reference_vectors(cli, root, page, tmp_path, monkeypatch, source):
    monkeypatch.chdir(root)
    assert cli("compile", source, "--out", tmp_path, "--target", "wasm").code == 0
    assert sum(path.stat().st_size for path in tmp_path.glob("policy.*")) < 150_000
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 250_000
    manifest = json.dumps(distill.load(source).manifest)
    (tmp_path / "check.mjs").write_text(
        'import { load } from "./policy.mjs"; import { readFileSync } from "node:fs";\n'
        'const open = () => load(readFileSync("policy.wasm"));\n'
        f"console.log(JSON.stringify(await ({CHECK})([open, {manifest}])));"
    )
    in_node = json.loads(subprocess.check_output(["node", "check.mjs"], cwd=tmp_path))
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        in_chromium = page.evaluate(
            f'async () => ({CHECK})([(await import("/policy.mjs")).load, {manifest}])'
        )
        server.shutdown()
    for largest, refusal in (in_node, in_chromium):
        assert largest <= 1e-5
        assert refusal == "mu is not valid"


@pytest.mark.parametrize(
    "source",
    ["rho", "lookahead", "earn", "top", "confirm", "pick", "tests/fixtures/format-3/export/tiny"],
)
def test_tract_gives_the_reference_vectors(root, monkeypatch, source):
    monkeypatch.chdir(root)
    policy = distill.load(source)
    folder = policy.path.parent if isinstance(policy, distill.GeneralPolicy) else root / source
    for entry in (*policy.manifest["models"], *filter(None, [policy.manifest.get("advice")])):
        for reference in entry["references"]:
            inputs = [np.array(values, float) for values in reference["inputs"].values()]
            model = tract.onnx().load(folder / entry["file"])
            for index, values in enumerate(inputs):
                model.set_input_fact(index, ",".join([*map(str, values.shape), "f64"]))
            for index in range(model.output_count()):
                model.set_output_fact(index, None)
            shares = model.into_model().into_runnable().run(inputs)[0].to_numpy()
            np.testing.assert_allclose(shares, reference["allocation"], atol=1e-5)
