"""An export as C99: `policy.h` and `policy.c`. No text from the export is in them, only numbers."""

import re
from dataclasses import dataclass

import numpy as np

from distill.base.arrays import Array
from distill.runtime.manifest import Manifest
from distill.runtime.native.pieces import (
    AGREE,
    compiling,
    constant_array,
    preamble,
    signature,
    template,
)
from distill.runtime.native.program import FREE_ARMS, Program, workspace_formula
from distill.runtime.native.reader import read_graph
from distill.runtime.native.translate import Shapes, translate
from distill.stats.experiment import MAX_ARMS
from distill.stats.inputs import PER_ARM

# What each input must satisfy, as `stats.inputs` has it. NaN fails every comparison.
RULES = {
    "mu": "(mu[i] >= -DBL_MAX) & (mu[i] <= DBL_MAX)",
    "sigma": "(sigma[i] >= 0) & (sigma[i] <= DBL_MAX)",
    "noise_variance": "(noise_variance[i] > 0) & (noise_variance[i] <= DBL_MAX)",
    "budget": "budget > 0 && budget <= DBL_MAX",
    "batch_size": "batch_size > 0 && batch_size / (1 + 1e-9) <= budget",
    "units_after": "units_after >= 0 && units_after <= DBL_MAX",
    "top": "top >= 1 && top < (double)arms && top == (double)(size_t)top",
    "control": "control >= 0 && control < (double)arms && control == (double)(size_t)control",
    "score": "(score[i] >= -DBL_MAX) & (score[i] <= DBL_MAX)",
    "unspent": "(unspent[i] >= 0) & (unspent[i] <= 1)",
    "last_share": "(last_share[i] >= 0) & (last_share[i] <= 1)",
    "critical": "critical > 0 && critical <= DBL_MAX",
}


@dataclass(frozen=True)
class Source:
    header: str
    code: str  # it includes the header
    inputs: tuple[str, ...]
    arms: int | None  # None for a policy that serves any experiment


def c_source(manifest: Manifest) -> Source:
    experiment = manifest.experiment
    inputs = manifest.inputs
    arms = len(experiment.arms) if experiment else None
    by_arm = (1, arms or FREE_ARMS)
    shapes: Shapes = {name: by_arm if name in PER_ARM else (1,) for name in inputs}
    with compiling(manifest.paths[0].parent):
        graphs = map(read_graph, manifest.models)
        programs = [translate(graph, shapes, {"allocation": by_arm}) for graph in graphs]
        functions = _functions(programs, inputs)
    first = "size_t epoch" if experiment else "size_t arms"
    parameters = f"{first}, {_parameters(inputs)}, double *allocation, void *workspace"
    declared = signature("policy_allocate", parameters)
    fixed_sizes = [f"POLICY_ARMS {arms}", f"POLICY_EPOCHS {len(programs)}"]
    sizes = fixed_sizes if experiment else [f"POLICY_MAX_ARMS {MAX_ARMS}"]
    self_test, tested_arms = _self_test(manifest, inputs)
    checked = ("epoch" if experiment else "arms", *inputs)
    header = template("policy.h").format(
        sizes="\n".join(f"#define {each}" for each in sizes),
        workspace=workspace_formula(programs),
        refusals="\n".join(f"  POLICY_BAD_{name.upper()}," for name in checked),
        signature=declared,
        tested_arms=tested_arms,
    )
    entry = _entry(declared, inputs, per_epoch=bool(experiment))
    code = "\n".join([preamble("policy.h", loops="KERNEL"), functions, entry, self_test])
    return Source(header, code, inputs, arms)


def _parameters(inputs: tuple[str, ...]) -> str:
    kinds = ("const double *" if name in PER_ARM else "double " for name in inputs)
    return ", ".join(kind + name for kind, name in zip(kinds, inputs, strict=True))


def _functions(programs: list[Program], inputs: tuple[str, ...]) -> str:
    """Epochs that differ only in their constants share a function, and equal constants an array."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for epoch, program in enumerate(programs):
        shapes = str([(each.shape, each.dtype) for each in program.constants])
        groups.setdefault((shapes, *program.declarations(), *program.lines), []).append(epoch)

    arrays: dict[tuple[str, bytes], tuple[str, Array]] = {}
    functions, cases = [], []
    for number, ((_, *lines), epochs) in enumerate(groups.items()):

        def pointer(found: re.Match[str], epochs: list[int] = epochs) -> str:
            values = [programs[epoch].constants[int(found[1])].ravel() for epoch in epochs]
            shared = all(np.array_equal(each, values[0]) for each in values)
            whole = values[0] if shared else np.concatenate(values)
            key = whole.dtype.name, whole.tobytes()
            name, _ = arrays.setdefault(key, (f"c{len(arrays)}", whole))
            return name if shared else f"({name} + variant * {len(values[0])})"

        body = re.sub(r"@(\d+)@", pointer, "\n".join(f"  {line}" for line in lines))
        functions.append(
            f"static void network_{number}(size_t variant, size_t arms, {_parameters(inputs)},\n"
            f"                      double *allocation, unsigned char *memory) {{\n"
            f"  (void)variant, (void)arms;\n{body}\n}}\n"
        )
        cases += [(epoch, number, variant) for variant, epoch in enumerate(epochs)]

    variants = ", ".join(str(variant) for _, _, variant in sorted(cases))
    networks = ", ".join(str(number) for _, number, _ in sorted(cases))
    arguments = f"variants[epoch], arms, {', '.join(inputs)}, allocation, memory"
    calls = [f"  if (networks[epoch] == {n}) network_{n}({arguments});" for n in range(len(groups))]
    run = [
        f"static void run(size_t epoch, size_t arms, {_parameters(inputs)},",
        "                double *allocation, unsigned char *memory) {",
        f"  static const unsigned char networks[] = {{{networks}}}, variants[] = {{{variants}}};",
        *calls,
        "}\n",
    ]
    loops = {name: code for program in programs for name, code in program.loops.items()}
    constants = [constant_array(*each) for each in arrays.values()]
    return "\n".join([*constants, "", *loops.values(), "", *functions, *run])


def _self_test(manifest: Manifest, inputs: tuple[str, ...]) -> tuple[str, int]:
    """`policy_self_test`, and the most arms in any of its states."""
    arrays: list[str] = []
    checks, most = [], 1
    for model in range(len(manifest.models)):
        for given, shares in manifest.references(model):
            (states, arms), name = shares.shape, f"reference{len(arrays)}"
            parts = [given[each].reshape(states, -1) for each in inputs]
            rows = np.concatenate([*parts, shares], axis=1)
            starts = np.cumsum([0, *(part.shape[1] for part in parts)])
            arguments = [
                f"row + {start}" if each in PER_ARM else f"row[{start}]"
                for each, start in zip(inputs, starts, strict=False)
            ]
            first = model if manifest.experiment else arms
            arrays.append(constant_array(name, rows.ravel()))
            checks += [
                f"  EACH(state, {states}) {{",
                f"    const double *row = {name} + state * {rows.shape[1]};",
                f"    if (policy_allocate({first}, {', '.join(arguments)}, shares, workspace) ||",
                f"        !agree(shares, row + {starts[-1]}, {arms})) return {model + 1};",
                "  }",
            ]
            most = max(most, arms)
    lines = [
        *arrays,
        AGREE,
        "int policy_self_test(void *workspace) {",
        "  double shares[POLICY_SELF_TEST_ARMS];",
        "  (void)shares, (void)workspace;",
        *checks,
        "  return 0;\n}\n",
    ]
    return "\n".join(lines), most


def _entry(declared: str, inputs: tuple[str, ...], *, per_epoch: bool) -> str:
    if per_epoch:
        lines = ["const size_t arms = POLICY_ARMS;"]
        lines.append("if (epoch >= POLICY_EPOCHS) return POLICY_BAD_EPOCH;")
    else:
        lines = ["const size_t epoch = 0;"]
        lines.append("if (arms < 1 || arms > POLICY_MAX_ARMS) return POLICY_BAD_ARMS;")
    lines.append("int64_t valid = 1;")
    for name in inputs:
        loop = "EACH(i, arms) " if name in PER_ARM else ""
        lines.append(f"{loop}valid &= {RULES[name]};")
        lines.append(f"if (!valid) return POLICY_BAD_{name.upper()};")
    lines += [f"run(epoch, arms, {', '.join(inputs)}, allocation, workspace);", "return POLICY_OK;"]
    return "\n".join([f"{declared} {{", *(f"  {line}" for line in lines), "}\n"])
