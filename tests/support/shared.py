"""Reference data that is not part of the project."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared(name):
    """The path of a reference file beside the checkout. Only outside CI may a test do without."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"reference data ../shared/{name} is absent"
        )
    return path
