"""Reference data that is not part of the project."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def shared(name):
    """The path of a reference file beside the checkout; the test is skipped without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"reference data ../shared/{name} is absent")
    return path
