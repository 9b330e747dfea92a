"""`distill bench`."""

import json
from dataclasses import asdict
from typing import Annotated

from typer import Option

from distill.cli.shared import Format, PolicySource
from distill.cli.terminal import print_table
from distill.runtime.policies import load


def bench(
    policy: PolicySource = "lookahead",
    rounds: Annotated[int, Option(min=1, help="Each time is the best of this many.")] = 15,
    output_format: Format = "table",
) -> None:
    """Measure speed and memory, beside online RHO in PyTorch and in C.

    \b
    Example, on a quiet machine:
      distill bench --policy rho
    """
    from distill.benchmark.speed import measure

    loaded = load(policy)
    measurements = list(measure(loaded, policy, rounds=rounds))
    if output_format == "json":
        print(json.dumps([asdict(each) for each in measurements], indent=2))
        return
    rows = [
        [
            m.what,
            f"{m.value:,.1f} {m.unit}",
            "" if m.ratio is None else f"{m.ratio:,.1f} {m.meaning}",
        ]
        for m in measurements
    ]
    print_table([f"{loaded.name}, on one thread", "measured", "ratio"], rows)
