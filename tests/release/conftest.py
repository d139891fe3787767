from pathlib import Path

import pytest

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/surface.txt"))
assert RELEASES, "without a record, the tests would be skipped"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """Each release has a folder here, which record.py wrote."""
    return request.param
