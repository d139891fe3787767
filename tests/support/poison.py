"""A connection to a broker that refuses a message by hanging up, as Mosquitto never does."""

import asyncio
from types import SimpleNamespace

from edge_estimator.service.mqtt.connection import ConnectionLost


class HangsUpOnPoison:
    """With ``loses_acks``, the hang-up also overtakes the answers that have not been read."""

    window, throttled = 5, False

    def __init__(self, received, loses_acks=False):
        self.received, self.alive, self.loses_acks = received, True, loses_acks

    def fits(self, message):
        return True

    async def await_turn(self):
        pass

    def publish(self, message):
        self.alive &= not message.payload.startswith(b"poison")
        reply = asyncio.get_running_loop().create_future()
        if self.alive:
            self.received.append(message.payload)
            reply.set_result(SimpleNamespace(is_failure=False))
        return reply

    async def wait(self, future):
        if future.done() and (self.alive or not self.loses_acks):
            return future.result()
        future.cancel()
        raise ConnectionLost
