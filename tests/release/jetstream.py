"""Copies the streams of a NATS server to JSON and back. A key-value bucket is a stream too."""

import base64
import json

import nats


async def dump(address):
    """Return each stream's configuration and messages."""
    async with await nats.connect(address) as client:
        streams = []
        for info in (await _ask(client, "LIST"))["streams"]:
            name, state, messages = info["config"]["name"], info["state"], []
            for _ in range(state["messages"]):
                after = messages[-1]["seq"] if messages else 0
                reply = await _ask(client, f"MSG.GET.{name}", seq=after + 1, next_by_subj=">")
                messages.append({key: reply["message"][key] for key in ("seq", "subject", "data")})
            streams.append({"config": info["config"], "messages": messages})
        return streams


async def load(address, streams):
    """Create the streams, each from its first sequence number, to which checkpoints refer."""
    async with await nats.connect(address) as client:
        for stream in streams:
            config = stream["config"] | {"first_seq": stream["messages"][0]["seq"]}
            await _ask(client, f"CREATE.{config['name']}", **config)
            for message in stream["messages"]:
                data = base64.b64decode(message["data"])
                await client.jetstream().publish(message["subject"], data)


async def _ask(client, verb, /, **request):
    reply = await client.request(f"$JS.API.STREAM.{verb}", json.dumps(request).encode(), timeout=20)
    answer = json.loads(reply.data)
    assert "error" not in answer, answer
    return answer
