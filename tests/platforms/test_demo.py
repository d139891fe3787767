"""The demo as a new user has it: outside the checkout, with no root and no Mosquitto."""

import shutil
import tempfile
from pathlib import Path

import pytest

from tests.platforms.builds import SYSTEM_PYTHON, run
from tests.support.shared import ROOT


@pytest.fixture
def home():
    with tempfile.TemporaryDirectory() as folder:  # no other user can enter tmp_path
        shutil.chown(folder, "nobody")
        yield Path(folder)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_with_the_broker_extra_alone(source, builds, home):
    [wheel] = builds.wheelhouse().glob("wheels/edge_estimator-*")
    address = {"wheel": wheel.as_uri(), "git": f"git+file://localhost{ROOT}"}[source]
    run(SYSTEM_PYTHON, "-m", "venv", home / "venv")
    run(home / "venv/bin/pip", "install", f"edge-estimator[broker] @ {address}", cwd=home)

    environment = {"PATH": str(home / "venv/bin"), "HOME": str(home), "LANG": "C.UTF-8"}
    user = {"user": "nobody", "group": "nogroup", "extra_groups": [], "env": environment}
    shutil.copy(ROOT / "config/gateway.toml", home)
    embedded = user | {"env": environment | {"EDGE_ESTIMATOR_MQTT__EMBEDDED": "true"}}
    assert "amqtt" in run("edge-estimator", "check", "gateway.toml", cwd=home, **embedded)
    said = run("edge-estimator", "demo", cwd=home, timeout=600, **user)
    assert len(said.splitlines()) > 10
    assert "Traceback" not in said
