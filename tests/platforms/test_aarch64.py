"""The Raspberry Pi's wheelhouse, on Debian's own arm64 Python under qemu."""

import json
import os
import shutil
import sys

import pytest

from tests.platforms.builds import run
from tests.support.live import Client, Daemon, Mosquitto, program, wait_for
from tests.support.shared import ROOT

COMPILED_CODE = ["tests/estimators/numerics", "tests/models/soil/richards/test_solver.py"]


class Pi:
    """An emulated Python, which has installed a wheelhouse with that wheelhouse's own pip."""

    def __init__(self, debian, wheelhouse, folder):
        self.wheels, self.packages = sorted(wheelhouse.glob("wheels/*.whl")), folder / "packages"
        self.python = [program("qemu-aarch64-static"), "-cpu", "cortex-a72", "-L", debian]  # a Pi 4
        self.python += [debian / "usr/bin/python3", "-P"]  # -P: never import the checkout
        self.environment = {"PYTHONPATH": str(self.packages), "PATH": "/nowhere"}
        self.folder = folder
        [pip] = wheelhouse.glob("wheels/pip-*")
        options = ["--isolated", "--no-index", "--no-compile", "--target", self.packages]
        self.run(pip / "pip", "install", *options, *self.wheels)

    def run(self, *arguments):
        return run(*self.python, *arguments, env=self.environment, cwd=self.folder)


@pytest.fixture(scope="module", params=[("bookworm", "3.11"), ("trixie", "3.13")], ids="-".join)
def pi(request, builds, tmp_path_factory):
    suite, version = request.param
    folder = tmp_path_factory.mktemp(suite)
    pi = Pi(builds.arm_debian(suite), builds.pi_wheelhouse(version), folder)
    said = pi.run("-c", "import platform as p; print(p.machine(), p.python_version())")
    assert said.startswith(f"aarch64 {version}.")
    return pi


@pytest.fixture(scope="module")
def pc(builds, tmp_path_factory):
    """The command on this processor, from the same pinned versions."""
    run("/usr/bin/python3", "-m", "venv", venv := tmp_path_factory.mktemp("pc"))
    run(venv / "bin/pip", "install", "--no-index", *builds.wheelhouse().glob("wheels/*.whl"))
    return venv / "bin/edge-estimator"


def assert_close(found, expected):
    """Each value is within a hundredth of its standard deviation, or the last digit published."""
    assert [e["time"] for e in found] == [e["time"] for e in expected]
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours["valid"], ours["values"].keys()) == (theirs["valid"], theirs["values"].keys())
        for name, value in theirs["values"].items():
            close = pytest.approx(value["value"], abs=0.01 * (value.get("sd") or 0), rel=1e-4)
            assert ours["values"][name]["value"] == close, (theirs["time"], name)


def test_every_wheel_is_of_a_pinned_version(pi):
    pins = (ROOT / "deploy/constraints.txt").read_text().replace("-", "_").splitlines()
    held = {"==".join(wheel.name.lower().split("-")[:2]) for wheel in pi.wheels}
    assert [pin.partition("==")[0] for pin in held - {*pins}] == ["edge_estimator"]


def test_the_tests_of_the_compiled_numerics_pass(pi):
    tools = ["pytest", "pytest-timeout"]
    run(sys.executable, "-m", "pip", "install", "--target", pi.folder / "tools", *tools)
    shutil.copytree(ROOT / "tests", pi.folder / "tests")
    start = "import sys; sys.path += ['.', 'tools']; import pytest; sys.exit(pytest.main())"
    print(pi.run("-c", start, "-q", "--import-mode=importlib", *COMPILED_CODE))


@pytest.mark.parametrize(("model", "duration"), [("soil", "10 d"), ("hopper", "3 h")])
def test_a_replay_gives_what_it_gives_on_the_pc(pi, pc, model, duration, tmp_path):
    config, readings = ROOT / f"config/{model}.toml", tmp_path / "readings.csv"
    start = ["--start", "2026-06-01T00:00Z"]
    run(pc, "simulate", config, *start, "--duration", duration, "--output", readings)
    run(pc, "replay", config, readings, "--output", here := tmp_path / "pc.jsonl")
    there = tmp_path / "pi.jsonl"
    pi.run("-m", "edge_estimator", "replay", config, readings, "--output", there)
    found, expected = ([*map(json.loads, f.read_text().splitlines())] for f in (there, here))
    assert len(expected) > 100
    assert_close(found, expected)


def test_the_daemon_goes_on_from_a_store_of_the_pc(pi, pc, tmp_path):
    site = '[sites.bed]\nmodel = { kind = "soil", texture = "loam" }\nsensors.probe = '
    site += '{ quantity = "water_content", unit = "%", depth = "15 cm", topic = "bed" }'
    readings = [{"time": f"2026-06-01T{h:02}:00Z", "probe": 27 - h / 10} for h in range(24)]
    broker = Mosquitto(tmp_path / "broker").start()
    client, daemon = Client(broker.port), Daemon(tmp_path, broker.port).configure(site)
    try:
        daemon.command, daemon.environment = [pc], {"PATH": os.environ["PATH"]}
        daemon.start()
        client.send("bed", *readings[:12])
        wait_for(lambda: len(client.final("bed")) == 12)
        assert daemon.stop() == 0
        daemon.command, daemon.environment = [*pi.python, "-m", "edge_estimator"], pi.environment
        daemon.start(seconds=300)
        client.send("bed", *readings[12:])
        wait_for(lambda: len(client.final("bed")) == 24, 120)
        assert daemon.stop() == 0
    finally:
        daemon.stop(kill=True)
        client.close()
        broker.stop()
    rows = "".join(f"{reading['time']},{reading['probe']}\n" for reading in readings)
    (file := tmp_path / "bed.csv").write_text("time,probe\n" + rows)
    run(pc, "replay", daemon.config, file, "--output", replayed := tmp_path / "bed.jsonl")
    assert_close(client.final("bed"), [*map(json.loads, replayed.read_text().splitlines())])
