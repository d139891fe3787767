"""Real NATS servers, bridges and workers, each on loopback."""

import json
import subprocess
import threading
import urllib.request

from tests.support.live import Daemon, free_port, listening, program, wait_for


class Servers:
    """One NATS server with JetStream, or a cluster of them."""

    def __init__(self, folder, count, limits=None, **more):
        ports = set()
        while len(ports) < 3 * count:
            ports.add(free_port())
        self.ports, self._monitors, routes = ([*ports][at::3] for at in range(3))
        self.processes = []
        for number, port in enumerate(self.ports):
            settings = {
                "server_name": str(number),
                "listen": f"127.0.0.1:{port}",
                "http": f"127.0.0.1:{self._monitors[number]}",
                "log_file": str(folder / f"nats-{number}.log"),
                "jetstream": {"store_dir": str(folder / f"nats-{number}"), "limits": limits or {}},
                **more,
            }
            if count > 1:
                settings["cluster"] = {
                    "name": "test",
                    "listen": f"127.0.0.1:{routes[number]}",
                    "routes": [f"nats://127.0.0.1:{route}" for route in routes],
                }
            (file := folder / f"nats-{number}.json").write_text(json.dumps(settings))
            self.processes.append(subprocess.Popen([program("nats-server"), "-c", file]))
        self.addresses = [f"127.0.0.1:{port}" for port in self.ports]
        wait_for(lambda: all(map(listening, self.ports + self._monitors)))

    def leader(self, stream="fleet"):
        """The process that leads the stream, and the stream as it reports it; None if none does."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for number, process in enumerate(self.processes):
            if process.poll() is None:
                address = f"http://127.0.0.1:{self._monitors[number]}/jsz?streams=1"
                with opener.open(address, timeout=20) as response:
                    accounts = json.load(response).get("account_details", [])
                for found in (s for account in accounts for s in account.get("stream_detail", [])):
                    if found["name"] == stream and found["cluster"].get("leader") == str(number):
                        return process, found
        return None

    def backlog(self):
        """Messages in the stream, or None while it has no leader."""
        return (leader := self.leader()) and leader[1]["state"]["messages"]

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


class Member(Daemon):
    """``edge-estimator bridge`` or ``worker``. All share one file, as in a deployment."""

    def __init__(self, config, role, name):
        super().__init__(config.parent, None)
        self.config, self.verb, self.name = config, role, name
        self.trap = config.parent / f"{name}.trap"

    def start(self):
        """Without waiting, so that several start side by side."""
        environment = self.environment | {
            "EDGE_ESTIMATOR_HTTP__PORT": str(self.http),
            "EDGE_ESTIMATOR_MQTT__CLIENT_ID": self.name,
            "TRAP": str(self.trap),
        }
        self.lines = lines = []
        self.process = process = subprocess.Popen(
            [*self.command, self.verb, self.config],
            stderr=subprocess.PIPE,
            text=True,
            env=environment,
        )
        self._reader = threading.Thread(target=lambda: lines.extend(process.stderr))
        self._reader.start()
        return self

    def ready(self):
        wait_for(lambda: self.process.poll() is not None or self.logged("connected"), 90)
        assert self.process.poll() is None, "".join(self.lines)
        return self

    def arm(self, signal):
        """Have the worker's next step raise a signal."""
        (draft := self.trap.with_suffix(".draft")).write_text(str(int(signal)))
        draft.rename(self.trap)
