"""Create a virtual environment and install distill into it. Usage: environment.py FOLDER EXTRA

On Linux, pip's default build of PyTorch brings about 3 GB of CUDA libraries. So the CPU build is
installed first, unless GPU=1 is set. This file must run on an old Python, to say that it is too old.
"""

import os
import shutil
import subprocess
import sys

OLDEST = (3, 11)
INSTALL = ["install", "--no-compile", "-c", "constraints.txt"]
CPU_INDEX = os.environ.get("TORCH_INDEX", "https://download.pytorch.org/whl/cpu")


def create(folder):
    if sys.version_info[:2] < OLDEST:
        found = sys.version.split()[0]
        sys.exit(
            "error: distill needs Python 3.11 or later, not "
            + found
            + "; try: make PYTHON=python3.11"
        )
    if subprocess.call([sys.executable, "-m", "venv", folder]):
        shutil.rmtree(folder, ignore_errors=True)
        sys.exit("error: Python cannot create " + folder + "; on Debian, install python3-venv")


def works(python):
    check = "import pip, sys; sys.exit(sys.version_info < " + repr(OLDEST) + ")"
    return shutil.which(python) and not subprocess.call(
        [python, "-c", check], stderr=subprocess.DEVNULL
    )


def choose_torch(pip):
    shown = subprocess.run([*pip, "show", "torch"], capture_output=True, text=True).stdout
    if os.environ.get("GPU") == "1":
        if "+cpu" in shown:
            subprocess.check_call([*pip, "uninstall", "--quiet", "--yes", "torch"])
    elif sys.platform == "linux" and not shown:
        print("Installing the CPU build of PyTorch. For CUDA, run make with GPU=1.", flush=True)
        quickly = ["--retries", "1", "--timeout", "10", "--no-deps", "--index-url", CPU_INDEX]
        if subprocess.run([*pip, *INSTALL, *quickly, "torch"], capture_output=True).returncode:
            print(
                "Its index is out of reach, so pip will choose, and may bring CUDA too.", flush=True
            )


def install_with_uv(python, pip, wanted):
    """Whether it worked. uv reads none of pip's settings, so pip still chooses the build of PyTorch."""
    if subprocess.call([*pip, *INSTALL, "--quiet", "--no-deps", "torch", "uv"]):
        return False
    uv = [python, "-m", "uv", "pip", "install", "--python", python, "-c", "constraints.txt"]
    return not subprocess.call([*uv, *wanted])


def main(folder, extra):
    python = folder + "/bin/python"
    if not works(python):
        if sys.version_info[:2] >= OLDEST and os.path.isfile(folder + "/pyvenv.cfg"):  # noqa: PTH113
            shutil.rmtree(folder)  # left by an older Python, or by a failure
        create(folder)
    pip = [python, "-m", "pip"]
    choose_torch(pip)
    wanted = ["--quiet", "-e", ".[" + extra + "]"]
    # pip takes minutes over the many tools for development.
    if not (extra == "dev" and install_with_uv(python, pip, wanted)):
        sys.exit(subprocess.call([*pip, *INSTALL, *wanted]))


if __name__ == "__main__":
    main(*sys.argv[1:])
