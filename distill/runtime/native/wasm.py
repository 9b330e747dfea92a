"""An export as WebAssembly, built by the clang that the ziglang package carries."""

import importlib.util
import json
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from distill.base.messages import opt
from distill.errors import MissingExtraError
from distill.runtime.native.source import Source
from distill.runtime.native.toolchain import FAST, build

_GLUE = """
#include "policy.c"
size_t workspace_bytes(size_t arms) { return POLICY_WORKSPACE_BYTES(arms); }
"""
_EXPORTS = ("policy_allocate", "workspace_bytes", "__heap_base")
_TARGET = ("--target=wasm32-freestanding", "-msimd128", "-mbulk-memory", "-nostdlib", "-s")
_STACK_BYTES = 65_536


def wasm_files(source: Source) -> dict[str, bytes]:
    """The module, and a loader for browsers, workers and Node."""
    if importlib.util.find_spec("ziglang") is None:
        raise MissingExtraError(f"{opt.target} wasm", "wasm")
    linking = ["--no-entry", f"-z,stack-size={_STACK_BYTES}"]
    linking += [f"--export={name}" for name in _EXPORTS]
    compiler = [sys.executable, "-P", "-m", "ziglang", "cc"]
    command = [*compiler, *_TARGET, *FAST, *(f"-Wl,{each}" for each in linking)]
    sources = {"glue.c": _GLUE, "policy.c": source.code, "policy.h": source.header}
    with tempfile.TemporaryDirectory() as folder:
        module = build(Path(folder), sources, [command], "policy.wasm").read_bytes()
    loader = (files("distill.runtime.native") / "loader.mjs").read_text("utf-8")
    about = json.dumps({"inputs": source.inputs, "arms": source.arms})
    return {"policy.wasm": module, "policy.mjs": loader.replace("{/* policy */}", about).encode()}
