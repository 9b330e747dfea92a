"""`distill compile`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from distill.base.storage import write_file, writing
from distill.base.text import printable
from distill.runtime.policies import find_manifest


def compile_policy(
    policy: Annotated[str, Argument(help="A shipped policy, or an export's folder.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write into.")] = Path(),
    target: Annotated[
        Literal["c", "wasm"], Option(help="C with its header, or WebAssembly with its loader.")
    ] = "c",
) -> None:
    """Write a policy, and its advice from counts, as portable C or as WebAssembly.

    \b
    Example:
      distill compile lookahead --out build --target wasm
    """
    from distill.runtime.native import wasm
    from distill.runtime.native.advice_source import advice_source
    from distill.runtime.native.source import c_source

    manifest = find_manifest(policy)
    parts = [("policy", c_source(manifest), wasm.policy_files)]
    if manifest.has_advice:
        parts.append(("advice", advice_source(manifest), wasm.advice_files))
    files: dict[str, bytes] = {}
    for name, source, as_wasm in parts:
        as_c = {f"{name}.h": source.header.encode(), f"{name}.c": source.code.encode()}
        files |= as_wasm(source) if target == "wasm" else as_c
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_file(out / name, content)
        print(f"Wrote {printable(str(out / name))}, {len(content) / 1000:,.0f} KB")
