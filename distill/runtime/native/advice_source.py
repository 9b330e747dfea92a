"""An export's advice file as C99: `advice.h` and `advice.c`. They hold only its numbers."""

import re

import numpy as np

from distill.base.arrays import MAX_UNITS, Floats
from distill.runtime.manifest import Manifest
from distill.runtime.native.pieces import (
    AGREE,
    compiling,
    constant_array,
    preamble,
    signature,
    template,
)
from distill.runtime.native.program import (
    FREE_ARMS,
    FREE_BATCHES,
    Program,
    require,
    workspace_formula,
)
from distill.runtime.native.reader import read_graph
from distill.runtime.native.source import RULES, Source
from distill.runtime.native.translate import Shapes, translate
from distill.stats.experiment import MAX_ARMS
from distill.stats.inputs import ADVICE_BY_ARM, ADVICE_OUTPUTS, CELLS, advice_inputs

MAX_BATCHES = 1000  # time grows with their cube
# NaN fails every comparison. Sums that no units could have, such as more successes than units, have a
# negative variance; the factor allows for sums that were rounded.
_RULES = RULES | {
    "count": f"(count[i] >= 0) & (count[i] <= {MAX_UNITS:.0e})",
    "total": "(LARGER(total[i], -total[i]) <= 1e100) & ((count[i] > 0) | (total[i] == 0))",
    "total_squares": "(total_squares[i] >= 0) & (total_squares[i] <= 1e200)"
    " & (total[i] * total[i] <= 1.0001 * count[i] * total_squares[i])",
    "budget": f"budget >= 0 && budget <= {MAX_UNITS:.0e}",
    "batch_size": f"batch_size > 0 && batch_size <= {MAX_UNITS:.0e}",
    "alpha": "alpha >= 1e-9 && alpha <= 0.4",
}


def advice_source(manifest: Manifest) -> Source:
    path, content = manifest.advice()
    inputs = advice_inputs(manifest.goal_spec)
    with compiling(path.parent):
        shapes = _shapes(inputs, FREE_BATCHES, FREE_ARMS)
        outputs = {name: shapes.pop(name) for name in ADVICE_OUTPUTS}
        program = translate(read_graph(content), shapes, outputs)
        self_test, (tested_batches, tested_arms) = _self_test(manifest.advice_references(), inputs)
        parameters = [
            "size_t batches, size_t arms",
            *(f"const double *{name}" if name in CELLS else f"double {name}" for name in inputs),
            *(f"double *{name}" for name in ADVICE_OUTPUTS),
            "void *workspace",
        ]
        declared = signature("advice_from_counts", ", ".join(parameters))
        function = _function(declared, inputs, program)
    header = template("advice.h").format(
        most_batches=MAX_BATCHES,
        most_arms=MAX_ARMS,
        workspace=workspace_formula([program]),
        refusals="\n".join(f"  ADVICE_BAD_{x.upper()}," for x in ("batches", "arms", *inputs)),
        signature=declared,
        tested_batches=tested_batches,
        tested_arms=tested_arms,
    )
    return Source(
        header, "\n".join([preamble("advice.h", loops="APART"), function, self_test]), inputs, None
    )


def _shapes(inputs: tuple[str, ...], batches: int, arms: int) -> Shapes:
    """Of one test's inputs, and then of its outputs."""
    shapes: Shapes = {name: (1, batches, arms) if name in CELLS else (1,) for name in inputs}
    return shapes | {x: (1, arms) if x in ADVICE_BY_ARM else (1,) for x in ADVICE_OUTPUTS}


def _function(declared: str, inputs: tuple[str, ...], program: Program) -> str:
    """With the constants and the loops that it uses."""
    lines = [
        "if (batches < 1 || batches > ADVICE_MAX_BATCHES) return ADVICE_BAD_BATCHES;",
        "if (arms < 1 || arms > ADVICE_MAX_ARMS) return ADVICE_BAD_ARMS;",
        "int64_t valid = 1;",
    ]
    for name in inputs:
        loop = "EACH(i, batches * arms) " if name in CELLS else ""
        lines += [
            f"{loop}valid &= {_RULES[name]};",
            f"if (!valid) return ADVICE_BAD_{name.upper()};",
        ]
    lines += ["unsigned char *memory = workspace;", *program.declarations(), *program.lines]
    body = "\n".join(f"  {line}" for line in (*lines, "return ADVICE_OK;"))
    used = sorted({int(number) for number in re.findall(r"@(\d+)@", body)})
    body = re.sub(r"@(\d+)@", r"c\1", body)
    arrays = [constant_array(f"c{number}", program.constants[number].ravel()) for number in used]
    return "\n".join([*arrays, "", *program.loops.values(), "", f"{declared} {{", body, "}\n"])


def _self_test(
    references: list[dict[str, Floats]], inputs: tuple[str, ...]
) -> tuple[str, list[int]]:
    """`advice_self_test`, and the most batches and arms in any of its tests."""
    arrays, checks = [], []
    for number, reference in enumerate(references):
        tests, batches, arms = reference["count"].shape
        shapes = _shapes(inputs, batches, arms)
        fits = all(reference[name].shape == (tests, *shape[1:]) for name, shape in shapes.items())
        require(fits, "reference vectors of the wrong shape")
        parts = [reference[name].reshape(tests, -1) for name in shapes]
        rows = np.concatenate(parts, axis=1)
        start = dict(zip(shapes, np.cumsum([0, *(x.shape[1] for x in parts[:-1])]), strict=True))
        first = start[ADVICE_OUTPUTS[0]]
        arguments = [f"row + {start[x]}" if x in CELLS else f"row[{start[x]}]" for x in inputs]
        arguments += [f"found + {start[name] - first}" for name in ADVICE_OUTPUTS]
        arrays.append(constant_array(f"reference{number}", rows.ravel()))
        checks += [
            f"  EACH(test, {tests}) {{",
            f"    const double *row = reference{number} + test * {rows.shape[1]};",
            f"    if (advice_from_counts({batches}, {arms}, {', '.join(arguments)}, workspace) ||",
            f"        !agree(found, row + {first}, {rows.shape[1] - first})) return 1;",
            "  }",
        ]
    lines = [
        *arrays,
        AGREE,
        "int advice_self_test(void *workspace) {",
        f"  double found[{len(ADVICE_OUTPUTS)} * ADVICE_SELF_TEST_ARMS];",
        *checks,
        "  return 0;\n}\n",
    ]
    return "\n".join(lines), np.max([each["count"].shape[1:] for each in references], 0).tolist()
