"""Reference data that is not part of the project."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared(name):
    """The path of a reference file. Only outside CI may a test do without.

    It lies beside the checkout, unless PUBLIC_DATA names a folder to stand for data/.
    """
    path = ROOT.parent / "shared" / name
    if name.startswith("data/") and (folder := os.environ.get("PUBLIC_DATA")):
        path = Path(folder, name.removeprefix("data/"))
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"reference data {name} is absent; docs/results/field-soil.md lists the public records"
        )
    return path
