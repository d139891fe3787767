"""Runs an installed edge-estimator, today's or a release's, from the outside as a user would."""

import base64
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.fleet import Member, Servers
from tests.support.live import ENVIRONMENT, Client, Daemon, Mosquitto, wait_for


@dataclass(frozen=True)
class Installation:
    """An environment's bin folder holds the command and the Python that can import it."""

    bin: Path
    environment: dict

    @classmethod
    def released(cls, folder):
        """Return the installation in a bin folder, with this checkout hidden from it."""
        return cls(Path(folder).absolute(), {**os.environ, "PYTHONPATH": ""})

    def run(self, program, *arguments, folder=None):
        """Run one of its programs, which must succeed, and return the finished process."""
        done = subprocess.run(
            [self.bin / program, *arguments],
            cwd=folder,
            env=self.environment | {"COLUMNS": "500", "PYTHONDONTWRITEBYTECODE": "1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def daemon(self, folder, client):
        """Return a context with a daemon for the client's broker, not yet configured."""
        return self._own(Daemon(folder, client.paho.port))

    @contextmanager
    def member(self, config, role):
        """Run a fleet's bridge or worker for the length of the block."""
        with self._own(Member(config, role, role)) as member:
            yield member.start().ready()

    @contextmanager
    def _own(self, process):
        process.command, process.environment = [self.bin / "edge-estimator"], self.environment
        try:
            yield process
        except BaseException:
            print("".join(process.lines))
            raise
        finally:
            process.stop(kill=True)


TODAY = Installation(Path(sys.executable).parent, ENVIRONMENT)


@contextmanager
def running_broker(folder):
    """Run Mosquitto, and yield a client that hears every topic."""
    broker = Mosquitto(folder / "broker")
    try:
        client = Client(broker.start().port, "#")
        yield client
        client.close()
    finally:
        broker.stop(kill=True)


@contextmanager
def running_nats(folder):
    """Run one NATS server with JetStream."""
    servers = Servers(folder, 1)
    try:
        yield servers
    finally:
        servers.stop()


class Scenario:
    """A release's inputs are its sites and three rounds of messages for them.

    The round ``checkpointed`` is in the stored checkpoints, ``pending`` is in the journal or the
    stream, and ``next`` comes after the upgrade.
    """

    def __init__(self, release, folder):
        self.folder = folder
        (folder / "cistern.py").write_bytes((release / "inputs/cistern.py").read_bytes())
        self._sites = (release / "inputs/sites.toml").read_text()
        self._messages = [
            json.loads(line) for line in (release / "messages.jsonl").read_text().splitlines()
        ]

    def configure(self, daemon, mqtt=""):
        """Give a daemon the sites, with plain numbers on."""
        return daemon.configure(self._sites, mqtt=f"plain_numbers = true\n{mqtt}")

    def fleet_config(self, client, servers):
        """Write the file that a bridge and a worker share, and return its path."""
        (config := self.folder / "fleet.toml").write_text(
            f"[mqtt]\nport = {client.paho.port}\n[cluster]\nservers = {servers.addresses}\n"
            f'replicas = 1\npartitions = 2\nstream_limit = "10 MB"\n{self._sites}'
        )
        return config

    def times(self, *rounds):
        """Return each site's latest sample time in these rounds."""
        return {m["site"]: m["time"] for m in self._messages if m["round"] in rounds}

    def send(self, client, *rounds):
        """Publish the messages of these rounds, and return how many there were."""
        messages = [m for m in self._messages if m["round"] in rounds]
        for message in messages:
            binary = base64.b64decode(message.get("base64", ""))
            client.paho.publish(message["topic"], binary or json.dumps(message["json"]), qos=1)
        return len(messages)

    def play(self, client, *rounds):
        """Publish these rounds, and return each site's estimate for its last message."""
        self.send(client, *rounds)
        return {site: _estimate(client, site, time) for site, time in self.times(*rounds).items()}

    def go_on(self, client):
        """Publish the next round, and return each site's estimates after its stored messages."""
        self.play(client, "next")
        stored = self.times("checkpointed", "pending")
        return {
            site: [e for e in client.final(site) if e["time"] > stored[site]] for site in stored
        }


def _estimate(client, site, time):
    print(f"waiting for the estimate of {site} at {time}")
    return wait_for(lambda: [e for e in client.final(site) if e["time"] == time], 20)[0]


def leaves(document, path=""):
    """Yield the dotted path and the value of everything in a JSON document that is no table."""
    if isinstance(document, dict) and document:
        for key, value in document.items():
            yield from leaves(value, f"{path}.{key}" if path else key)
    else:
        yield path, document


def run_program(installation, release):
    """Return the last estimate of the user's program, and the last line of the same replay."""
    folder = release / "inputs"
    estimate = json.loads(installation.run("python", "program.py", folder=folder).stdout)
    replay = "replay", "sites.toml", "cistern.csv", "--site", "cistern"
    summary = installation.run("edge-estimator", *replay, folder=folder).stderr
    return {"estimate": estimate, "answer": summary.splitlines()[-1]}
