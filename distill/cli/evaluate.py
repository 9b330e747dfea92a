"""`distill evaluate`."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from distill.base.storage import write_file
from distill.cli.numbers import number_option
from distill.cli.shared import Engine, Format, Out, Overrides, Seed
from distill.cli.terminal import print_table, print_text
from distill.errors import DistillError


def evaluate(
    config: Annotated[Path, Argument(help="A training config, or a benchmark's settings.")],
    setting: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Run this setting or sweep alone. Repeatable."),
    ] = None,
    runs: Annotated[
        int | None,
        number_option(kind=int, within=(2, 1e15), help="Simulated experiments for every policy."),
    ] = None,
    policies: Annotated[
        str | None, Option(metavar="A,B", help="Policy names, or exports' folders.")
    ] = None,
    versus: Annotated[
        str, Option(metavar="POLICY", help="The base of paired differences.")
    ] = "uniform",
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page.")] = None,
    output_format: Format = "table",
    seed: Seed = 0,
    out: Out = Path(),
    overrides: Overrides = None,
    engine: Engine = "onnxruntime",
) -> None:
    """Measure each policy's regret by simulation.

    \b
    Example:
      distill evaluate experiment.yaml --report report.html
    """
    from distill.policy.evaluation.settings import read_plan

    plan = read_plan(config, overrides or [], setting or [])
    if policies is not None:
        plan = replace(plan, policies=[name.strip() for name in policies.split(",")])
    elif plan.own_experiment and (out / "export" / plan.name).is_dir():
        plan = replace(plan, policies=[*plan.policies, "distilled"])
    if runs:
        plan = replace(plan, settings=[replace(s, runs=runs) for s in plan.settings], fewer_runs={})
    if report and not (report.parent.is_dir() and report.suffix.lower() in (".html", ".htm")):
        raise DistillError(f"--report {report}: name an .html file in a folder that exists")

    from distill.policy.evaluation.comparison import result_table
    from distill.policy.evaluation.simulation.scoring import meaning
    from distill.policy.evaluation.study import study

    findings = []
    for found in study(
        plan, versus=versus, seed=seed, out=out, detailed=report is not None, engine=engine
    ):
        findings.append(found)
        if output_format == "table":
            print_table(*result_table(found.results))
            print()
    if output_format == "json":
        print(json.dumps([asdict(row) for found in findings for row in found.results], indent=2))
    else:
        meanings = dict.fromkeys(meaning(found.setting.goal_spec) for found in findings)
        print_text(" ".join([*meanings, "± is one standard error."]))
        if any(row.even_split_traffic for found in findings for row in found.results):
            print_text(
                "The last column is how many times the traffic an even split needs to do as well."
            )
    if report:
        from distill.policy.evaluation.report import render

        write_file(report, render(plan.name, findings).encode())
