"""Compile the Cython kernels. The rest of the build is described in pyproject.toml.

TITRA_OPENMP=0       build without OpenMP even where the compiler has it
TITRA_CHECKED=1      bounds checks and AddressSanitizer
TITRA_KERNELS=a,b    compile only these modules
"""

import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CHECKED = os.environ.get("TITRA_CHECKED") == "1"
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        compile_flags, link_flags = [], []
        if sys.platform != "win32":
            # No fused multiply-add: x86-64 and ARM then round alike.
            compile_flags = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-Wno-unused-function"]
            if CHECKED:
                compile_flags += ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]
                compile_flags += ["-Wno-maybe-uninitialized"]  # of Cython's own error handling
                link_flags += ["-fsanitize=address"]
            if os.environ.get("TITRA_OPENMP") != "0" and self.has_openmp():
                compile_flags += ["-fopenmp"]
                link_flags += ["-fopenmp"]
        for extension in self.extensions:
            extension.extra_compile_args += compile_flags
            extension.extra_link_args += link_flags
        self.parallel = os.cpu_count()
        super().build_extensions()

    def has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True


chosen = os.environ.get("TITRA_KERNELS")
sources = [
    path
    for path in sorted(Path("titra/kernels").glob("*.pyx"))
    if not chosen or path.stem in chosen.split(",")
]
setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [Extension(f"titra.kernels.{path.stem}", [path.as_posix()]) for path in sources],
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
