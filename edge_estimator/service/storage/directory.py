"""The state folder: one owner at a time, a spare copy, and recovery from damage."""

import fcntl
import os
import shutil
import sqlite3
import time
import zlib
from contextlib import closing
from pathlib import Path
from typing import Self

from edge_estimator.service.history.reader import HistoryReader
from edge_estimator.service.logs import log
from edge_estimator.service.storage.migrations import MIGRATIONS, format_version, migrate
from edge_estimator.service.storage.store import Store
from edge_estimator.settings.errors import InputError
from edge_estimator.site.checkpoint_format import unpack

_DAMAGED_KEPT = 3


class StateDirectory:
    """Holds the folder's lock from ``with`` to its end."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._database, self._spare = path / "store.sqlite", path / "spare.sqlite"
        self.recovery: str | None = None
        """What was done about a damaged store, if there was one."""

    def __enter__(self) -> Self:
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._lock = (self._path / "lock").open("a")
        except OSError as error:
            raise InputError(
                f"storage.path: {self._path}: {error.strerror}; give a folder that can be written"
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(
                f"storage.path: another daemon is using {self._path}; stop it, or change the path"
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def open_store(self) -> Store:
        """The store; if it is damaged, the spare copy; if that is too, an empty one."""
        if damage := self._inspect(self._database):
            aside = self._quarantine()
            usable = self._spare.exists() and not self._inspect(self._spare)
            if usable:
                draft = self._path / "draft.sqlite"
                self._install(Path(shutil.copyfile(self._spare, draft)), self._database)
            self.recovery = "started from the last good copy" if usable else "started afresh"
            log.error("store damaged", damage=damage, set_aside=str(aside), recovery=self.recovery)
        if not self._database.exists():
            self._install(self._draft(), self._database)
        database = sqlite3.connect(self._database, isolation_level=None, check_same_thread=False)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8000000")
        migrate(database)
        return Store(database)

    def open_archive(self) -> HistoryReader:
        """A reader of the history in the store, which must be open."""
        return HistoryReader(self._database)

    def copy_checkpoints(self) -> None:
        """Renew the spare copy. It leaves out journal, outbox and history, which can be large."""
        draft = self._draft()
        with closing(sqlite3.connect(draft)) as copy, copy:
            copy.execute("ATTACH ? AS store", [str(self._database)])
            copy.execute("INSERT INTO checkpoints SELECT * FROM store.checkpoints")
            copy.execute("INSERT INTO notes SELECT * FROM store.notes")
        self._install(draft, self._spare)

    def _inspect(self, path: Path) -> str | None:
        """What is wrong with a database, if anything."""
        if not path.exists():
            return None
        try:
            with closing(sqlite3.connect(path)) as database:
                if (version := format_version(database)) > len(MIGRATIONS):
                    raise InputError(
                        f"storage.path: {path} has format {version}, from a newer edge-estimator; "
                        "upgrade, or change the path"
                    )
                if version < 1:  # a store is born with its tables, so it was cut short
                    return "it is empty"
                if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    return str(verdict)
                for (data,) in database.execute("SELECT data FROM checkpoints WHERE data NOTNULL"):
                    unpack(data)
                return None
        except (zlib.error, ValueError):
            return "a checksum fails"
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            return str(error)

    def _quarantine(self) -> Path:
        for old in sorted(self._path.glob("damaged-*"))[: 1 - _DAMAGED_KEPT]:
            shutil.rmtree(old)
        aside = self._path / time.strftime("damaged-%Y%m%dT%H%M%SZ", time.gmtime())
        aside.mkdir(exist_ok=True)
        for file in sorted(self._path.glob("store.sqlite*"), reverse=True):  # its log goes first
            file.replace(aside / file.name)
        return aside

    def _draft(self) -> Path:
        for leftover in self._path.glob("draft.sqlite*"):
            leftover.unlink()
        draft = self._path / "draft.sqlite"
        with closing(sqlite3.connect(draft, isolation_level=None)) as database:
            # Each commit writes whole pages, and most commits are one small message.
            database.execute("PRAGMA page_size = 1024")
            migrate(database)
        return draft

    def _install(self, draft: Path, target: Path) -> None:
        """Replace a file so that a power cut leaves the old one or the new one."""
        _flush(draft)
        for orphan in self._path.glob(f"{target.name}-*"):
            orphan.unlink()
        draft.replace(target)
        _flush(self._path)


def is_damage(error: sqlite3.Error) -> bool:
    """Whether the file's content is at fault, and not a full disk or a permission."""
    name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # absent for text that is garbled
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"))


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
