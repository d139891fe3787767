"""Late readings and commands on a running daemon, against a real Mosquitto."""

import json
import shutil
import stat
import subprocess
import time

from edge_estimator.ingest.reading import SECOND, iso
from tests.support.gateway import FIELD, TANK_SITE, replay_files, traffic, write_log, write_table
from tests.support.live import COMMAND, ENVIRONMENT, command, wait_for
from tests.support.sites import DAY, HOUR


def send(client, messages):
    for topic, body in messages:
        client.paho.publish(topic, json.dumps(body), 1)


def replayed(daemon, messages):
    log = write_log(daemon.folder / "log.jsonl", messages)
    return list(replay_files(daemon.config, log).values())


def succeeds(name, daemon, *arguments):
    done = command(name, daemon.config, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_backlog_of_weeks_is_used_and_publishes_in_proportion(daemon, client):
    messages = traffic(0, 500)
    daemon.configure(TANK_SITE).start()
    send(client, messages[1::2])
    wait_for(lambda: len(client.final("north")) == 500)
    before, wanted = len(client.estimates("north")), replayed(daemon, messages)
    send(client, messages[::2])
    wait_for(lambda: client.final("north") == wanted)
    assert len(client.estimates("north")) - before < 3 * len(messages)
    client.messages.clear()
    client.paho.subscribe("edge-estimator/#", 1)
    assert wait_for(lambda: client.estimates("north")) == wanted[-1:]
    assert json.loads(daemon.get("/history.json?site=north")[1])[-200:] == wanted[-200:]


def test_one_bad_clock_does_not_take_the_site(daemon, client):
    start, rain = int(time.time()) * SECOND - 12 * HOUR, []
    daemon.configure(TANK_SITE).start()
    for minute in range(0, 720, 5):
        stamp = start + minute * 60 * SECOND
        rain.append(iso(stamp))
        send(client, [("rain", {"time": iso(stamp + DAY * (minute > 240)), "gauge": 0})])
        send(client, [("probe", {"time": iso(stamp), "level": 1})] * (minute % 20 == 15))
    wait_for(lambda: [e["time"] for e in client.final("north")] == rain)
    assert sum(e["sensors"]["level"]["reading"] == 1 for e in client.final("north")) == 36
    assert client.events("north") == ["clock_wrong"]


def test_a_held_message_is_used_although_no_other_follows(daemon, client):
    daemon.configure(TANK_SITE).start()
    for count, pause in enumerate([0.6] * 4 + [2.0, 0], 1):
        client.send("probe", str(count).encode())
        wait_for(lambda count=count: len(client.final("north")) == count)
        time.sleep(pause)  # the gaps are what is tested


def test_a_mistake_is_mended_with_import_recompute_export_backup_and_restore(daemon, client):
    messages, folder = traffic(0, 100), daemon.folder
    daemon.configure(TANK_SITE.replace('"mm"', '"cm"')).start()
    assert stat.S_IMODE((daemon.state / "control.sock").stat().st_mode) == 0o600
    send(client, messages[60:-4])
    wait_for(lambda: len(client.final("north")) == 136)
    wanted = replayed(daemon.configure(TANK_SITE), messages)
    succeeds("import", daemon, write_table(folder / "logger.csv", messages[:60]))
    assert daemon.logged("reloaded")
    send(client, messages[-4:-2])
    wait_for(lambda: client.final("north")[-3:] == wanted[-5:-2])
    status = json.loads(succeeds("status", daemon, "--json"))
    assert (status["running"], status["sites"][0]["values"]) == (True, wanted[-3]["values"])

    succeeds("export", daemon, "--output", folder / "kept.jsonl")
    assert list(replay_files(daemon.config, folder / "kept.jsonl").values()) == wanted[:-2]
    succeeds("backup", daemon, folder / "backup")
    assert "another daemon" in command("restore", daemon.config, folder / "backup").stderr
    daemon.stop()
    shutil.rmtree(daemon.state)
    succeeds("restore", daemon, folder / "backup")
    daemon.start()
    send(client, messages[-2:])
    wait_for(lambda: client.final("north")[-2:] == wanted[-2:])


def test_an_interrupted_command_and_a_killed_daemon_leave_the_site_as_it_was(daemon, client):
    """The tank blocks in a step while its file is absent, so each import is caught half way."""
    messages, go = traffic(0, 40), daemon.folder / "go"
    go.touch()
    daemon.configure(TANK_SITE.replace('" }', f"\", waits_for = '{go}' }}", 1)).start()
    wanted = replayed(daemon, messages[20:])
    logger = write_table(daemon.folder / "logger.csv", messages[:20])
    for count, victim in (30, "command"), (50, "daemon"):
        send(client, messages[20 : 20 + count])
        wait_for(
            lambda count=count: client.final("north") == replayed(daemon, messages[20:][:count])
        )
        go.unlink()
        words = [*COMMAND, "import", daemon.config, logger]
        with subprocess.Popen(
            words, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True
        ) as importing:
            wait_for(go.with_name("go.awaited").exists)
            importing.kill() if victim == "command" else daemon.stop(kill=True)
            assert victim == "command" or "the daemon stopped" in importing.stderr.read()
        wait_for(lambda victim=victim: victim == "daemon" or daemon.logged("command interrupted"))
        go.touch()
        go.with_name("go.awaited").unlink()
    daemon.start()
    send(client, messages[70:])
    wait_for(lambda: client.final("north") == wanted)


def test_notes_come_by_command_and_over_mqtt_if_that_is_on_and_show_on_the_page(daemon, client):
    def notes():
        site = json.loads(daemon.get("/page/site?site=north")[1])["site"]
        return sorted(message for _, kind, message in site["events"] if kind == "Note")

    daemon.configure(FIELD, mqtt="notes = true").start()
    send(client, traffic(0, 30))
    wait_for(lambda: len(client.final("north")) == 60)
    client.send("edge-estimator/site/north/note", {"note": "cut", "time": "2026-05-14T07:30Z"})
    wait_for(lambda: notes() == ["cut"])
    succeeds("note", daemon, "irrigated", "20 mm", "--at", "2026-05-15T00:30Z")
    assert notes() == ["cut", "irrigated 20 mm"]
    wait_for(lambda: client.events("north").count("note") == 2)
    succeeds("export", daemon, "--output", kept := daemon.folder / "kept.jsonl")
    wait_for(lambda: client.final("north") == list(replay_files(daemon.config, kept).values()))
