import json
import re

from prometheus_client.parser import text_string_to_metric_families

from tests.support.deploy import DEPLOY, accepted
from tests.support.live import wait_for
from tests.support.ponds import messages, pond

FOLDER = DEPLOY / "prometheus"
ALERTS = (FOLDER / "alerts.yml").read_text()
DASHBOARD = json.loads((DEPLOY / "grafana.json").read_text())
TARGETS = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
QUERIES = [target["expr"] for target in TARGETS]
SELECTOR = re.compile(r"\b((?:edge_estimator|process)_\w+)(?:\{([^}]*)\})?")


def test_promtool_accepts_the_alerts_and_each_passes_its_unit_test():
    accepted("promtool", "check", "config", "prometheus.yml", cwd=FOLDER)
    accepted("promtool", "test", "rules", "alerts.test.yml", cwd=FOLDER)
    tested = re.findall(r"- alertname: (\w+)", (FOLDER / "alerts.test.yml").read_text())
    assert set(re.findall(r"- alert: (\w+)", ALERTS)) == set(tested)


def test_the_dashboards_queries_are_promql(tmp_path):
    queries = [query.replace("$__rate_interval", "5m") for query in QUERIES]
    rules = [{"record": f"query{at}", "expr": query} for at, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    assert f"{len(rules)} rules" in accepted("promtool", "check", "rules", tmp_path / "rules.yml")


def test_promtool_accepts_the_metrics_and_all_that_are_named_exist(daemon, client):
    daemon.configure(pond()).start()
    client.send("in/pond", *messages(0, 260))  # enough for a verdict on the model
    wait_for(lambda: "edge_estimator_model_adequate{" in daemon.get("/metrics")[1])
    text = daemon.get("/metrics")[1]
    assert not accepted("promtool", "check", "metrics", input=text)

    labels = {
        sample.name: {"job", "instance", *sample.labels}
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    variables = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
    named = SELECTOR.findall("\n".join([ALERTS, *QUERIES, *variables]))
    assert len(named) > len(QUERIES)
    for metric, matchers in named:
        assert set(re.findall(r'(\w+)=~?"', matchers)) <= labels[metric], metric
    for target in TARGETS:
        for metric, _ in SELECTOR.findall(target["expr"]):
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= labels[metric], metric
