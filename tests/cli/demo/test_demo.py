import json
import re
import signal
import socket
import subprocess
import urllib.request

import pytest

from tests.support.live import COMMAND, ENVIRONMENT, command, free_port, wait_for


def test_the_demo_shows_ekf_rem_beating_the_ekf_and_ignores_a_real_daemons_variables(tmp_path):
    environment = ENVIRONMENT | {"EDGE_ESTIMATOR_MQTT__PORT": str(free_port()), "COLUMNS": "80"}
    result = command("demo", cwd=tmp_path, env=environment)
    assert result.returncode == 0, result.stderr
    field, dredger = (
        list(map(float, row.split())) for row in re.findall(r"RMSE\*(.*)", result.stdout)
    )
    ekf, ekf_rem = field[:2], field[2:]  # each from too dry and too wet a guess
    assert max(ekf_rem) < min(ekf) / 2
    rate, density, _ = dredger
    assert (rate < 0.6, density < 40) == (True, True)
    assert "simulated" in result.stdout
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

            def headlines():
                with opener.open(f"{address}page/overview", timeout=20) as response:
                    sites = json.load(response)["sites"]
                return all(site["age"] is not None and not site["stale"] for site in sites) and {
                    site["name"]: site["headline"] for site in sites
                }

            assert "rrigat" in wait_for(headlines)["simulated-field"]
        finally:
            demo.send_signal(signal.SIGINT)
        assert "error" not in demo.stderr.read()
    assert demo.returncode == 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("flags", "status"), [([], 130), (["--serve"], 0)])
def test_a_signal_leaves_no_broker_and_no_folder(tmp_path, flags, status, number):
    def broker_port():
        texts = (file.read_text() for file in tmp_path.glob("*/broker/nats.json"))
        return next((json.loads(text)["mqtt"]["port"] for text in texts if text), None)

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
