"""A daemon whose sites run in worker processes, against a real Mosquitto."""

import os
import signal
from pathlib import Path

from edge_estimator.service.mqtt.router import partition_of
from tests.support.gateway import FIELD, replay_files, traffic, write_log, write_table
from tests.support.live import command, wait_for
from tests.support.ponds import messages, pond, replayed

WORKERS = "[daemon]\nworkers = 2\n"


def running(parent=None):
    """The ids of the live processes, or of those that one has started."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, started_by = stat.read_text().rsplit(")")[-1].split()[:2]
        except OSError:
            continue
        if state != "Z" and parent in (None, int(started_by)):
            found.append(int(stat.parent.name))
    return found


def test_workers_give_what_replay_gives_through_a_reload_a_hang_and_their_own_death(
    daemon, client, tmp_path
):
    names = ["pond", "lake", "tarn", "pool"]
    assert {partition_of(name, 2) for name in names[:3]} == {0, 1}
    hanging = pond("hanging", "in", model=f", waits_for = '{tmp_path / 'go'}'")
    daemon.configure(WORKERS + hanging + "".join(pond(n, "in") for n in names[:3])).start()
    client.send("in", *messages(0, 10), b'{"level": "\\ud800"}')
    for name in names[:3]:
        wait_for(lambda name=name: client.estimates(name) == replayed(10, name))
    (tmp_path / "go").touch()
    wait_for(lambda: client.estimates("hanging") == replayed(10, "hanging"))

    changed = pond("pond", "in", extra="stale_after = 9999")
    daemon.configure(WORKERS + changed + pond("lake", "in") + pond("pool", "new"))
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.logged("reloaded"))
    client.send("in", *messages(10, 15))
    client.send("new", *messages(0, 20))
    wait_for(lambda: len(client.estimates("pool")) == 20)

    workers = running(daemon.process.pid)
    assert len(workers) == 2
    os.kill(workers[0], signal.SIGKILL)
    assert daemon.process.wait(30) == daemon.stop() == 1
    client.send("in", *messages(15, 20))
    daemon.start()
    for name in "pond", "lake", "pool":
        wait_for(lambda name=name: client.final(name) == replayed(20, name))

    workers += running(daemon.process.pid)
    daemon.stop(kill=True)
    wait_for(lambda: not set(workers) & set(running()))


def test_a_site_in_a_worker_takes_late_readings_and_commands(daemon, client):
    sent = traffic(0, 120)
    daemon.configure(WORKERS + FIELD).start()
    for topic, body in sent[101::2] + sent[100::2]:
        client.send(topic, body)
    wanted = replay_files(daemon.config, write_log(daemon.folder / "log.jsonl", sent[100:]))
    wait_for(lambda: client.final("north") == list(wanted.values()))

    earlier = write_table(daemon.folder / "earlier.csv", sent[:100])
    refused = command("import", daemon.config, earlier, "--undo")
    assert (refused.returncode, "no import of just these files" in refused.stderr) == (2, True)
    assert command("import", daemon.config, earlier).returncode == 0
    wanted = replay_files(daemon.config, write_log(daemon.folder / "log.jsonl", sent))
    wait_for(lambda: client.final("north")[-1] == wanted[max(wanted)])
    assert daemon.stop() == 0
