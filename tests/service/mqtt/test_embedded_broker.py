"""The daemon with each of the three brokers that it can embed."""

import subprocess
import sys

import pytest

from edge_estimator.cli.commands.check import check
from edge_estimator.service.mqtt import embedded_broker
from edge_estimator.service.mqtt.embedded_broker import find_broker
from edge_estimator.settings.errors import InputError
from tests.support.live import ENVIRONMENT, Daemon, free_port, listening, program, wait_for
from tests.support.ponds import messages, pond, replayed

# A developer's environment may have a nats-server among its scripts, which would hide amqtt.
LAUNCH = """
from edge_estimator.service.mqtt import embedded_broker
embedded_broker._SCRIPTS = "/nowhere"
from edge_estimator.cli import main
main()
"""


def offer(folder, *programs):
    """Return a PATH with only these programs."""
    folder.mkdir(exist_ok=True)
    for name in {*programs} - {"amqtt"}:
        (folder / name).symlink_to(program(name))
    return str(folder)


@pytest.fixture
def daemon(tmp_path):
    (folder := tmp_path / "my farm").mkdir()
    daemon = Daemon(folder, free_port())
    daemon.command = [sys.executable, "-c", LAUNCH]
    yield daemon.configure(pond(), mqtt="embedded = true\nusername = 'me'\npassword = 'secret'")
    daemon.stop(kill=True)
    print("".join(daemon.lines))


def test_mosquitto_comes_first_even_from_sbin_then_nats_then_amqtt(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded_broker, "_SCRIPTS", str(tmp_path / "scripts"))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    assert find_broker().name == "amqtt"
    for place in "scripts/nats-server", "bin/nats-server", "sbin/mosquitto":
        (file := tmp_path / place).parent.mkdir()
        file.touch(0o755)
        assert find_broker().command == [str(file)]


def test_with_no_broker_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(embedded_broker, "_SCRIPTS", "/nowhere")
    monkeypatch.setenv("PATH", "/nowhere")
    monkeypatch.setitem(sys.modules, "amqtt", None)
    with pytest.raises(InputError, match=r"without Mosquitto.*pip install .*\[broker\]"):
        find_broker()


@pytest.mark.parametrize("name", ["mosquitto", "nats-server", "amqtt"])
def test_a_broker_serves_across_a_restart_and_ends_with_the_daemon(name, tmp_path, daemon, connect):
    path, keeps_state = offer(tmp_path / name, name), name != "amqtt"
    daemon.start(PATH=path)
    assert daemon.logged("starting the embedded broker")[0]["program"] == name
    assert bool(daemon.logged("the embedded broker is amqtt")) != keeps_state
    client = connect(daemon.port)
    client.send("in/pond", *messages(0, 20))
    wait_for(lambda: client.final("pond") == replayed(20))
    client.close()
    assert daemon.stop() == 0

    daemon.start(PATH=path)
    assert daemon.logged("connected")[0]["session_kept"] == keeps_state
    assert bool(daemon.logged("session lost")) != keeps_state
    assert not daemon.logged("the embedded broker has changed")
    client.paho.reconnect()
    client.paho.loop_start()
    client.send("in/pond", *messages(20, 40))
    wait_for(lambda: client.final("pond") == replayed(40))
    daemon.stop(kill=True)
    wait_for(lambda: not listening(daemon.port))


def test_a_change_of_broker_keeps_the_sites_and_says_what_stays_behind(tmp_path, daemon, connect):
    daemon.start(PATH=offer(tmp_path / "before", "nats-server"))
    client = connect(daemon.port)
    client.send("in/pond", *messages(0, 20))
    wait_for(lambda: client.final("pond") == replayed(20))
    client.close()
    assert daemon.stop() == 0

    daemon.start(PATH=offer(tmp_path / "after", "mosquitto"))
    [warning] = daemon.logged("the embedded broker has changed")
    assert str(kept := daemon.state / "broker/jetstream") in warning["fix"]
    assert any(kept.iterdir())
    client = connect(daemon.port)
    client.send("in/pond", *messages(20, 40))
    wait_for(lambda: client.final("pond")[-20:] == replayed(40)[20:])


def test_mqtt_5_is_refused_where_the_broker_lacks_it(daemon):
    daemon.configure(pond(), mqtt="embedded = true\nprotocol = 5")
    result = subprocess.run(
        [*daemon.command, "run", daemon.config],
        capture_output=True,
        text=True,
        env=ENVIRONMENT | {"PATH": "/nowhere"},
        timeout=60,
    )
    assert result.returncode == 2
    assert "mqtt.protocol: the embedded broker is amqtt" in result.stderr


def test_check_names_the_broker_or_warns_that_there_is_none(daemon, monkeypatch, capsys):
    monkeypatch.setattr(embedded_broker, "_SCRIPTS", "/nowhere")
    monkeypatch.setenv("PATH", "/nowhere")
    check(daemon.config)
    assert "served by amqtt" in capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "amqtt", None)
    check(daemon.config)
    assert "warning: without Mosquitto" in capsys.readouterr().out
