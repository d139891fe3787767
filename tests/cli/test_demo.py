import re

from tests.support.live import ENVIRONMENT, command, free_port


def test_the_demo_shows_ekf_rem_beating_the_ekf_and_ignores_a_real_daemons_variables(tmp_path):
    environment = ENVIRONMENT | {"EDGE_ESTIMATOR_MQTT__PORT": str(free_port()), "COLUMNS": "80"}
    result = command("demo", cwd=tmp_path, env=environment)
    assert result.returncode == 0, result.stderr
    field, dredger = (
        list(map(float, row.split())) for row in re.findall(r"RMSE\*(.*)", result.stdout)
    )
    ekf, ekf_rem = field
    assert ekf_rem < ekf / 3
    rate, density, _ = dredger
    assert (rate < 0.6, density < 40) == (True, True)
    assert "simulated" in result.stdout
    assert list(tmp_path.iterdir()) == []
