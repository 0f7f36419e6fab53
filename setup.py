"""Builds the extensions: each ext/NAME.pyx becomes flowcore._ext.NAME."""

import multiprocessing
import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FLOWCORE_BOUNDS_CHECKS") == "1"
HEADERS = sorted(str(header) for header in Path("ext").glob("*.h"))

extensions = [
    Extension(
        f"flowcore._ext.{source.stem}",
        [str(source)],
        include_dirs=["ext", numpy.get_include()],
        depends=HEADERS,
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        # Contraction would round a loop's body and its tail differently, so results would vary by block size.
        extra_compile_args=["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"],
    )
    for source in sorted(Path("ext").glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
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
