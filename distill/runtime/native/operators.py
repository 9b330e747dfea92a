"""Each ONNX operator that distill writes, as C. Shapes are checked, so the C stays in its memory."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distill.runtime.native.program import C_TYPES, Program, Tensor, count, factors, require
from distill.runtime.native.reader import DTYPES

Attributes = dict[str, Any]
Operator = Callable[[Program, Attributes, list[Any]], Tensor | tuple[Tensor, Tensor]]
_FORMULAS = {
    "Add": "{0} + {1}",
    "Sum": "{0} + {1}",
    "Sub": "{0} - {1}",
    "Mul": "{0} * {1}",
    "Div": "{0} / {1}",
    "Neg": "-{0}",
    "Abs": "LARGER({0}, -{0})",
    "Sqrt": "SQUARE_ROOT({0})",
    # A mask is a double, 1 or 0.
    "Greater": "{0} > {1} ? 1.0 : 0.0",
    "GreaterOrEqual": "{0} >= {1} ? 1.0 : 0.0",
    "Equal": "{0} == {1} ? 1.0 : 0.0",
    "Where": "chosen({0}, {1}, {2})",
}


def _each(
    program: Program,
    formula: str,
    operands: list[Tensor],
    kind: str | None = None,
    shape: tuple[int, ...] = (),
) -> Tensor:
    """A loop over all cells, with broadcasting."""
    require(not any(each.transposed for each in operands), "a transpose outside a product")
    shape = np.broadcast_shapes(shape, *(each.shape for each in operands))
    out = program.new(shape, kind or operands[0].kind)
    is_flat = all(each.size in (1, out.size) for each in operands)
    rows, columns = (1, out.size) if is_flat else out.matrix
    cells = []
    for index, each in enumerate(operands):
        own_rows, own_columns = (1, each.size) if is_flat else each.matrix
        row = ("r * n" if own_columns > 1 else "r") if own_rows > 1 else "0"
        cells.append(f"x{index}[{row}{' + i' if own_columns > 1 else ''}]")
    program.loop(f"out[r * n + i] = {formula.format(*cells)}", out, operands, rows, columns)
    return out


def _arithmetic(formula: str) -> Operator:
    def apply(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
        require(all(each.kind != "int64_t" for each in inputs), "arithmetic on whole numbers")
        require(f"{{{len(inputs) - 1}}}" in formula, "so many operands")
        return _each(program, formula, inputs)

    return apply


def _extreme(macro: str) -> Operator:
    def apply(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
        formula = "{0}"
        for index in range(1, len(inputs)):
            formula = f"{macro}({formula}, {{{index}}})"
        return _each(program, formula, inputs)

    return apply


def _function(name: str) -> Operator:
    def apply(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
        (x,) = inputs
        require(x.kind != "int64_t" and not x.transposed, f"{name} of this tensor")
        out = program.new(x.shape, x.kind)
        program.lines.append(f"{name}_{x.kind}({x.code}, {out.code}, {count(x.size)});")
        return out

    return apply


def _clip(program: Program, _: Attributes, inputs: list[Tensor | None]) -> Tensor:
    formula, operands = "{0}", [each for each in inputs if each]
    for macro, bound in zip(("LARGER", "SMALLER"), inputs[1:], strict=False):
        if bound:
            formula = f"{macro}({formula}, {{{[each is bound for each in operands].index(True)}}})"
    return _each(program, formula, operands)


def _pow(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    x, exponent = inputs
    roots = -math.log2(float(exponent.value)) if exponent.value is not None else 0.0
    require(roots in range(1, 9), "a power that is no chain of square roots")
    depth = int(roots)
    return _each(program, "SQUARE_ROOT(" * depth + "{0}" + ")" * depth, [x])


def _cast(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    kind = C_TYPES[DTYPES[attributes["to"]].name]
    same = inputs[0].kind == kind
    return inputs[0] if same else _each(program, f"({kind}){{0}}", inputs, kind)


def _expand(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    return _each(program, "{0}", inputs[:1], shape=tuple(inputs[1].whole_numbers()))


def _shape(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    shape = np.array(inputs[0].shape[attributes.get("start", 0) : attributes.get("end")], np.int64)
    return program.constant(shape)


def _viewed(x: Tensor, shape: list[int]) -> Tensor:
    fits = math.prod(shape) == x.size and min(shape) > 0
    require(fits and not x.transposed, "this change of shape")
    return replace(x, shape=tuple(shape))


def _reshape(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    x, asked = inputs[0], inputs[1].whole_numbers()
    shape = [x.shape[axis] if size == 0 else size for axis, size in enumerate(asked)]
    return _viewed(x, [x.size // -math.prod(shape) if size == -1 else size for size in shape])


def _unsqueeze(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    (axis,), shape = inputs[1].whole_numbers(), inputs[0].shape
    return _viewed(inputs[0], [*shape[:axis], 1, *shape[axis:]])


def _squeeze(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    (axis,), shape = inputs[1].whole_numbers(), inputs[0].shape
    return _viewed(inputs[0], [*shape[:axis], *shape[axis + 1 :]])


def _transpose(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    """Nothing moves: the products read it the other way round."""
    require(attributes in ({"perm": [0, 2, 1]}, {"equation": "sij->sji"}), "this transpose")
    (x,) = inputs
    return replace(x, shape=(1, *x.matrix[::-1]), transposed=not x.transposed)


def _row(x: Tensor) -> int:
    """The length of a tensor that is one row for each state."""
    require(len(x.shape) == 2 and x.shape[0] == 1 and not x.transposed, "a row of this shape")
    return x.shape[1]


def _concat(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    if attributes["axis"] == 0:  # of a shape's lengths
        return program.constant(np.concatenate([each.whole_numbers() for each in inputs]))
    length, kind = _row(inputs[0]), inputs[0].kind
    alike = all((_row(each), each.kind) == (length, kind) for each in inputs)
    require(alike and attributes["axis"] == 1, "this concatenation")
    out, size = program.new((1, len(inputs) * length), kind), count(length)
    for index, each in enumerate(inputs):
        program.lines.append(f"EACH(i, {size}) {out.code}[{index} * {size} + i] = {each.code}[i];")
    return out


def _along(x: Tensor, axes: list[int]) -> tuple[bool, bool]:
    """Whether these axes hold its rows, and whether its columns."""
    rank = len(x.shape)
    require(x.kind == "double" and not x.transposed, "this tensor along an axis")
    require(axes and set(axes) <= {rank - 2, rank - 1} - {0}, "these axes")
    return rank - 2 in axes, rank - 1 in axes


def _slice(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    """All in reverse, or one or two from an end. With fewer than that, the last stands in."""
    x, columns = inputs[0], inputs[0].matrix[1]
    (start,), (stop,), (axis,), (step,) = [*(each.whole_numbers() for each in inputs[1:]), [1]][:4]
    is_down = _along(x, [axis])[0]
    length = x.shape[axis]
    taken, last = range(length)[start:stop:step], f"{count(length)} - 1"
    if taken == range(length)[::-1] or taken == range(length)[-1:]:
        position = f"{last} - {{}}"
    else:
        require(taken in (range(1), range(2), range(1, 2)), "this slice")
        position = f"SMALLER({taken[0]} + {{}}, {last})"
    out = program.new((*x.shape[:axis], len(taken), *x.shape[axis + 1 :]), x.kind)
    row, column = (position.format("r"), "i") if is_down else ("r", position.format("i"))
    rows, new_columns = map(count, out.matrix)
    program.lines.append(
        f"EACH(r, {rows}) EACH(i, {new_columns}) "
        f"{out.code}[r * {new_columns} + i] = {x.code}[({row}) * {count(columns)} + {column}];"
    )
    return out


def _look_up(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    table, index = inputs
    require(len(table.shape) == 1 and index.kind == "int64_t" and not attributes, "this gather")
    out = program.new(index.shape, table.kind)
    program.loop(f"out[i] = x0[within(x1[i], {count(table.size)})]", out, inputs, 1, out.size)
    return out


def _gather(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    x, index = inputs
    require(attributes["axis"] == 1 and index.kind == "int64_t" and _row(index), "this gather")
    out = program.new(index.shape, x.kind)
    cell = f"{x.code}[within({index.code}[i], {count(_row(x))})]"
    program.lines.append(f"EACH(i, {count(out.size)}) {out.code}[i] = {cell};")
    return out


def _reduce(name: str) -> Operator:
    def apply(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
        require(not attributes, "this reduction")
        x, axes = inputs[0], inputs[1].whole_numbers()
        is_down, is_across = _along(x, axes)
        rows, columns = (1, x.size) if is_down and is_across else x.matrix
        out = program.new(tuple(1 if i in axes else n for i, n in enumerate(x.shape)), x.kind)
        kernel = f"{name}_{'across' if is_across else 'down'}"
        program.lines.append(f"{kernel}({x.code}, {out.code}, {count(rows)}, {count(columns)});")
        return out

    return apply


def _running_sums(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    x, (rows, columns) = inputs[0], inputs[0].matrix
    is_down = _along(x, inputs[1].whole_numbers())[0]
    require((is_down or rows == 1) and not attributes, "these running sums")
    out, stride = program.new(x.shape, x.kind), count(columns if is_down else 1)
    program.lines.append(f"running_sums({x.code}, {out.code}, {count(x.size)}, {stride});")
    return out


def _top_k(program: Program, attributes: Attributes, inputs: list[Tensor]) -> tuple[Tensor, Tensor]:
    x, length, (k,) = inputs[0], _row(inputs[0]), inputs[1].whole_numbers()
    values, order = program.new((1, k), x.kind), program.new((1, k), "int64_t")
    size, largest = count(length), attributes.get("largest", 1)
    if largest:
        require(k == 1 and x.kind == "double", "this TopK")
        program.lines.append(f"{order.code}[0] = first_extreme({x.code}, {size}, 1);")
    elif x.is_order:  # sorting a permutation inverts it
        require(k == length, "this TopK")
        program.lines.append(f"invert({x.code}, {order.code}, {size});")
    else:
        require(k == length and x.kind == "double", "this TopK")
        spare = program.new((1, k), "int64_t")
        program.lines.append(f"sort({x.code}, {order.code}, {spare.code}, {size});")
        program.release(spare.code)
    program.lines.append(f"EACH(i, {count(k)}) {values.code}[i] = {x.code}[{order.code}[i]];")
    return values, replace(order, is_order=not largest)


def _softmax(program: Program, attributes: Attributes, inputs: list[Tensor]) -> Tensor:
    (x,) = inputs
    require(x.kind != "int64_t" and not (attributes or x.transposed), "this softmax")
    out, (rows, columns) = program.new(x.shape, x.kind), map(count, x.matrix)
    program.lines.append(f"softmax_{x.kind}({x.code}, {out.code}, {rows}, {columns});")
    return out


def _matmul(program: Program, _: Attributes, inputs: list[Tensor]) -> Tensor:
    """A third input is a row to add to each of the product's."""
    x, weights, *bias = inputs
    (rows, depth), (same_depth, columns) = x.matrix, weights.matrix
    require(depth == same_depth and x.kind == weights.kind != "int64_t", "this product")
    require(all((each.matrix, each.kind) == ((1, columns), x.kind) for each in bias), "this bias")
    out = program.new((1, rows, columns), x.kind)
    added = bias[0].code if bias else "0"
    sizes = ", ".join(map(count, (rows, depth, columns)))
    strides = f"1, {count(rows)}" if x.transposed else f"{count(depth)}, 1"
    if x.kind == "float" and (weights.transposed or columns == 1) and not (x.transposed or bias):
        call = f"dots({x.code}, {weights.code}, {out.code}, {sizes})"
    elif x.kind == "float" and not weights.transposed and not factors(columns)[1]:
        call = f"dense({x.code}, {strides}, {weights.code}, {added}, {out.code}, {sizes})"
    elif x.kind == "double" and not (x.transposed or weights.transposed or bias):
        call = f"product({x.code}, {weights.code}, {out.code}, {sizes})"
    else:
        across = f"1, {count(depth)}" if weights.transposed else f"{count(columns)}, 1"
        operands = f"{x.code}, {strides}, {weights.code}, {across}"
        program.lines.append(f"PRODUCT({x.kind}, {operands}, {out.code}, {sizes});")
        return _each(program, _FORMULAS["Add"], [out, *bias]) if bias else out
    program.lines.append(f"{call};")
    return out


OPERATORS: dict[str, Operator] = {
    **{op: _arithmetic(formula) for op, formula in _FORMULAS.items()},
    **{op: _function(op.lower()) for op in ("Exp", "Log", "Silu")},
    "Max": _extreme("LARGER"),
    "Min": _extreme("SMALLER"),
    "ReduceMax": _reduce("largest"),
    "ReduceMin": _reduce("smallest"),
    "ReduceSum": _reduce("sum"),
    "CumSum": _running_sums,
    "Gather": _look_up,
    "Clip": _clip,
    "Pow": _pow,
    "Cast": _cast,
    "Expand": _expand,
    "Shape": _shape,
    "Reshape": _reshape,
    "Unsqueeze": _unsqueeze,
    "Squeeze": _squeeze,
    "Transpose": _transpose,
    "Einsum": _transpose,
    "Concat": _concat,
    "Slice": _slice,
    "GatherElements": _gather,
    "TopK": _top_k,
    "Softmax": _softmax,
    "MatMul": _matmul,
}
