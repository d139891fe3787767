import shutil

from edge_estimator import load_site
from edge_estimator.estimators.registry import ESTIMATORS
from tests.support.live import wait_for
from tests.support.shared import ROOT
from tests.support.tanks import readings, yard


def test_the_daemon_runs_a_model_beside_its_configuration_under_each_estimator(daemon, client):
    kinds, rows = [kind for kind in ESTIMATORS if kind != "kf"], readings()[:5]
    shutil.copy(ROOT / "examples/tanks.py", daemon.folder)
    daemon.configure("".join(yard(kind, f"estimator = '{kind}'") for kind in kinds))
    daemon.start(PYTHONPATH="")
    client.send("yard", *({"time": time.isoformat(), **row} for time, row in rows))
    wait_for(lambda: all(len(client.estimates(kind)) == len(rows) for kind in kinds))
    for kind in kinds:
        site = load_site(daemon.config, kind)
        assert client.estimates(kind) == [site.feed(*row)[-1] for row in rows]
        assert client.estimates(kind)[-1]["status"] == "ok"
