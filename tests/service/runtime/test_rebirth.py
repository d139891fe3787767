import time

from edge_estimator.ingest.messages import Message
from edge_estimator.service.runtime.outgoing import RebirthLimiter
from tests.support.live import wait_for
from tests.support.sparkplug import INT16, metric, payload, topic
from tests.support.toys import TANK

SITE = f"""
[sites.pond]
model = "{TANK}"
estimator = "ekf"
[sites.pond.sensors.level]
quantity = "level"
format = "sparkplug"
topic = "{topic("DDATA", "gauge")}"
rebirth = true
"""


def test_the_daemon_asks_once_for_births_and_keeps_their_aliases_through_a_kill(daemon, client):
    def send(kind, seq, *metrics):
        client.send(topic(kind, "gauge" if kind[0] == "D" else None), payload(seq, seq, *metrics))

    client.paho.subscribe(topic("NCMD"), 1)
    daemon.configure(SITE, storage="checkpoint_interval = 0.1").start()
    send("DDATA", 8, metric(5, -40))
    send("DDATA", 9, metric(5, -40))
    assert b"Node Control/Rebirth" in wait_for(lambda: client.on("NCMD/ship"))[0]
    send("NBIRTH", 0)
    send("DBIRTH", 1, metric("level", -40, INT16, alias=5))
    wait_for(lambda: client.estimates("pond"))
    daemon.stop(kill=True)
    daemon.start()
    send("DDATA", 2, metric(5, -42))
    wait_for(lambda: len(client.final("pond")) == 2)
    assert -42 < client.final("pond")[1]["values"]["level"]["value"] < -40.5
    assert not daemon.logged("sending a command")
    assert len(client.on("NCMD/ship")) <= 2  # the outbox may repeat one after a kill
    assert {m.qos for m in client.messages if "NCMD" in m.topic} == {0}


def test_a_command_follows_only_a_live_message_and_sites_share_the_pause(request):
    wanted = [(request.node.name, b"")]
    journalled = Message("t", b"", time.time_ns() // 1000 - 1)
    first, second = RebirthLimiter(), RebirthLimiter()
    live = Message("t", b"", time.time_ns() // 1000)
    assert first.admit(wanted, journalled) == []
    assert [outgoing.topic for outgoing in first.admit(wanted, live)] == [request.node.name]
    assert first.admit(wanted, live) == second.admit(wanted, live) == []
