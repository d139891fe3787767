"""What a message costs a fleet: one bridge, one worker, three NATS servers and Mosquitto.

python -m benchmarks.fleet        (Linux, with Mosquitto)
"""

import time
from contextlib import ExitStack

from benchmarks.daemon import Rig, processor_time, report, resident_mib
from benchmarks.feeds import DEPTHS, Fields
from tests.support.fleet import Member, Servers
from tests.support.live import wait_for

SITES, BACKLOG, ROUNDS = 500, 24, 4


def configure(rig, servers):
    (rig.folder / "fields.csv").write_text("name\n" + "".join(f"f{n}\n" for n in range(SITES)))
    topic = 'topic = "in/{name}"'
    lines = [
        f"mqtt.port = {rig.broker.port}",
        f"cluster.servers = {servers.addresses}",
        '[templates.field]\ntable = "fields.csv"\nmodel = { kind = "soil", texture = "loam" }',
        f'sensors.rain = {{ quantity = "rain", {topic} }}',
        *(
            f'sensors.{name} = {{ quantity = "water_content", depth = {depth}, {topic} }}'
            for name, depth in DEPTHS.items()
        ),
    ]
    (config := rig.folder / "fleet.toml").write_text("\n".join(lines))
    return config


def measure(name, rig, servers, parts, count, rounds):
    """Each round is worked off before the next is sent."""

    def used():
        return {part: sum(map(processor_time, processes)) for part, processes in parts.items()}

    before, began = used(), time.perf_counter()
    for _ in range(rounds):
        rig.send(count)
        rig.settle()
        wait_for(lambda: time.sleep(0.1) or servers.backlog() == 0, 600)
    total, seconds = count * rounds, time.perf_counter() - began
    costs = {f"{part}_ms": 1000 * (now - before[part]) / total for part, now in used().items()}
    report(name, messages_a_second=total / seconds, **costs)


def main():
    with ExitStack() as stack:
        rig = Rig(stack, Fields(SITES))
        servers = Servers(rig.folder, 3)
        stack.callback(servers.stop)
        config = configure(rig, servers)
        bridge, worker = (Member(config, role, role).start() for role in ("bridge", "worker"))
        for member in bridge, worker:
            stack.callback(member.stop)
        empty = resident_mib(worker.ready().process)
        parts = {"worker": [worker.process], "bridge": [bridge.ready().process]}
        parts["servers"] = servers.processes

        worker.stop()
        rig.send(SITES * BACKLOG)
        wait_for(lambda: time.sleep(0.1) or servers.backlog() == SITES * BACKLOG, 600)
        parts["worker"] = [worker.start().ready().process]
        used, began = processor_time(worker.process), time.perf_counter()
        wait_for(lambda: time.sleep(0.1) or servers.backlog() == 0, 600)
        report(
            "fleet-backlog",
            messages_a_second=SITES * BACKLOG / (time.perf_counter() - began),
            repeated=worker.metric("messages_total") / (SITES * BACKLOG) - 1,
            worker_ms=1000 * (processor_time(worker.process) - used) / (SITES * BACKLOG),
        )
        measure("fleet-steady", rig, servers, parts, SITES, ROUNDS)
        bucket = servers.leader("KV_fleet-checkpoints")[1]["state"]
        report(
            "fleet-size",
            checkpoint_kb=bucket["bytes"] / bucket["messages"] / 1000,
            worker_mib=empty,
            kib_a_site=(resident_mib(worker.process) - empty) * 1024 / SITES,
        )


if __name__ == "__main__":
    main()
