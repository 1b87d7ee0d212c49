"""Compile the Cython modules. Everything else about the package is in pyproject.toml."""

import gc
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

HEADERS = Path("skmeb/_runtime/simd")
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
    # These functions are private and never inspected. Each module would otherwise compile a
    # function type of its own.
    "binding": False,
}

# No -march and no -ffast-math: wide vectors are chosen at run time, and the exponential and the
# bounds rely on IEEE rounding.
GCC_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
# C11 brings `restrict`, and a preprocessor that can pass on __VA_ARGS__.
MSVC_FLAGS = ["/O2", "/std:c11"]
CLANG_CL_FLAGS = [*MSVC_FLAGS, "/clang:-O3", "/clang:-fno-math-errno", "/clang:-ffp-contract=on"]


def gcc_flags(command: list[str]) -> tuple[list[str], list[str]]:
    """To compile and to link with GCC or Clang. A level in CFLAGS replaces -O3."""
    levels = [flag for flag in os.environ.get("CFLAGS", "").split() if flag.startswith("-O")]
    compiling, linking = GCC_FLAGS + levels, []
    target = subprocess.run([*command, "-dumpmachine"], capture_output=True, text=True).stdout
    if target.startswith(("x86_64-w64", "aarch64-w64")):
        compiling.append("-DMS_WIN64=")  # Before 3.12, Python's headers define it only for MSVC.
    if target.startswith("x86_64-w64-mingw32"):
        # GCC spills wide vectors by aligned moves, but does not align Windows' stack for them.
        compiling.append("-Wa,-muse-unaligned-vector-move")
        linking.append("-static-libgcc")  # Python does not look on PATH for a module's DLLs.
    return compiling, linking


def find_clang_cl() -> str | None:
    """MSVC has no vector types, so its loops are several times slower. CC=cl insists on it."""
    wanted = os.environ.get("CC", "clang-cl" if sysconfig.get_platform() == "win-amd64" else "")
    if "clang-cl" not in wanted:
        return None
    # If CC names one that is missing, the build should fail, and not turn to MSVC.
    return shutil.which(wanted) or os.environ.get("CC")


def translate(extensions: list[Extension], processes: int | None) -> dict[str, list[str]]:
    """Each module's C file. This waits for a build, since an sdist needs none."""
    from Cython.Build import cythonize

    gc.set_threshold(100_000)  # Cython would spend a third of its time looking for garbage.
    translated = cythonize(
        extensions, build_dir="build/cython", nthreads=processes, compiler_directives=DIRECTIVES
    )
    return {extension.name: extension.sources for extension in translated}


class Build(build_ext):
    """Translate and compile on every core, with the flags that the compiler understands."""

    def build_extensions(self) -> None:
        flags, self.parallel = self.prepare_compiler(), self.parallel or os.cpu_count()
        sources = translate(self.extensions, self.parallel)
        for extension in self.extensions:
            extension.sources = sources[extension.name]
            extension.extra_compile_args, extension.extra_link_args = flags
        super().build_extensions()

    def prepare_compiler(self) -> tuple[list[str], list[str]]:
        if self.compiler.compiler_type != "msvc":
            return gcc_flags(self.compiler.compiler_so)
        if not self.compiler.initialized:
            self.compiler.initialize()
        if clang_cl := find_clang_cl():
            self.compiler.cc = clang_cl
        return CLANG_CL_FLAGS if clang_cl else MSVC_FLAGS, []


def find_extensions() -> list[Extension]:
    """The longest go first, so that no core is left with one of them at the end."""
    paths = sorted(Path("skmeb").rglob("*.pyx"), key=lambda path: (-path.stat().st_size, path))
    return [
        Extension(
            ".".join(path.with_suffix("").parts),
            [path.as_posix()],
            include_dirs=[HEADERS.as_posix()],
            depends=sorted(header.as_posix() for header in HEADERS.glob("*.h")),
        )
        for path in paths
    ]


# Cython's worker processes import this script, unless they are forked.
if __name__ == "__main__":
    setup(ext_modules=find_extensions(), cmdclass={"build_ext": Build})
