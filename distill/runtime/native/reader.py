"""Read the nodes and constants of an ONNX file, straight from protobuf's wire format.

Field numbers are those of onnx.proto. The onnx package would more than double a server's install.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from distill.base.arrays import Array

DTYPES: dict[int, np.dtype[Any]] = {1: np.dtype("<f4"), 7: np.dtype("<i8"), 11: np.dtype("<f8")}
_VARINT, _FIXED_64, _BYTES, _FIXED_32 = 0, 1, 2, 5


@dataclass(frozen=True)
class Node:
    op: str
    inputs: list[str]
    outputs: list[str]
    attributes: dict[str, Any]  # a whole number, a list of them, or text


@dataclass(frozen=True)
class Graph:
    inputs: tuple[str, ...]
    nodes: list[Node]
    constants: dict[str, Array]


def read_graph(content: bytes) -> Graph:
    graph = _fields(_fields(content)[7][0])
    return Graph(
        inputs=tuple(_fields(each)[1][0].decode() for each in graph[11]),
        nodes=[_node(_fields(each)) for each in graph[1]],
        constants=dict(_constant(_fields(each)) for each in graph[5]),
    )


def _node(node: dict[int, list[Any]]) -> Node:
    attributes = {}
    for attribute in map(_fields, node[5]):
        number, text = attribute[3], attribute[4]
        value = number[0] if number else text[0].decode() if text else attribute[8]
        attributes[attribute[1][0].decode()] = value
    inputs, outputs = ([name.decode() for name in node[field]] for field in (1, 2))
    return Node(node[4][0].decode(), inputs, outputs, attributes)


def _constant(tensor: dict[int, list[Any]]) -> tuple[str, Array]:
    values = np.frombuffer(tensor[9][0], DTYPES[tensor[2][0]])
    return tensor[8][0].decode(), values.reshape(tensor[1])


def _fields(message: bytes) -> dict[int, list[Any]]:
    """Each field's values, by its number: whole numbers, or bytes for all else."""
    fields: dict[int, list[Any]] = defaultdict(list)
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        kind, value = key & 7, 0
        if kind in (_VARINT, _BYTES):
            value, at = _varint(message, at)
        if kind == _VARINT:
            fields[key >> 3].append(value - 2**64 if value >= 2**63 else value)
        else:
            size = {_FIXED_64: 8, _BYTES: value, _FIXED_32: 4}[kind]
            fields[key >> 3].append(message[at : at + size])
            at += size
    return fields


def _varint(message: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte, at = message[at], at + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, at
    raise ValueError("a number does not end")
