"""Copies of a store: a backup of all of it, and the records of one site."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from edge_estimator.ingest.messages import Message
from edge_estimator.service.storage.archive import ArchiveReader, connect_read_only
from edge_estimator.service.storage.directory import database_in, flush
from edge_estimator.service.storage.migrations import format_version
from edge_estimator.settings.errors import InputError

_PAGES = 4096


@contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """Read a store as it is at one moment, whether or not a daemon writes to it."""
    if not (database := database_in(folder)).exists():
        raise InputError(f"storage.path: {folder} has no store; run the daemon or import first")
    try:
        with closing(connect_read_only(database)) as store:
            store.execute("BEGIN")
            format_version(store)
            yield store
    except sqlite3.DatabaseError as error:
        fix = "check the disk" if os.access(database, os.R_OK) else "run this with sudo"
        raise InputError(f"cannot copy from {database}: {error}; {fix}") from None


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a private file that takes a target's place if the block ends well."""
    target = target.resolve()
    with NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}.", delete=False) as file:
        temp = Path(file.name)
    try:
        yield temp
        if os.geteuid() == 0 and os.environ.get("SUDO_UID", "").isdecimal():
            os.chown(temp, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", "-1")))
        flush(temp)
        temp.replace(target)
    finally:
        temp.unlink(missing_ok=True)


def back_up(folder: Path, target: Path, report: Callable[[int, int], None]) -> None:
    """Write the whole store to one file, which is a SQLite database."""
    with (
        reading(folder) as store,
        replacing(target) as temp,
        closing(sqlite3.connect(temp)) as copy,
    ):
        copy.execute("PRAGMA journal_mode = OFF")
        store.backup(copy, pages=_PAGES, progress=lambda _, left, all_: report(all_ - left, all_))
        copy.execute("PRAGMA journal_mode = DELETE")


def is_database(path: Path) -> bool:
    """Return whether a file begins as a SQLite database does."""
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def unarchived(store: sqlite3.Connection, site: str) -> Iterator[Message]:
    """Yield the journal's messages after a site's checkpoint, whichever sites they are for."""
    query = (
        "SELECT topic, payload, arrival, retained FROM journal"
        " WHERE position > (SELECT position FROM checkpoints WHERE site = ?) ORDER BY position"
    )
    for topic, payload, arrival, retained in store.execute(query, [site]):
        yield Message(topic, payload, arrival, bool(retained))


def archive_in(store: sqlite3.Connection, site: str) -> ArchiveReader | None:
    """Return a site's archive, unless the store is of a format that has none."""
    return ArchiveReader(store, site) if format_version(store) > 1 else None
