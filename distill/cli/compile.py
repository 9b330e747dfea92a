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
        Literal["c", "wasm"], Option(help="policy.h and policy.c, or policy.wasm and its loader.")
    ] = "c",
) -> None:
    """Write a policy as portable C, or as WebAssembly.

    \b
    Example:
      distill compile lookahead --out build --target wasm
    """
    from distill.runtime.native.source import c_source
    from distill.runtime.native.wasm import wasm_files

    source = c_source(find_manifest(policy))
    files = {"policy.h": source.header.encode(), "policy.c": source.code.encode()}
    if target == "wasm":
        files = wasm_files(source)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_file(out / name, content)
        print(f"Wrote {printable(str(out / name))}, {len(content) / 1000:,.0f} KB")
