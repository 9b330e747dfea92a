"""Compilers, their flags, and the cache of what they build."""

import os
import shutil
import subprocess

import pytest

import distill
from distill import DistillError
from distill.runtime.native import toolchain

SELF_TEST = """
#include "policy.h"
int main(void) {
  static unsigned char workspace[POLICY_WORKSPACE_BYTES(POLICY_SELF_TEST_ARMS)];
  return policy_self_test(workspace);
}
"""
SEVEN = {"seven.c": "int seven(void) { return 7; }"}


def build(folder, compiler, flags):
    (folder / "main.c").write_text(SELF_TEST)
    command = [*compiler, *flags.split(), "main.c", "policy.c", "-lm", "-o", "main"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    "flags",
    [
        "-O0",
        "-O2 -mfpmath=387",
        "-O2 -mfpmath=387 -DPOLICY_SCALAR",
        "-O2 -funsafe-math-optimizations",
        "-O2 -mavx2 -mfma",
        "-O2 -march=native -ffast-math -fno-finite-math-only",
    ],
)
def test_the_c_is_right_under_usual_flags(cli, root, tmp_path, flags):
    assert cli("compile", root / "tests/fixtures/format-3/export/tiny", "--out", tmp_path).code == 0
    built = build(tmp_path, ["cc"], flags)
    if "unrecognized" in built.stderr or "unsupported" in built.stderr:
        pytest.skip("this compiler or processor has no such flag")
    assert built.returncode == 0, built.stderr
    assert subprocess.call([tmp_path / "main"]) == 0


@pytest.mark.parametrize("flags", ["-Ofast", "-ffast-math", "-ffinite-math-only"])
def test_flags_that_would_let_nan_through_do_not_compile(cli, export, tmp_path, flags):
    cli("compile", export, "--out", tmp_path)
    assert "remove the checks for NaN" in build(tmp_path, ["cc"], flags).stderr


def test_constants_in_single_precision_do_not_compile(cli, export, tmp_path):
    cli("compile", export, "--out", tmp_path)
    said = build(tmp_path, ["cc"], "-fsingle-precision-constant").stderr
    assert "leave_out_fsingle" in said or "not supported" in said  # Clang ignores the flag


def test_the_native_engine_refuses_a_build_that_fails_its_self_test(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "wrong.h").write_text("#define __builtin_sqrt(x) (x)\n")
    monkeypatch.setenv("CC", f"cc -include {tmp_path}/wrong.h")
    with pytest.raises(DistillError, match="reference vectors"):
        distill.load("rho", engine="native")


def test_a_warm_cache_serves_when_it_is_read_only(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    toolchain.library(SEVEN)
    (tmp_path / "distill").chmod(0o500)
    monkeypatch.setattr(os, "access", lambda *_, **__: False)  # root may write anywhere
    monkeypatch.setenv("PATH", "")
    assert toolchain.library(SEVEN).seven() == 7


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r"C:\LLVM\bin\clang.exe -m64", [r"C:\LLVM\bin\clang.exe", "-m64"]),
        (r'"C:\Program Files\LLVM\clang.exe" -m64', [r"C:\Program Files\LLVM\clang.exe", "-m64"]),
    ],
)
def test_a_windows_path_in_cc_keeps_its_backslashes(command, words):
    assert toolchain.command_words(command, windows=True) == words


def test_a_compiler_that_targets_msvc_gets_no_fpic(tmp_path, monkeypatch):
    compiler = tmp_path / "clang"
    compiler.write_text(
        '#!/bin/sh\ncase "$*" in\n-dumpmachine) echo x86_64-pc-windows-msvc;;\n'
        f'*-fPIC*) exit 1;;\n*) exec {shutil.which("cc")} "$@";;\nesac\n'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", str(compiler))
    assert toolchain.library(SEVEN).seven() == 7
