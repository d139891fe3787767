"""The state directory: its lock, the backup of the checkpoints, and recovery from damage."""

import fcntl
import os
import shlex
import shutil
import sqlite3
import time
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from edge_estimator.service.logs import Throttle, log
from edge_estimator.service.storage.migrations import MIGRATIONS, format_version, migrate
from edge_estimator.service.storage.store import Store
from edge_estimator.settings.errors import InputError
from edge_estimator.site.checkpoint_format import unpack

_throttle = Throttle()
_DAMAGED_KEPT = 3
_COMMAND = "command"
_COPIED_AT_ONCE = 1 << 20
_PRAGMAS = """
    PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8000000;
    PRAGMA wal_autocheckpoint = 8000; PRAGMA secure_delete = OFF
"""
"""The last two spare the disk: a page that is used again and again leaves the log only once in
8,000, and one that is freed is not overwritten with zeros, which is Debian's default."""


class InUse(InputError):
    """Raised when another process holds a store's lock."""

    def __init__(self, path: Path, by_command: bool) -> None:
        holder, fix = ("command", "wait for it") if by_command else ("daemon", "stop it first")
        super().__init__(f"storage.path: another {holder} is using {path}; {fix}")
        self.by_command = by_command


def database_in(folder: Path) -> Path:
    """Return the path of a folder's store."""
    return folder / "store.sqlite"


class StateDirectory:
    """A context manager that holds the directory's lock, and opens the store in it.

    A daemon waits for a ``command`` that holds the lock, since systemd would not start it again.
    """

    def __init__(self, path: Path, command: bool = False) -> None:
        self._path, self._command = path, command
        self.database, self._backup = database_in(path), path / "spare.sqlite"
        self.recovery: str | None = None
        """What was done about a damaged store, if there was one."""

    def __enter__(self) -> Self:
        try:
            self._path.resolve().mkdir(parents=True, exist_ok=True)
            self._lock = _open(self._path / "lock", os.O_RDWR)
        except OSError as error:
            fix = "give a folder that can be written" + ", or use sudo" * self._command
            raise InputError(f"storage.path: {self._path}: {error.strerror}; {fix}") from None
        while True:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                by_command = os.pread(self._lock, 20, 0) == _COMMAND.encode()
                if self._command or not by_command:
                    os.close(self._lock)
                    raise InUse(self._path, by_command) from None
                _throttle.warning("lock", "waiting for a command that is using the store")
                time.sleep(0.2)
        with suppress(OSError):  # a full disk must not keep the daemon from starting
            os.ftruncate(self._lock, 0)
            os.pwrite(self._lock, _COMMAND.encode() * self._command, 0)
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)

    def open_store(self) -> Store:
        """Open the store. A damaged one is quarantined, and replaced by the backup or a new one."""
        self._check_access()
        if damage := self._inspect(self.database):
            aside = self._set_aside("damaged", Path.replace)
            usable = self._backup.exists() and not self._inspect(self._backup)
            if usable:
                temp = self._path / "draft.sqlite"
                self._install(Path(shutil.copyfile(self._backup, temp)), self.database)
            self.recovery = "started from the last good copy" if usable else "started afresh"
            log.error("store damaged", damage=damage, set_aside=str(aside), recovery=self.recovery)
        if not self.database.exists():
            self._install(self._new_temp_file(), self.database)
        database = sqlite3.connect(self.database, isolation_level=None, check_same_thread=False)
        database.executescript(_PRAGMAS)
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

    def restore(self, backup: Path, report: Callable[[int, int], None]) -> Path | None:
        """Replace the store with a backup, and return the folder that keeps the old one, if any."""
        temp = self._new_temp_file()
        try:
            with backup.open("rb") as source, temp.open("wb") as copy:
                while copy.write(source.read(_COPIED_AT_ONCE)):
                    report(copy.tell(), backup.stat().st_size)
            try:
                problem = self._inspect(temp)
            except InputError:
                raise InputError(f"{backup}: is from a newer edge-estimator; upgrade") from None
            if problem:
                raise InputError(
                    f"{backup}: is no whole backup ({problem}); the store is as it was"
                )
            aside = self._set_aside("replaced", _link) if self.database.exists() else None
            self._backup.unlink(missing_ok=True)
            self._install(temp, self.database)
        finally:
            temp.unlink(missing_ok=True)
        return aside

    def _check_access(self) -> None:
        """Refuse a store that this user cannot write, such as one that root has copied in."""
        for file in sorted(self._path.glob("store.sqlite*")):
            if not os.access(file, os.R_OK | os.W_OK, effective_ids=True):
                raise InputError(
                    f"storage.path: {file} cannot be written by this user; make it writable, as "
                    f"with: sudo chown -R {os.geteuid()} {shlex.quote(str(self._path.resolve()))}"
                )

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
                _check_checkpoints(database, version)
                return None
        except ValueError:
            return "a checksum fails"
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            return str(error)

    def _set_aside(self, why: str, keep: Callable[[Path, Path], object]) -> Path:
        """Keep the store's files in a new folder. Only the latest few such folders stay."""
        for old in sorted(self._path.glob(f"{why}-*"))[: 1 - _DAMAGED_KEPT]:
            shutil.rmtree(old)
        moment = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        aside = self._path / f"{why}-{moment}"
        while aside.exists():
            aside = aside.with_name(f"{aside.name}+")
        aside.mkdir()
        hand_over(aside)
        for file in sorted(self._path.glob("store.sqlite*"), reverse=True):  # its log goes first
            keep(file, aside / file.name)
        return aside

    def _new_temp_file(self) -> Path:
        for leftover in self._path.glob("draft.sqlite*"):
            leftover.unlink()
        os.close(_open(temp := self._path / "draft.sqlite", os.O_WRONLY))
        with closing(sqlite3.connect(temp, isolation_level=None)) as database:
            # Each commit writes whole pages, and most commits are one small message.
            database.execute("PRAGMA page_size = 512")
            migrate(database)
        return temp

    def _install(self, temp: Path, target: Path) -> None:
        """Replace a file so that a power cut leaves the old one or the new one."""
        hand_over(temp)
        flush(temp)
        for orphan in self._path.glob(f"{target.name}-*"):
            orphan.unlink()
        temp.replace(target)
        flush(self._path)


def _check_checkpoints(database: sqlite3.Connection, version: int) -> None:
    """Unpack every checkpoint. A site with snapshots may have a bad one, which it rebuilds."""
    rows = database.execute("SELECT DISTINCT site FROM snapshots") if version > 1 else ()
    archived = {site for (site,) in rows}
    for site, data in database.execute("SELECT site, data FROM checkpoints WHERE data NOTNULL"):
        try:
            unpack(data)
        except (zlib.error, ValueError, LookupError, TypeError, AttributeError) as error:
            if site not in archived:
                raise ValueError from error


def is_damage(error: sqlite3.Error) -> bool:
    """Return whether the file's content is at fault, and not a full disk or a permission."""
    name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # absent for text that is garbled
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"))


def hand_over(path: Path) -> None:
    """Give what root has made in a store's folder to the folder's owner, who is the service."""
    if os.geteuid() == 0 and (folder := path.parent.stat()).st_uid != 0:
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def write_file(path: Path, data: bytes) -> None:
    """Write a file in a store's folder."""
    with os.fdopen(_open(path, os.O_WRONLY | os.O_TRUNC), "wb") as file:
        file.write(data)
    flush(path)


def _open(path: Path, flags: int) -> int:
    descriptor = os.open(path, flags | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    hand_over(path)
    return descriptor


def _link(file: Path, other: Path) -> None:
    try:
        os.link(file, other, follow_symlinks=False)
    except OSError:  # not every file system has links
        shutil.copyfile(file, other, follow_symlinks=False)
        hand_over(other)


def flush(path: Path) -> None:
    """Have a file or a folder reach the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
