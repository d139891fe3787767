"""One small record, and a way to read files that hold it."""

import pytest

from edge_estimator.ingest.files.load import read_files
from tests.ingest.station import at, site

BOTH = {"level": {}, "rain": {"quantity": "rain"}}
CLEAN = "time,level,rain\n2026-05-14 06:00,1234.5,0\n2026-05-14 18:30,-2.25,0.2\n"
MORNING, EVENING = at("2026-05-14 06:00"), at("2026-05-14 18:30")
EXPECTED = [
    ("level", MORNING, 1234.5),
    ("rain", MORNING, 0.0),
    ("level", EVENING, -2.25),
    ("rain", EVENING, 0.2),
]


@pytest.fixture(name="read")
def reader(tmp_path):
    """The readings of some files; ``read.loaded`` then holds the rest."""

    def read(*contents, sensors=BOTH, **keys):
        paths = [tmp_path / f"log{i}.txt" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with read_files(site(sensors, **keys), paths) as read.loaded:
            return list(read.loaded.readings)

    return read
