"""The commands on a gateway's store, while no daemon runs."""

import json
import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from edge_estimator.cli.app import app
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.settings.errors import InputError
from tests.support.gateway import FIELD, TANK_SITE, Gateway, replay_files, traffic, write_table


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr("edge_estimator.cli.gateway.configure_logs", lambda _: None)
    (path := tmp_path / "gateway.toml").write_text(TANK_SITE)
    return path


@pytest.fixture
def run(config):
    def run(command, *arguments):
        words = [command, str(config), *map(str, arguments)]
        return CliRunner().invoke(app, words, catch_exceptions=False).output

    return run


@pytest.fixture
def logger(tmp_path):
    return write_table(tmp_path / "logger.csv", traffic(0, 60))


def latest(run):
    text = run("status", "--json")
    return json.loads(text[text.index('{\n  "running"') :])["sites"][0]


def last_of(config, *files):
    return list(replay_files(config, *files).values())[-1]["values"]


def stored(config):
    with closing(sqlite3.connect(config.with_name("state") / "store.sqlite")) as store:
        return list(store.iterdump())


def test_status_says_that_nothing_runs_and_writes_nothing(run, config):
    assert "the daemon is not running" in run("status")
    assert latest(run)["headline"] == "Waiting for readings"
    assert not config.with_name("state").exists()


def test_importing_a_file_twice_changes_nothing_and_undo_takes_it_back(run, config, logger):
    assert "120 readings from 1 file; 120 samples" in run("import", logger)
    assert latest(run)["values"] == last_of(config, logger)
    before, copy = stored(config), logger.with_name("copy.csv")
    copy.write_bytes(logger.read_bytes())
    assert "nothing has changed" in run("import", copy)
    assert stored(config) == before

    more = write_table(logger.with_name("more.csv"), traffic(50, 90))
    run("import", more)
    assert latest(run)["values"] == last_of(config, logger, more)
    run("import", more, "--undo")
    assert latest(run)["values"] == last_of(config, logger)
    with pytest.raises(InputError, match="no import of just these files"):
        run("import", more, "--undo")


def test_an_import_is_read_again_under_a_mended_configuration(run, config, logger):
    config.write_text(TANK_SITE.replace('"mm"', '"cm"') + 'timezone = "+05:00"')
    run("import", logger)
    config.write_text(TANK_SITE)
    assert latest(run)["values"] != last_of(config, logger)
    run("recompute")
    assert latest(run)["values"] == last_of(config, logger)


def test_a_file_may_lack_sensors_and_its_rows_from_the_future_are_left_out(run, logger):
    soon = (datetime.now(UTC) + timedelta(30)).date()
    logger.write_text(f"time,level\n2026-05-14T06:00Z,1\n{soon}T07:00Z,2\n2062-01-01T07:00Z,2\n")
    said = run("import", logger)
    assert "sensor gauge has no readings" in said
    assert "in the future are left out: 1;" in said
    assert "lies years in the future" in said
    assert latest(run)["time"] == "2026-05-14T06:00:00Z"


def test_a_file_that_cannot_be_read_is_refused_by_its_own_name(run, config, logger):
    logger.write_text("time,other\n2026-05-14T06:00Z,1\n")
    with pytest.raises(InputError, match=r"^logger\.csv: no sensor reads"):
        run("import", logger)
    assert not config.with_name("state").exists()


def test_notes_and_imports_survive_export_replay_and_import(run, config, logger, tmp_path):
    config.write_text(FIELD + 'timezone = "Europe/Amsterdam"')
    run("import", logger)
    said = run("note", "irrigated", "1 in", "--at", "2026-05-16 12:00")
    assert "noted for 2026-05-16T12:00:00+02:00: irrigated 25.4 mm" in said
    noted = latest(run)["values"]
    assert noted != last_of(config, logger)
    run("export", "--output", kept := tmp_path / "kept.jsonl")
    assert last_of(config, kept) == noted
    assert "note: irrigated 25.4 mm" in run("replay", kept, "--output", tmp_path / "out.jsonl")
    config.write_text('storage.path = "elsewhere"' + config.read_text())
    run("import", kept)
    assert latest(run)["values"] == noted


def test_a_note_can_be_undone_and_given_again_but_only_if_it_stands(run, config, logger):
    def depletion():
        return latest(run)["values"]["depletion"]["value"]

    config.write_text(FIELD)
    run("import", logger)
    before, words = depletion(), ["irrigated", "20 mm", "--at", "2026-05-16 17:00"]
    run("note", *words)
    noted = depletion()
    with pytest.raises(InputError, match="latest are: irrigated 20 mm at 2026-05-16T17:00:00Z"):
        run("note", "undo", "full")
    run("note", "undo", *words[:2])
    assert depletion() == before > noted + 5
    run("note", *words)
    assert depletion() == pytest.approx(noted, abs=1)


def test_what_a_kill_left_in_the_journal_is_exported_and_recomputed(run, config, tmp_path):
    gateway = Gateway(tmp_path).start()
    gateway.send([*traffic(0, 20), ("probe", "unreadable")])
    gateway.kill()
    run("export", "--output", kept := tmp_path / "kept.jsonl")
    assert replay_files(config, kept) == gateway.final
    assert "40 samples" in run("recompute")
    assert latest(run)["values"] == gateway.latest["values"]


def test_after_reset_the_readings_are_kept_but_used_only_when_asked(run, config, logger):
    run("import", logger)
    run("reset")
    assert latest(run)["headline"] == "Waiting for readings"
    assert "from before the reset need --afresh" in run("recompute")
    assert "120 samples" in run("recompute", "--afresh")


def test_restore_brings_back_a_backup_and_keeps_the_store_before(run, config, logger, tmp_path):
    run("import", logger)
    with pytest.raises(InputError, match="exists and is no backup"):
        run("backup", logger)
    run("backup", backup := tmp_path / "gateway.backup")
    before = stored(config)
    run("import", write_table(tmp_path / "more.csv", traffic(60, 70)))
    newer = stored(config)
    for junk in b"", b"time,level\n" * 200, backup.read_bytes()[:5000]:
        (bad := tmp_path / "bad").write_bytes(junk)
        with pytest.raises(InputError, match="is no whole backup"):
            run("restore", bad)
    assert stored(config) == newer
    assert "the one before is in" in run("restore", backup)
    assert stored(config) == before
    (aside,) = tmp_path.glob("state/replaced-*/store.sqlite")
    with closing(sqlite3.connect(aside)) as store:
        assert list(store.iterdump()) == newer


def test_a_second_command_is_refused_while_one_holds_the_store(run, config, logger):
    with StateDirectory(config.with_name("state"), command=True):  # noqa: SIM117
        with pytest.raises(InputError, match="another command is using"):
            run("import", logger)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_under_sudo_the_store_stays_the_services(run, config, logger, tmp_path):
    (state := tmp_path / "state").mkdir()
    os.chown(state, 65534, 65534)
    run("import", logger)
    run("backup", tmp_path / "backup")
    for arguments in ["restore", tmp_path / "backup"], ["recompute"], ["reset"], ["status"]:
        run(*arguments)
        assert {path.lstat().st_uid for path in state.rglob("*")} == {65534}, arguments


@pytest.mark.parametrize(
    "arguments",
    [
        ["status"], ["recompute"], ["reset"], ["note", "full"], ["import", "x.csv"],
        ["export", "-o", "x"], ["backup", "x"], ["restore", "x"],
    ],
)  # fmt: skip
def test_a_fleet_refuses_what_it_cannot_serve(run, config, arguments):
    config.write_text("cluster.replicas = 1" + TANK_SITE)
    with pytest.raises(InputError, match="a fleet has none"):
        run(*arguments)


def test_check_warns_that_naming_an_estimator_ends_the_learning(run, config):
    config.write_text(FIELD + 'estimator = "ekf"')
    assert "warning: naming an estimator turns off" in run("check")
    config.write_text(FIELD + 'estimator = "ekf"\nlearn = {}')
    assert "warning" not in run("check")
