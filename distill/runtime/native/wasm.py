"""An export as WebAssembly, built by the clang that the ziglang package carries."""

import importlib.util
import json
import sys
import tempfile
from pathlib import Path

from distill.base.messages import opt
from distill.errors import MissingExtraError
from distill.runtime.native.advice_source import MAX_BATCHES
from distill.runtime.native.pieces import template
from distill.runtime.native.source import Source
from distill.runtime.native.toolchain import FAST, build
from distill.stats.experiment import MAX_ARMS

_POLICY_GLUE = "size_t workspace_bytes(size_t arms) { return POLICY_WORKSPACE_BYTES(arms); }"
# In a double, since the bytes for very many cells would overflow 32 bits.
_ADVICE_GLUE = """
#define size_t double
double workspace_bytes(double batches, double arms) { return ADVICE_WORKSPACE_BYTES(batches, arms); }
"""
_TARGET = ("--target=wasm32-freestanding", "-msimd128", "-mbulk-memory", "-nostdlib", "-s")
_STACK_BYTES = 65_536


def policy_files(source: Source) -> dict[str, bytes]:
    """The module, and a loader for browsers, workers and Node."""
    about = json.dumps({"inputs": source.inputs, "arms": source.arms})
    return {
        "policy.wasm": _module("policy", source, "policy_allocate", _POLICY_GLUE),
        "policy.mjs": template("loader.mjs").replace("{/* policy */}", about).encode(),
    }


def advice_files(source: Source) -> dict[str, bytes]:
    """The same for the advice."""
    about = json.dumps(
        {"inputs": source.inputs, "most_batches": MAX_BATCHES, "most_arms": MAX_ARMS}
    )
    return {
        "advice.wasm": _module("advice", source, "advice_from_counts", _ADVICE_GLUE),
        "advice.mjs": template("advice_loader.mjs").replace("{/* about */}", about).encode(),
    }


def _module(name: str, source: Source, entry: str, glue: str) -> bytes:
    if importlib.util.find_spec("ziglang") is None:
        raise MissingExtraError(f"{opt.target} wasm", "wasm")
    linking = ["--no-entry", f"-z,stack-size={_STACK_BYTES}"]
    linking += [f"--export={each}" for each in (entry, "workspace_bytes", "__heap_base")]
    compiler = [sys.executable, "-P", "-m", "ziglang", "cc"]
    command = [*compiler, *_TARGET, *FAST, *(f"-Wl,{each}" for each in linking)]
    glue = f'#include "{name}.c"\n{glue}\n'
    sources = {"glue.c": glue, f"{name}.c": source.code, f"{name}.h": source.header}
    with tempfile.TemporaryDirectory() as folder:
        return build(Path(folder), sources, [command], f"{name}.wasm").read_bytes()
