"""Records a release for the tests in this folder: python -m tests.release.record BIN NAME

BIN is the bin folder of an environment that has the release with its cluster and sparkplug extras,
and NAME is the release's tag or commit. The record goes to tests/release/NAME. Commit it and never
renew it: when a test fails on it, the code has broken a promise.

Before recording, add what is new in the release to inputs/, messages.py, the table in
python_names.py and the routes in surface.py. A record keeps its own copy of the inputs.
"""

import asyncio
import json
import lzma
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.release import jetstream
from tests.release.installation import (
    Installation,
    Scenario,
    run_program,
    running_broker,
    running_nats,
)
from tests.release.messages import messages
from tests.release.surface import surface
from tests.support.live import wait_for
from tests.support.shared import ROOT

HERE = Path(__file__).parent
README = """\
`python -m tests.release.record` made this record of the release {name}. Never edit or renew it.
All readings in it are simulated.
"""


def record(installation, name):
    """Write the record, which appears only once it is whole."""
    if (HERE / name).exists():
        sys.exit(f"{name} has been recorded, and a record is never renewed")
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch, "release")
        _inputs(release, name)
        for step in _surface, _gateway, _fleet:
            step(installation, release, Path(tempfile.mkdtemp(dir=scratch)))
        _write(release / "program.json", run_program(installation, release))
        (release / "README.md").write_text(README.format(name=name))
        shutil.copytree(release, HERE / name)


def _inputs(release, name):
    shutil.copytree(HERE / "inputs", release / "inputs", ignore=shutil.ignore_patterns("__*"))
    lines = (json.dumps(message, separators=(",", ":")) + "\n" for message in messages())
    (release / "messages.jsonl").write_text("".join(lines))
    git = ["git", "-C", ROOT]
    listing = [*git, "ls-tree", "--name-only", name, "config/", "examples/"]
    (release / "examples").mkdir()
    for path in subprocess.check_output(listing, text=True).splitlines():
        content = subprocess.check_output([*git, "show", f"{name}:{path}"])
        (release / "examples" / Path(path).name).write_bytes(content)


def _surface(installation, release, folder):
    (release / "surface.txt").write_text("\n".join(surface(installation, release, folder)) + "\n")


def _gateway(installation, release, folder):
    """Keep the storage folder of a daemon that was killed with messages in its journal."""
    scenario = Scenario(release, folder)
    with running_broker(folder) as client, installation.daemon(folder, client) as daemon:
        scenario.configure(daemon).start()
        sites = scenario.play(client, "checkpointed")
        daemon.stop()
        daemon.start()
        history = {site: json.loads(daemon.get(f"/history.json?site={site}")[1]) for site in sites}
        (release / "history.json.xz").write_bytes(lzma.compress(json.dumps(history).encode()))
        scenario.play(client, "pending")
        daemon.stop(kill=True)
        shutil.make_archive(release / "store", "xztar", daemon.state)
        daemon.start()
        _write(release / "gateway.json", scenario.go_on(client))


def _fleet(installation, release, folder):
    """Keep the bucket of a worker that has stopped, and the messages that wait for the next."""
    scenario = Scenario(release, folder)
    with running_broker(folder) as client, running_nats(folder) as servers:
        config = scenario.fleet_config(client, servers)
        with installation.member(config, "bridge"):
            with installation.member(config, "worker") as worker:
                scenario.play(client, "checkpointed")
                wait_for(lambda: servers.backlog() == 0)
                worker.stop()
            waiting = scenario.send(client, "pending")
            wait_for(lambda: servers.backlog() == waiting)
            _write(release / "jetstream.json", asyncio.run(jetstream.dump(servers.addresses[0])))
            with installation.member(config, "worker"):
                _write(release / "fleet.json", scenario.go_on(client))


def _write(path, document):
    path.write_text(json.dumps(document, indent=1) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    record(Installation.released(sys.argv[1]), sys.argv[2])
