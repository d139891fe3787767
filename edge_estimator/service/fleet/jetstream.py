"""What a fleet keeps in JetStream: one stream, a consumer for each partition, and a bucket."""

import uuid
from functools import partial

from nats.js import api
from nats.js.errors import APIError, NotFoundError
from nats.js.kv import KeyValue

from edge_estimator.service.fleet.nats_client import NatsClient
from edge_estimator.settings.errors import InputError

GROUP = "workers"

_WINDOW = 128
"""Messages of a partition that may be with a worker, and so the most that a takeover repeats.

Those that wait there for longer than ``failover`` are sent again, so more would slow a backlog.
"""
_DUPLICATE_WINDOW = 120.0
_REFUSALS = {
    10074: "cluster.replicas: the server is not part of a cluster; set replicas = 1",
    10047: "cluster.stream_limit: the servers have less room than this; lower it",
}


class JetStreamResources:
    """Names and creates the stream, consumers and bucket. Any process may be the first to."""

    def __init__(self, nats: NatsClient) -> None:
        self.nats, self._settings = nats, nats.settings
        self.stream = self._settings.name

    def subject(self, partition: int | str) -> str:
        """Return the subject on which a partition's messages are published."""
        return f"{self.stream}.readings.{partition}"

    def consumer(self, partition: int) -> str:
        """Return the name of a partition's consumer."""
        return f"partition-{partition}"

    async def create_stream(self) -> None:
        """Create the stream, or restore its limits if someone has changed them."""
        version = self.nats.client.connected_server_version
        if (version.major, version.minor) < (2, 11):
            found = f"{version.major}.{version.minor}"
            raise InputError(f"cluster.servers: NATS {found} cannot pin clients; use 2.11 or later")
        await self.nats.retry("create the stream", self._create_stream)

    async def create_consumer(self, partition: int) -> None:
        """Create a consumer on which the server pins one worker, until that stops pulling."""
        config = api.ConsumerConfig(
            name=self.consumer(partition),
            durable_name=self.consumer(partition),
            filter_subject=self.subject(partition),
            ack_policy=api.AckPolicy.EXPLICIT,
            ack_wait=self._settings.failover,
            max_deliver=-1,
            max_ack_pending=_WINDOW,
            priority_policy=api.PriorityPolicy.PINNED,
            priority_groups=[GROUP],
            priority_timeout=self._settings.failover,
        )
        create = partial(self.nats.jetstream.add_consumer, self.stream, config)
        await self.nats.retry("create a consumer", create)

    async def create_bucket(self) -> KeyValue:
        """Open or create the bucket, without direct gets, which a lagging replica may answer."""

        async def create() -> KeyValue:
            jetstream, name = self.nats.jetstream, f"{self.stream}-checkpoints"
            try:
                return await jetstream.key_value(name)
            except NotFoundError:
                replicas = self._settings.replicas
                return await jetstream.create_key_value(
                    bucket=name, replicas=replicas, direct=False
                )

        return await self.nats.retry("create the bucket", create)

    async def inspect(self) -> tuple[str, api.StreamState]:
        """Return the stream's identity, which is new if it was created again, and its state."""
        info = await self.nats.jetstream.stream_info(self.stream)
        return self._identity(info), info.state

    def _identity(self, info: api.StreamInfo) -> str:
        notes = info.config.metadata or {}
        if "identity" not in notes:
            raise InputError(
                f'cluster.name: stream "{self.stream}" exists but was not created by '
                "edge-estimator; choose another name"
            )
        if notes["partitions"] != str(self._settings.partitions):
            raise InputError(
                f"cluster.partitions: the stream has {notes['partitions']}; use that number, or "
                "drain and delete the stream as docs/fleet.md describes"
            )
        return notes["identity"]

    async def _create_stream(self) -> None:
        jetstream, settings = self.nats.jetstream, self._settings
        try:
            identity, apply = (await self.inspect())[0], jetstream.update_stream
        except NotFoundError:
            identity, apply = uuid.uuid4().hex, jetstream.add_stream
        # A message leaves only when it is acknowledged. A full stream refuses new ones, where the
        # default would drop the oldest without a word.
        config = api.StreamConfig(
            name=self.stream,
            subjects=[self.subject("*")],
            retention=api.RetentionPolicy.WORK_QUEUE,
            discard=api.DiscardPolicy.NEW,
            max_bytes=int(settings.stream_limit),
            storage=api.StorageType.FILE,
            num_replicas=settings.replicas,
            duplicate_window=_DUPLICATE_WINDOW,
            metadata={"identity": identity, "partitions": str(settings.partitions)},
        )
        try:
            await apply(config)
        except APIError as error:
            if error.err_code in _REFUSALS:
                raise InputError(_REFUSALS[error.err_code]) from None
            raise
