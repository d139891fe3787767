"""What the writer keeps in memory, and what a crash would find in the store."""

import asyncio
from contextlib import closing

import pytest

from edge_estimator.ingest.messages import Message
from edge_estimator.service.metrics import Metrics
from edge_estimator.service.mqtt.connection import Outgoing
from edge_estimator.service.storage.directory import StateDirectory
from edge_estimator.service.storage.store import JournalEntry
from edge_estimator.service.storage.writer import StoreWriter
from edge_estimator.settings.daemon import StorageSettings


@pytest.fixture
def run(tmp_path):
    async def with_writer(store, steps):
        writer = StoreWriter(store, StorageSettings(), Metrics({}))
        task = asyncio.create_task(writer.run(lambda *_: None))
        await steps(writer)
        task.cancel()

    with StateDirectory(tmp_path) as folder, closing(folder.open_store()) as store:
        store.register_sites(["pond"])
        yield lambda steps: asyncio.run(with_writer(store, steps))


def estimates(*numbers):
    return [Outgoing("out", b"%d" % number, True) for number in numbers]


def entry(position):
    return JournalEntry(position, Message("in", b"{}", 0))


async def stored(writer):
    """The outbox's payloads, and the position up to which the site would not publish again."""
    while not writer.idle:
        await asyncio.sleep(0.001)
    outbox = [int(row.payload) for _, row in writer.store.read_outbox(0)]
    return outbox, writer.store.load_positions(["pond"])["pond"].published


def test_a_result_counts_as_published_only_once_the_broker_or_the_store_has_it(run):
    async def steps(writer):
        for position in 1, 2, 3:
            writer.add_results(estimates(position), "pond", position)
        writer.trim_outbox(1)
        writer.add_entry(entry(1))
        assert await stored(writer) == ([], 1)
        writer.add_checkpoint(lambda batch: batch.checkpoints.update(pond=(3, b"state")))
        assert await stored(writer) == ([2, 3], 3)

    run(steps)


def test_the_outbox_reads_in_order_across_the_store_and_memory(run):
    async def steps(writer):
        writer.add_results(estimates(1, 2), "pond", 1)
        writer.trim_outbox(1)
        await writer.flush()
        writer.add_results(estimates(3, 4), "pond", 2)
        read, after = [], 1
        while page := await writer.read_outbox(after):
            read, after = read + page, page[-1][0]
        assert read == list(enumerate(estimates(2, 3, 4), 2))

    run(steps)


def test_results_that_the_broker_leaves_waiting_are_stored(run):
    async def steps(writer):
        writer.add_results(estimates(1), "pond", 1)
        writer.tidy(), writer.tidy()
        assert await stored(writer) == ([1], 1)
        writer.add_results(estimates(*range(1000)), "pond", 2)
        assert (await stored(writer))[1] == 2

    run(steps)


def test_the_journal_reads_on_into_the_messages_that_wait_for_a_commit(run):
    async def steps(writer):
        writer.add_entry(entry(1)), writer.add_entry(entry(2))
        await writer.flush()
        await asyncio.sleep(0.1)
        writer.add_entry(entry(3)), writer.add_entry(entry(4))
        for after in range(5):
            assert await writer.read_journal(after) == (list(map(entry, range(after + 1, 5))), 4)

    run(steps)
