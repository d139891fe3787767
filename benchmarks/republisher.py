"""The daemon's peer: a paho client that sends each message on at QoS 1, and does nothing else.

python -m benchmarks.republisher PORT
"""

import socket
import sys

from paho.mqtt import client as paho


def forward(client, _, message):
    site = message.topic.removeprefix("in/")
    client.publish(f"edge-estimator/site/{site}/estimate", message.payload, 1)


def main(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "republisher", clean_session=False)
    client.max_inflight_messages_set(200)
    client.on_connect = lambda *_: client.subscribe("in/+", 1)
    client.on_subscribe = lambda *_: print("subscribed", flush=True)
    client.on_message = forward
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_forever()


if __name__ == "__main__":
    main(int(sys.argv[1]))
