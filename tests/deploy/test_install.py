"""The installer under a scratch root. .ci/run builds the wheelhouse and runs this as root."""

import os
import re
import shutil
import stat
import subprocess
from pathlib import Path

import pytest

from tests.support import live
from tests.support.deploy import DEPLOY, accepted
from tests.support.live import wait_for


def install(folder, root, *arguments):
    command = ["sh", folder / "install.sh", "--root", root, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_a_mistyped_argument_changes_nothing(tmp_path):
    result = install(DEPLOY, tmp_path, "--remove")
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "unknown argument --remove" in result.stderr


@pytest.mark.timeout(900)
@pytest.mark.skipif("WHEELHOUSE" not in os.environ, reason="set WHEELHOUSE, as .ci/run does")
def test_install_run_upgrade_and_remove(tmp_path, daemon, client, systemd, monkeypatch):
    wheelhouse, root = Path(os.environ["WHEELHOUSE"]), tmp_path / "root"
    etc, opt = root / "etc/edge-estimator", root / "opt/edge-estimator"
    unit = root / "etc/systemd/system/edge-estimator.service"
    enabled = unit.parent / "multi-user.target.wants" / unit.name
    root.mkdir()
    result = install(wheelhouse, root)
    assert result.returncode == 0, result.stderr
    assert "edge-estimator:" in (root / "etc/passwd").read_text()
    assert enabled.is_symlink()
    assert stat.S_IMODE((etc / "mqtt-password").stat().st_mode) == 0o600
    paths = re.search(r"ExecStart=/(\S+) run /(\S+)", unit.read_text()).groups()
    assert [root / path for path in paths] == [
        opt / "current/bin/edge-estimator",
        etc / "config.toml",
    ]
    here = tmp_path / unit.name
    here.write_text(unit.read_text().replace("ExecStart=", f"ExecStart={root}"))
    assert unit.name not in accepted("systemd-analyze", "verify", here)

    (root / "var/lib/edge-estimator").mkdir(parents=True)  # StateDirectory=
    monkeypatch.setattr(live, "COMMAND", [root / "usr/local/bin/edge-estimator"])
    daemon.config = config = etc / "config.toml"
    garden = "[sites.garden]" + config.read_text().partition("[sites.garden]")[2]
    daemon.configure(garden).start(NOTIFY_SOCKET=systemd.address, PYTHONPATH="")
    client.send("garden/moisture", b"27.3")
    assert wait_for(lambda: client.estimates("garden"))[0]["status"] == "ok"
    assert systemd.heard("READY")
    assert daemon.stop() == 0

    first, good = (opt / "current").resolve(), config.read_text()
    config.write_text(good + "colour = 1\n")
    assert "sites.garden.colour" in install(wheelhouse, root).stderr
    config.write_text(good)
    damaged = shutil.copytree(wheelhouse, tmp_path / "damaged")
    os.truncate(next(damaged.glob("wheels/numpy-*")), 1000)
    assert "is damaged" in install(damaged, root).stderr
    assert [*opt.glob("release-*")] == [(opt / "current").resolve()] == [first]

    assert install(wheelhouse, root).returncode == 0
    assert [*opt.glob("release-*")] == [(opt / "current").resolve()] != [first]
    assert install(wheelhouse, root, "remove").returncode == 0
    assert not any(map(os.path.lexists, [opt, unit, enabled, live.COMMAND[0]]))
    assert config.read_text() == good
    assert (root / "var/lib/edge-estimator/store.sqlite").exists()
