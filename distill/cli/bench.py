"""`distill bench`."""

import json
from dataclasses import asdict
from itertools import groupby
from typing import Annotated

from typer import Option

from distill.cli.shared import Format, PolicySource
from distill.cli.terminal import print_text
from distill.runtime.policies import load


def bench(
    policy: PolicySource = None,
    rounds: Annotated[int, Option(min=1, help="Each time is the best of this many.")] = 15,
    output_format: Format = "table",
) -> None:
    """Measure speed and memory, beside online RHO in PyTorch and in C.

    \b
    Example, on a quiet machine:
      distill bench --policy rho
    """
    from distill.policy.evaluation.speed import measure

    policy = policy or "lookahead"
    loaded = load(policy)
    measurements = list(measure(loaded, policy, rounds=rounds))
    if output_format == "json":
        print(json.dumps([asdict(each) for each in measurements], indent=2))
        return
    print_text(f"{loaded.name}, on one thread")
    for group, members in groupby(measurements, key=lambda each: each.what.rpartition(": ")[0]):
        print(f"\n{group or 'whole processes'}")
        for each in members:
            name = each.what.removeprefix(f"{group}: ")
            ratio = "" if each.ratio is None else f" ({each.ratio:,.1f} {each.meaning})"
            print_text(f"  {name}: {each.value:,.1f} {each.unit}{ratio}")
