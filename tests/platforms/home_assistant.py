"""A real Home Assistant, broker and daemon on loopback, with simulated probes and valves."""

import json
import os
import shutil
import subprocess
import time
from functools import cache
from pathlib import Path

import pytest

from edge_estimator.ingest.reading import SECOND, iso
from tests.support.live import Client, Daemon, Mosquitto, wait_for
from tests.support.shared import ROOT

VERSION, PYTHON = "2026.12.2", "3.14"
STEP = 5
"""The seconds between the blueprint's steps."""


@cache
def home_assistant_python():
    """Return a Python that has Home Assistant, which is installed once in the user's cache.

    HOME_ASSISTANT_PYTHON may name one that has another version.
    """
    if given := os.environ.get("HOME_ASSISTANT_PYTHON"):
        return given
    caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = caches / f"edge-estimator/home-assistant-{VERSION}"
    python = folder / "bin/python"
    if not (folder / ".ready").exists():
        shutil.rmtree(folder, ignore_errors=True)
        if found := shutil.which("micromamba"):
            create = [found, "create", "-qy", "-c", "conda-forge", f"python={PYTHON}", "pip", "-p"]
        elif found := shutil.which(f"python{PYTHON}"):
            create = [found, "-m", "venv"]
        else:
            pytest.fail(f"Home Assistant {VERSION} needs python{PYTHON} or micromamba on PATH")
        subprocess.run([*create, folder], check=True)
        packages = f"homeassistant=={VERSION}", "paho-mqtt==2.1.0", "aiohasupervisor==0.11.0"
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        (folder / ".ready").touch()
    return python


class HomeAssistant:
    """Home Assistant as a process. JSON is YAML, so its configuration is written as JSON."""

    def __init__(self, folder, port):
        self.folder, self.port, self.process, self.log = folder, port, None, folder / "log"
        blueprints = folder / "blueprints/automation"
        shutil.copytree(ROOT / "deploy/home-assistant", blueprints / "edge-estimator")

    def configure(self, **sections):
        sections["homeassistant"] = {"time_zone": "UTC", "country": "NL"}
        (self.folder / "configuration.yaml").write_text(json.dumps(sections))
        return self

    def start(self):
        core = Path(__file__).with_name("home_assistant_core.py")
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [home_assistant_python(), "-I", core, self.folder, str(self.port)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.entities()
        return self

    def entities(self, *request):
        """Return every entity's state and attributes, after any action and its data."""
        print(json.dumps(request), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, self.log.read_text()
        return json.loads(line)

    def run(self, action, **data):
        self.entities(action, data)

    def state(self, entity):
        return self.entities().get(entity, {}).get("state")

    def stop(self, kill=False):
        if process := self.process:
            self.process = None
            if kill:
                process.kill()
            process.communicate(timeout=120)


class Valve:
    """A simulated valve on MQTT, which records when it moves."""

    def __init__(self, client, name, domain):
        self._client, self._topic, self.domain = client, f"valve/{name}", domain
        self.entity, self.moves, self.jammed, self._online = f"{domain}.{name}", [], False, True
        self._words = ("closed", "open") if domain == "valve" else ("OFF", "ON")
        topics = {f"{key}_topic": f"{self._topic}/{key}" for key in ("state", "command")}
        self.config = {"name": name, "availability_topic": f"{self._topic}/link", **topics}
        client.paho.message_callback_add(f"{self._topic}/command", self._obey)
        self.reach(True)

    @property
    def is_open(self):
        return len(self.moves) % 2 == 1

    def _obey(self, _client, _data, message):
        if self._online and not self.jammed:
            self.move(message.payload in (b"OPEN", b"ON"))

    def move(self, to_open):
        self.moves += [time.time()] * (to_open != self.is_open)
        self._client.paho.publish(f"{self._topic}/state", self._words[to_open], 1, retain=True)

    def reach(self, online):
        """Cut or restore its link. It stays as it is meanwhile."""
        self._online = online
        link = "online" if online else "offline"
        self._client.paho.publish(f"{self._topic}/link", link, 1, retain=True)
        self.move(self.is_open)

    def seconds_open(self):
        """Wait for the end of its one run, and return the length."""
        wait_for(lambda: len(self.moves) > 1, 120)
        opened, closed = self.moves
        return closed - opened


class Farm:
    """Fields that each have a site, a valve, a Text helper and an automation of their name."""

    def __init__(self, folder):
        self.broker = Mosquitto(folder / "broker").start()
        self.client = Client(self.broker.port, "#")
        self.daemon = Daemon(folder, self.broker.port)
        self.home = HomeAssistant(folder / "home", self.broker.port)
        self.valves, self.inputs, self._sites = {}, {}, ""

    def field(self, name, seconds=15, domain="valve", site="", **inputs):
        """Add a field whose dose takes so long, and return its valve."""
        system = f'{{ rate = "240 mm/h", largest_dose = "{seconds / 15} mm" }}'
        self._sites += (
            f'[sites.{name}]\nmodel = {{ kind = "soil", texture = "loam", field_capacity = 0.3, '
            f"wilting_point = 0.12, irrigation = {system} }}\n{site}\n"
        ) + "".join(
            f'sensors.{probe} = {{ quantity = "water_content", unit = "%", depth = {depth}, '
            f'topic = "farm/{name}" }}\n'
            for probe, depth in (("shallow", 0.15), ("deep", 0.45))
        )
        valve = self.valves[name] = Valve(self.client, name, domain)
        told = {"topic": f"told/{name}", "payload": "{{ message }}"}
        self.inputs[name] = {
            "valve": valve.entity,
            "irrigate_now": f"binary_sensor.{name}_irrigate_now",
            "run_time": f"sensor.{name}_run_time",
            "problem": f"binary_sensor.{name}_problem",
            "memory": f"input_text.{name}",
            "tell": [{"action": "mqtt.publish", "data": told}],
            "response_time": 10,
            **inputs,
        }
        return valve

    def configure_home(self):
        path = "edge-estimator/irrigate.yaml"
        return self.home.configure(
            mqtt=[{valve.domain: valve.config} for valve in self.valves.values()],
            input_text={name: {} for name in self.valves},
            automation=[
                {"id": name, "alias": name, "use_blueprint": {"path": path, "input": inputs}}
                for name, inputs in self.inputs.items()
            ],
        )

    def start(self, notes=True):
        mqtt = f"home_assistant = true\nnotes = {json.dumps(notes)}"
        self.daemon.configure(self._sites, mqtt=mqtt).start()
        self.configure_home().start()
        for name in self.valves:
            wait_for(lambda name=name: self.home.state(f"binary_sensor.{name}_problem") == "off")

    def read(self, name, percent=17.0, hours=12, **others):
        """Send hourly readings up to now. By default they are dry enough to call for water."""
        now = int(time.time())
        messages = [
            {"time": iso((now - 3600 * ago) * SECOND)}
            | dict.fromkeys(("shallow", "deep"), percent + 0.02 * ago)
            | others
            for ago in reversed(range(hours))
        ]
        self.client.send(f"farm/{name}", *messages)

    def phase(self, name):
        return self.home.state(f"input_text.{name}").split()[0]

    def told(self, name):
        """Return all that the person was told of a field."""
        return b"\n".join(self.client.on(f"told/{name}")).decode()

    def noted_seconds(self, name):
        """Wait until the site has taken its one run and Home Assistant knows, and return it."""
        wait_for(lambda: self.client.on(f"/{name}/note") and self.phase(name) == "resting", 120)
        events = map(json.loads, self.client.on(f"/site/{name}/event"))
        ((_, note),) = {(e["time"], e["message"]) for e in events if e["kind"] == "note"}
        return 60 * float(note.removeprefix("ran ").removesuffix(" min"))

    def close(self):
        self.home.stop(kill=True)
        self.daemon.stop(kill=True)
        self.client.close()
        self.broker.stop(kill=True)
