import tempfile

import pytest

from tests.support.gateway import Gateway
from tests.support.live import Client, Daemon, Mosquitto
from tests.support.notify import Listener


@pytest.fixture
def idle_broker(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    yield broker
    broker.stop(kill=True)


@pytest.fixture
def broker(idle_broker):
    return idle_broker.start()


@pytest.fixture
def connect():
    clients = []
    yield lambda port: clients.append(Client(port)) or clients[-1]
    for client in clients:
        client.close()


@pytest.fixture
def client(broker, connect):
    return connect(broker.port)


@pytest.fixture
def daemon(tmp_path, idle_broker):
    daemon = Daemon(tmp_path, idle_broker.port)
    yield daemon
    daemon.stop(kill=True)
    print("".join(daemon.lines))


@pytest.fixture
def systemd():
    with tempfile.TemporaryDirectory() as folder:  # tmp_path can be too long for a socket's name
        listener = Listener(f"{folder}/notify")
        yield listener
        listener.close()


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path)
    yield gateway
    gateway.kill()
