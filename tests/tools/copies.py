"""A scratch copy of the project, in which kernels can be rebuilt and code broken without harm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def copy_project(folder):
    for name in ("titra", "tests", "benchmarks"):
        shutil.copytree(ROOT / name, Path(folder, name), ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)


def python(folder, *arguments, quiet=False, **environment):
    """Run Python in the copy, whose `titra` then comes before the installed one. Returns the exit code."""
    variables = os.environ | {"PYTHONPATH": str(folder)} | environment
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=variables, capture_output=quiet, check=False
    ).returncode


def compile_kernels(folder, **environment):
    if python(folder, "setup.py", "--quiet", "build_ext", "--inplace", "--force", **environment):
        sys.exit("The kernels did not compile.")
