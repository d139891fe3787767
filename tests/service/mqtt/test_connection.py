import asyncio
import socket

import pytest
from paho.mqtt.client import Client

from edge_estimator.service.concurrency import DaemonThreadPool
from edge_estimator.service.mqtt.connection import Connection, ConnectionLost
from edge_estimator.service.mqtt.credentials import load_credentials
from edge_estimator.service.mqtt.limits import Limits, Pace
from edge_estimator.settings.daemon import MqttSettings


def test_a_broker_that_hangs_up_before_the_first_packet_is_a_lost_connection(monkeypatch):
    def hung_up(_):
        ours, theirs = socket.socketpair()
        theirs.close()
        return ours

    async def connect():
        settings, threads = MqttSettings(), DaemonThreadPool("connect", 1)
        connection = Connection(
            settings, load_credentials(settings), ("will", b""), print, Limits(), Pace()
        )
        try:
            await connection.open(threads)
        finally:
            threads.close()

    monkeypatch.setattr(Client, "_create_socket", hung_up)
    with pytest.raises(ConnectionLost):
        asyncio.run(connect())
