"""Compiles the Cython modules; everything else about the build is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

sources = sorted(str(path) for path in Path("edge_estimator").rglob("*.pyx"))
setup(ext_modules=cythonize(sources, build_dir="build"))
