"""Builds the compiled kernel against the flowcore that is installed."""

from Cython.Build import cythonize
from setuptools import Extension, setup

import flowcore

kernel = Extension(
    "flowcore_example._slew",
    ["src/flowcore_example/_slew.pyx"],
    include_dirs=[flowcore.get_include()],
    # Contraction may round a loop's body and its tail differently, so that results vary by block size.
    extra_compile_args=["-ffp-contract=off"],
)
setup(ext_modules=cythonize([kernel], include_path=[flowcore.get_include()], build_dir="build"))
