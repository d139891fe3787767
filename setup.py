"""Compiles the Cython modules; everything else about the build is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

sources = sorted(str(path) for path in Path("edge_estimator").rglob("*.pyx"))
modules = cythonize(sources, build_dir="build")
for module in modules:
    module.extra_compile_args = [*module.extra_compile_args, "-g0"]  # no debugging symbols
setup(ext_modules=modules, options={"build_ext": {"parallel": 2}})
