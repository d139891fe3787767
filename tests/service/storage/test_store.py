import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from edge_estimator.ingest.messages import Message
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.migrations import MIGRATIONS, format_version, migrate
from edge_estimator.service.storage.store import JournalEntry, WriteBatch
from edge_estimator.settings.errors import InputError
from edge_estimator.site.checkpoint import save
from edge_estimator.site.timeline import Timeline
from tests.support.shared import ROOT
from tests.support.sites import at, tank

LIMITS = {"journal": 10**9, "outbox": 10**9, "archive": 10**9}
ENTRIES = [JournalEntry(n, Message("in", b"%d" % n * 300, n), n) for n in range(1, 41)]


@pytest.fixture
def checkpoint():
    site = Timeline("pond", tank())
    site.add([reading for hour in range(9) for reading in at(hour, level=hour)])
    return save(site)


@pytest.fixture
def filled(tmp_path, checkpoint):
    """The file of a closed store that has a spare copy."""
    with StateDirectory(tmp_path) as folder, closing(folder.open_store()) as store:
        store.register_sites(["pond"])
        outgoing = [Outgoing("out", b"estimate %d" % n, True) for n in range(3)]
        store.commit(
            WriteBatch(ENTRIES, outgoing, {"pond": 40}, {"pond": (30, checkpoint)}), LIMITS
        )
        folder.back_up_checkpoints()
    return tmp_path / "store.sqlite"


def reopen(path):
    with StateDirectory(path.parent) as folder, closing(folder.open_store()) as store:
        return folder.recovery, store.register_sites(["pond"])["pond"], store.read_journal(0, 99)[0]


def test_what_was_committed_is_there_after_reopening(filled, checkpoint):
    assert reopen(filled) == (None, (30, 40, checkpoint), ENTRIES)


DAMAGE = {
    "zero-filled": lambda data, _: bytes(len(data)),
    "emptied": lambda data, _: b"",
    "truncated": lambda data, _: data[: len(data) // 2],
    "zeros in the middle": lambda data, _: data[:4096] + bytes(4096) + data[8192:],
    "not a database": lambda data, _: b"lost+found" * 999,
    "one checkpoint garbled": lambda data, blob: data.replace(blob[40:60], bytes(20)),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("spare_too", [False, True])
def test_damage_is_set_aside_for_the_spare_copy_or_a_fresh_start(
    filled, checkpoint, damage, spare_too
):
    for file in [filled, filled.with_name("spare.sqlite")][: 1 + spare_too]:
        file.write_bytes(DAMAGE[damage](file.read_bytes(), checkpoint))
    damaged = filled.read_bytes()
    if spare_too:
        assert reopen(filled) == ("started afresh", (0, 0, None), [])
    else:
        assert reopen(filled) == ("started from the last good copy", (30, 30, checkpoint), [])
    assert [file.read_bytes() for file in filled.parent.glob("damaged-*/store.sqlite")] == [damaged]
    assert reopen(filled)[0] is None


def test_a_garbled_estimate_is_not_published(filled):
    filled.write_bytes(filled.read_bytes().replace(b"estimate 1", b"estimate 7"))
    with StateDirectory(filled.parent) as folder, closing(folder.open_store()) as store:
        found = [row and row.payload for _, row in store.read_outbox(0)]
    assert found == [b"estimate 0", None, b"estimate 2"]


def test_a_store_from_a_newer_release_is_refused_and_left_alone(filled):
    with closing(sqlite3.connect(filled)) as database:
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    before = filled.read_bytes()
    with pytest.raises(InputError, match="from a newer edge-estimator"):
        reopen(filled)
    assert filled.read_bytes() == before


def test_a_store_that_cannot_be_written_is_refused_with_the_fix(filled):
    me = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:  # no other user can enter tmp_path
        Path(folder).chmod(0o777)
        (copy := Path(shutil.copy(filled, folder))).chmod(0o444)
        os.seteuid(me or 65534)  # root could write it
        try:
            with pytest.raises(InputError, match=r"store\.sqlite cannot be written.*chown -R"):
                reopen(copy)
        finally:
            os.seteuid(me)


def test_a_migration_keeps_the_data_and_is_all_or_nothing(filled):
    good = "ALTER TABLE journal ADD COLUMN note TEXT"
    with closing(sqlite3.connect(filled, isolation_level=None)) as database:
        with pytest.raises(sqlite3.OperationalError):
            migrate(database, [*MIGRATIONS, good, "DELETE FROM journal; SELECT nonsense"])
        assert format_version(database) == len(MIGRATIONS) + 1
        assert database.execute("SELECT count(*), count(note) FROM journal").fetchone() == (40, 0)


def test_the_journal_goes_on_counting_after_it_was_emptied(filled):
    with StateDirectory(filled.parent) as folder:
        with closing(folder.open_store()) as store:
            store.commit(WriteBatch(trim_journal_to=40, delivered=3), LIMITS)
            assert store.sizes == {"journal": 0, "outbox": 0, "history": 0}
        with closing(folder.open_store()) as store:
            assert store.journal_head == 40


KILLED_IN_A_MIGRATION = """
import os, sqlite3, sys
from edge_estimator.service.storage.migrations import migrate

database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.execute("PRAGMA cache_size = 1")
database.set_trace_callback(lambda sql: sys.argv[2] in sql and os._exit(9))
migrate(database)
"""


@pytest.mark.parametrize("statement", ["TABLE snapshots", "user_version = 2", "COMMIT"])
def test_format_1_loses_nothing_when_its_migration_is_killed(tmp_path, statement):
    dump = (ROOT / "tests/release/store_formats/format-1.sql").read_text()
    with closing(sqlite3.connect(path := tmp_path / "store.sqlite")) as database:
        database.executescript(f"PRAGMA journal_mode = WAL; {dump}")
        before = set(database.iterdump())
    script = [sys.executable, "-c", KILLED_IN_A_MIGRATION, path, statement]
    assert subprocess.run(script, cwd=ROOT).returncode == 9
    with StateDirectory(tmp_path) as folder:
        folder.open_store().close()
    with closing(sqlite3.connect(path)) as database:
        assert (folder.recovery, format_version(database)) == (None, 2)
        assert before < set(database.iterdump())
