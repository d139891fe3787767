import json
import re
import signal
import socket
import subprocess
import time
import urllib.request
from datetime import datetime

import pytest

from tests.support.live import COMMAND, ENVIRONMENT, command, free_port, wait_for


def test_the_demo_tells_a_season_and_ignores_a_real_daemons_variables(tmp_path):
    environment = ENVIRONMENT | {"EDGE_ESTIMATOR_MQTT__PORT": str(free_port()), "COLUMNS": "80"}
    result = command("demo", cwd=tmp_path, env=environment)
    assert result.returncode == 0, result.stderr
    story = result.stdout
    assert re.search(r"Waters for \d h \d\d min", story)
    assert re.search(r"(?s)begins to fail.*Orders a new probe.*Fits it", story)
    assert 0 < int(re.search(r"Caught\s+after\s+(\d+)\s+h", story)[1]) < 24
    advice, timer, perfect = (
        (int(mm), int(days)) for mm, days in re.findall(r"(\d+) mm +(\d+) days", story)
    )
    assert perfect[0] < advice[0] < 1.25 * perfect[0]
    assert advice[1] < 5 < timer[1]
    totals = re.findall(r"(\d+) t \((\d+)\)", story.replace(",", ""))
    assert [int(found) / int(true) for found, true in totals] == pytest.approx([1] * 4, abs=0.08)
    assert len(re.findall(r"at \d+ min +at \d+ min", story)) == 2
    assert "simulated" in story
    assert len(story.splitlines()) <= 42
    assert list(tmp_path.iterdir()) == []


def test_serve_shows_simulated_sites_until_it_is_interrupted(tmp_path):
    environment = ENVIRONMENT | {
        "EDGE_ESTIMATOR_MQTT__HOST": "127.0.0.1:1",
        "TMPDIR": str(tmp_path),
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "demo", "--serve"], env=environment, **pipes) as demo:
        try:
            address = re.search(r"http\S+", demo.stdout.readline())[0]
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def read(path):
                with opener.open(address + path, timeout=20) as response:
                    return response.read().decode()

            def estimate(site):
                return json.loads(read(f"page/site?site={site}"))["site"]["estimate"]

            field, ship = estimate("simulated-field"), estimate("simulated-dredger")
            assert time.time() - datetime.fromisoformat(field["time"]).timestamp() < 120
            assert field["valid"]
            assert "run_time" in field["values"]
            assert any(field["outlook"]["rain"])
            assert "moved upper" in read("page/site?site=simulated-field")
            assert len(read("loads.csv?site=simulated-dredger").splitlines()) == 1 + 3
            wait_for(lambda: estimate("simulated-dredger")["time"] != ship["time"])
        finally:
            demo.send_signal(signal.SIGINT)
        assert "error" not in demo.stderr.read()
    assert demo.returncode == 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("flags", "status"), [([], 130), (["--serve"], 0)])
def test_a_signal_leaves_no_broker_and_no_folder(tmp_path, flags, status, number):
    def broker_port():
        texts = (file.read_text() for file in tmp_path.glob("*/broker/*.conf"))
        return next((int(re.search(r"\b\d{5}\b", text)[0]) for text in texts if text), None)

    environment = ENVIRONMENT | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "demo", *flags], env=environment, **pipes) as demo:
        try:
            port = wait_for(broker_port)
        finally:
            demo.send_signal(number)
        assert "error" not in demo.stderr.read().lower()
    assert (demo.returncode, list(tmp_path.iterdir())) == (status, [])
    socket.create_server(("127.0.0.1", port)).close()
