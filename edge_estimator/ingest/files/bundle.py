"""The files of one import, kept as they came in a zip archive, so that they can be read again."""

import hashlib
import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from edge_estimator.ingest.files.load import LoadedFiles, read_files
from edge_estimator.ingest.files.text import rereadable
from edge_estimator.ingest.messages import Message
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings

LEEWAY = 600 * SECOND
"""A reading that is dated this long after its import is left out, or it would lead the site."""


def pack(paths: Sequence[Path]) -> bytes:
    """Return some files as a bundle."""
    packed = io.BytesIO()
    with ExitStack() as cleanup, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as bundle:
        for number, path in enumerate(paths):
            name = f"{number}/{path.name.encode(errors='replace').decode()}"
            with (
                rereadable(path, cleanup).open("rb") as source,
                bundle.open(name, "w", force_zip64=True) as target,
            ):
                shutil.copyfileobj(source, target)
    return packed.getvalue()


def digest(packed: bytes) -> str:
    """Return a text that is equal for bundles of the same files, whatever their names and order."""
    with zipfile.ZipFile(io.BytesIO(packed)) as bundle:
        parts = set()
        for name in bundle.namelist():
            with bundle.open(name) as member:
                parts.add(hashlib.file_digest(member, "sha256").digest())  # type: ignore[call-overload]
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


@contextmanager
def read_bundle(site: SiteSettings, packed: bytes) -> Iterator[LoadedFiles]:
    """Read a bundle's files, which need not have every sensor. Raises InputError on entry."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        with zipfile.ZipFile(io.BytesIO(packed)) as bundle:
            paths = [Path(bundle.extract(name, folder)) for name in bundle.namelist()]
        temporary = re.compile(re.escape(folder) + r"/\d+/")
        try:
            loaded = stack.enter_context(read_files(site, paths, every_sensor=False))
        except InputError as error:
            raise InputError(temporary.sub("", str(error))) from None
        remarks = [*loaded.notes, *loaded.skipped.lines()]
        yield replace(loaded, notes=[temporary.sub("", remark) for remark in remarks])


def inspect(site: SiteSettings, record: Message) -> tuple[int, list[str]]:
    """Return how many readings of an import are used, and remarks on it. Raises InputError."""
    with read_bundle(site, record.payload) as loaded:
        future = sum(reading.time > record.arrival + LEEWAY for reading in loaded.readings)
    problem = (
        f"readings dated in the future are left out: {future:,}; check timezone and the clocks"
    )
    if future == loaded.total:
        raise InputError(problem)
    return loaded.total - future, loaded.notes + [problem] * bool(future)


def bundled_readings(site: SiteSettings, record: Message) -> Iterator[Reading]:
    """Yield the readings of an import in order of time. Raises InputError."""
    with read_bundle(site, record.payload) as loaded:
        yield from takewhile(lambda r: r.time <= record.arrival + LEEWAY, loaded.readings)
