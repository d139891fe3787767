import os
from pathlib import Path

import pytest

from tests.platforms.builds import Builds


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    """PLATFORMS_CACHE names a folder that keeps them between runs, however the code changes."""
    folder = Path(os.environ.get("PLATFORMS_CACHE") or tmp_path_factory.mktemp("builds"))
    folder.mkdir(exist_ok=True)
    return Builds(folder.absolute())
