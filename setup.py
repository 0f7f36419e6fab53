"""Builds the extensions. ext/FOLDER/NAME.pyx becomes flowcore._ext.FOLDER.NAME, and ext/kernel.pyx flowcore.kernel."""

import multiprocessing
import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FLOWCORE_BOUNDS_CHECKS") == "1"
SHARED = "flowcore._ext.shared"
HEADERS = sorted(str(header) for header in (*Path("ext").rglob("*.h"), *Path("flowcore/include").glob("*.h")))


def module_name(source: Path) -> str:
    folder = source.parent.name
    return f"flowcore.{source.stem}" if folder == "ext" else f"flowcore._ext.{folder}.{source.stem}"


extensions = [
    Extension(
        module_name(source),
        [str(source)],
        include_dirs=[str(source.parent), ".", numpy.get_include()],
        depends=HEADERS,
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        # Contraction would round a loop's body and its tail differently, so results would vary by block size.
        extra_compile_args=["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"],
    )
    for source in sorted(Path("ext").rglob("*.pyx"))
]

# Cython writes this one. With its code for functions and memoryviews compiled only once, the build takes half the time.
extensions.append(Extension(SHARED, ["shared.c"], extra_compile_args=["-O2", "-g0"]))

setup(
    ext_modules=cythonize(
        extensions,
        shared_utility_qualified_name=SHARED,
        build_dir="build/cython-checked" if CHECKED else "build/cython",
        include_path=["."],
        # Only where processes fork: a spawned one would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
