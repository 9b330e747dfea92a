"""From an ONNX graph to a `Program`."""

from collections import Counter
from dataclasses import replace

from distill.runtime.native.operators import OPERATORS
from distill.runtime.native.program import Program, Tensor, count, require
from distill.runtime.native.reader import Graph, Node

Shapes = dict[str, tuple[int, ...]]  # by name, with 1 for the states


def translate(graph: Graph, inputs: Shapes, outputs: Shapes) -> Program:
    """The names are those that the manifest implies, and the only ones that reach the C.

    An input that is one number is passed by value.
    """
    require(graph.inputs == tuple(inputs), "inputs other than its manifest's")
    program = Program()
    tensors = {name: program.constant(value) for name, value in graph.constants.items()}
    for name, shape in inputs.items():
        tensors[name] = Tensor(name if len(shape) > 1 else f"(&{name})", shape, "double")

    nodes = _fused(graph.nodes)
    last_use = {name: i for i, node in enumerate(nodes) for name in (*node.outputs, *node.inputs)}
    last_use |= dict.fromkeys(outputs, len(nodes))
    for index, node in enumerate(nodes):
        require(node.op in OPERATORS, f"the operator {node.op[:40]!r}")
        operands = [tensors[name] if name else None for name in node.inputs]
        made = OPERATORS[node.op](program, node.attributes, operands)
        tensors |= zip(node.outputs, made if isinstance(made, tuple) else [made], strict=True)
        used = {*node.inputs, *node.outputs} - {""}
        ended = {tensors.pop(name).code for name in used if last_use[name] == index}
        for code in sorted(ended - {each.code for each in tensors.values()}):  # views share memory
            program.release(code)

    for name, shape in outputs.items():
        made = tensors[name]
        require((made.shape, made.kind) == (shape, "double"), "an output of this shape")
        program.lines.append(f"EACH(i, {count(made.size)}) {name}[i] = {made.code}[i];")
    return program


def _fused(nodes: list[Node]) -> list[Node]:
    """Make x sigmoid(x) one pass, and start a layer's product from its pooled context."""
    makers = {node.outputs[0]: node for node in nodes}
    uses = Counter(name for node in nodes for name in node.inputs)
    absorbed, replaced = set(), {}

    def sole(name: str, op: str) -> Node | None:
        maker = makers.get(name)
        return maker if maker and maker.op == op and uses[name] == 1 else None

    for node in nodes:
        if node.op == "Mul" and (gate := sole(node.inputs[1], "Sigmoid")):
            require(gate.inputs == node.inputs[:1], "this use of Sigmoid")
            absorbed.add(id(gate))
            replaced[id(node)] = replace(node, op="Silu", inputs=gate.inputs)
        elif (
            node.op == "Add"
            and (own := sole(node.inputs[0], "MatMul"))
            and sole(node.inputs[1], "MatMul")
        ):
            absorbed.add(id(own))
            replaced[id(node)] = replace(node, op="MatMul", inputs=[*own.inputs, node.inputs[1]])
    return [replaced.get(id(node), node) for node in nodes if id(node) not in absorbed]
