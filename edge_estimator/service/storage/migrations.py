"""The store's format, as the steps that lead to it from an empty database."""

import sqlite3
from collections.abc import Sequence

MIGRATIONS = [
    """
    CREATE TABLE journal (
        position INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL,
        arrival INTEGER NOT NULL, retained INTEGER NOT NULL, packet INTEGER NOT NULL);
    CREATE TABLE outbox (
        position INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL,
        retain INTEGER NOT NULL, checksum INTEGER NOT NULL);
    CREATE TABLE checkpoints (site TEXT PRIMARY KEY, position INTEGER NOT NULL, data BLOB);
    CREATE TABLE published (site TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE history (
        position INTEGER PRIMARY KEY, topic TEXT NOT NULL, since INTEGER NOT NULL,
        until INTEGER NOT NULL, water TEXT NOT NULL, payload BLOB NOT NULL);
    CREATE INDEX history_by_topic ON history (topic);
    CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    """,
    """
    CREATE TABLE archive (
        site TEXT NOT NULL, last INTEGER NOT NULL, count INTEGER NOT NULL, raw INTEGER NOT NULL,
        digest TEXT, payload BLOB NOT NULL);
    CREATE UNIQUE INDEX archive_by_site ON archive (site, last);
    CREATE INDEX archive_open ON archive (site, last, raw) WHERE raw > 0;
    CREATE TABLE snapshots (
        id INTEGER PRIMARY KEY, site TEXT NOT NULL, time INTEGER NOT NULL,
        position INTEGER NOT NULL, barrier INTEGER NOT NULL, data BLOB);
    CREATE INDEX snapshots_by_site ON snapshots (site);
    """,
]
"""A released step never changes; a new format adds one. Checkpoints have their own version."""


def format_version(database: sqlite3.Connection) -> int:
    """Return the number of steps that a database has had."""
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def migrate(database: sqlite3.Connection, steps: Sequence[str] = MIGRATIONS) -> None:
    """Bring a database up to date. A step that is interrupted leaves the version before it."""
    for version in range(format_version(database), len(steps)):
        with database:
            database.executescript(f"BEGIN; {steps[version]}; PRAGMA user_version = {version + 1}")
