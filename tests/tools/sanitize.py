"""Run the tests that reach the kernels with bounds checks on, under AddressSanitizer. It needs GCC."""

import subprocess
import sys
import tempfile

from tests.tools.copies import compile_kernels, copy_project, python

TESTS = ["tests/kernels", "tests/abm", "tests/optimizer", "tests/twin", "tests/policy"]


def library(name):
    return subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()


with tempfile.TemporaryDirectory() as folder:
    copy_project(folder)
    compile_kernels(folder, TITRA_CHECKED="1")
    # The sanitizer must load first, and needs the C++ runtime for the exceptions that SciPy throws.
    preload = f"{library('libasan.so')} {library('libstdc++.so')}"
    arguments = ["-m", "pytest", "--quiet", "--numprocesses=2", *(sys.argv[1:] or TESTS)]
    sys.exit(
        python(
            folder, *arguments, LD_PRELOAD=preload, ASAN_OPTIONS="detect_leaks=0", OPENBLAS_NUM_THREADS="1"
        )
    )
