"""The state directory: its lock, the backup of the checkpoints, and recovery from damage."""

import fcntl
import os
import shutil
import sqlite3
import time
import zlib
from contextlib import closing
from pathlib import Path
from typing import Self

from edge_estimator.service.logs import log
from edge_estimator.service.storage.migrations import MIGRATIONS, format_version, migrate
from edge_estimator.service.storage.store import Store
from edge_estimator.settings.errors import InputError
from edge_estimator.site.checkpoint_format import unpack

_DAMAGED_KEPT = 3


class StateDirectory:
    """A context manager that holds the directory's lock, and opens the store in it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.database, self._backup = path / "store.sqlite", path / "spare.sqlite"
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
        """Open the store. A damaged one is quarantined, and replaced by the backup or a new one."""
        if damage := self._inspect(self.database):
            aside = self._quarantine()
            usable = self._backup.exists() and not self._inspect(self._backup)
            if usable:
                temp = self._path / "draft.sqlite"
                self._install(Path(shutil.copyfile(self._backup, temp)), self.database)
            self.recovery = "started from the last good copy" if usable else "started afresh"
            log.error("store damaged", damage=damage, set_aside=str(aside), recovery=self.recovery)
        if not self.database.exists():
            self._install(self._new_temp_file(), self.database)
        database = sqlite3.connect(self.database, isolation_level=None, check_same_thread=False)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8000000")
        migrate(database)
        return Store(database)

    def back_up_checkpoints(self) -> None:
        """Renew the backup. It leaves out the journal, outbox and history, which can be large."""
        temp = self._new_temp_file()
        with closing(sqlite3.connect(temp)) as copy, copy:
            copy.execute("ATTACH ? AS store", [str(self.database)])
            copy.execute("INSERT INTO checkpoints SELECT * FROM store.checkpoints")
            copy.execute("INSERT INTO notes SELECT * FROM store.notes")
        self._install(temp, self._backup)

    def _inspect(self, path: Path) -> str | None:
        """Return what is wrong with a database, if anything."""
        if not path.exists():
            return None
        try:
            with closing(sqlite3.connect(path)) as database:
                if (version := format_version(database)) > len(MIGRATIONS):
                    raise InputError(
                        f"storage.path: {path} has format {version}, from a newer edge-estimator; "
                        "upgrade, or change the path"
                    )
                if version < 1:  # a store is created with its tables, so this one was truncated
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

    def _new_temp_file(self) -> Path:
        for leftover in self._path.glob("draft.sqlite*"):
            leftover.unlink()
        temp = self._path / "draft.sqlite"
        with closing(sqlite3.connect(temp, isolation_level=None)) as database:
            # Each commit writes whole pages, and most commits are one small message.
            database.execute("PRAGMA page_size = 1024")
            migrate(database)
        return temp

    def _install(self, temp: Path, target: Path) -> None:
        """Replace a file so that a power cut leaves the old one or the new one."""
        _flush(temp)
        for orphan in self._path.glob(f"{target.name}-*"):
            orphan.unlink()
        temp.replace(target)
        _flush(self._path)


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether the file's content is at fault, and not a full disk or a permission."""
    name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # absent for text that is garbled
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"))


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
