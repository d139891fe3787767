"""Loads a user's class from a file beside the configuration, with no need for PYTHONPATH."""

import sys
import traceback
import zlib
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from edge_estimator.models.registry import suggest
from edge_estimator.settings.daemon import beside_config


def class_in_file(kind: str) -> Any:
    """Return the class that ``file.py:Class`` names. Raises ValueError."""
    file, _, name = kind.rpartition(":")
    module = _run(beside_config(Path(file)))
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise ValueError(f'{file} has no class "{name}"; {suggest(name, classes)}')
    return classes[name]


@cache
def _run(path: Path) -> ModuleType:
    """Run a file once in a process, so that sites share its classes and reloads keep them."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}; check the path") from None
    # The name is unique, since a file called random.py would otherwise hide the standard module.
    module = ModuleType(f"_edge_estimator_own_{zlib.crc32(bytes(path)):08x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # where dataclasses and pydantic look up annotations
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:  # noqa: BLE001 - a user's code may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise ValueError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from None
    return module
