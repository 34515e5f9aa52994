"""The Prometheus and Grafana files, against promtool and a worker's real /metrics."""

import json
import re
from pathlib import Path

import yaml

from tests.servers.prometheus import fires, promtool, samples_of

ROOT = Path(__file__).parents[2]
PROMETHEUS, GRAFANA = ROOT / "deploy/prometheus", ROOT / "deploy/grafana"
DASHBOARD = json.loads((GRAFANA / "dashboards/fleetband.json").read_text())
PANELS = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]


def load(path):
    return yaml.safe_load(path.read_text())


RULES = [rule for group in load(PROMETHEUS / "alerts.yml")["groups"] for rule in group["rules"]]
ALERTS = [rule["alert"] for rule in RULES if "alert" in rule]


def test_promtool_takes_the_configuration_and_every_rule_fires_when_it_should():
    assert not promtool("check", "config", PROMETHEUS / "prometheus.yml")
    assert not promtool("test", "rules", PROMETHEUS / "alerts.test.yml")
    cases = [
        c for test in load(PROMETHEUS / "alerts.test.yml")["tests"] for c in test["alert_rule_test"]
    ]
    assert {c["alertname"] for c in cases if "exp_alerts" in c} == set(ALERTS)


def test_promtool_takes_the_real_metrics(filled):
    assert not promtool("check", "metrics", text=filled.get("/metrics"))


def test_alerts_of_fleets_fire_on_the_real_metrics(filled, tmp_path):
    scrape = filled.get("/metrics")
    assert fires("CoverageLow", scrape, tmp_path, minutes=16)
    assert fires("IntervalsStale", scrape, tmp_path, minutes=16)
    assert not fires("FleetHalted", scrape, tmp_path)


def test_the_rules_are_tested_on_series_that_a_worker_really_has(filled):
    samples = samples_of(filled.get("/metrics"))
    tests = load(PROMETHEUS / "alerts.test.yml")["tests"]
    for series in (given["series"] for test in tests for given in test["input_series"]):
        [made_up] = samples_of(f"{series} 0\n")
        labels = {k: v for k, v in made_up.labels.items() if k not in ("job", "instance", "fleet")}
        real = (sample.labels for sample in samples if sample.name == made_up.name)
        assert made_up.name == "up" or any(labels.items() <= x.items() for x in real), series


def test_every_panel_is_valid_promql(tmp_path):
    plain = [e.replace("$__rate_interval", "1m").replace("$coverage", "0.9") for e in PANELS]
    rules = [{"record": f"panel:{k}", "expr": expression} for k, expression in enumerate(plain)]
    (tmp_path / "panels.yml").write_text(yaml.dump({"groups": [{"name": "p", "rules": rules}]}))
    assert not promtool("check", "rules", tmp_path / "panels.yml")


def test_every_metric_and_label_that_is_named_exists(filled):
    samples = samples_of(filled.get("/metrics"))
    variables = [variable["query"] for variable in DASHBOARD["templating"]["list"]]
    text = "\n".join([*PANELS, *variables, *(rule["expr"] for rule in RULES)])
    selectors = re.findall(r"\b((?:fleetband|process)_\w+)(\{.*?\})?", text)
    assert len(selectors) > 30
    for name, matchers in selectors:
        found = [sample.labels | {"job": "fleetband"} for sample in samples if sample.name == name]
        assert found, name
        for label, value in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
            assert any(value[0] == "$" or labels[label] == value for labels in found), matchers
            assert label in found[0]


def test_the_manual_explains_every_alert_and_metric(filled):
    pages = ("monitoring.md", "reference/metrics.md")
    manual = "".join((ROOT / "docs" / page).read_text() for page in pages)
    names = re.findall(r"# TYPE (fleetband_\w+)", filled.get("/metrics"))
    names += [alert.removeprefix("Fleetband") for alert in ALERTS]
    assert [n for n in names if f"`{n}`" not in manual and not n.endswith("_created")] == []


def test_compose_wires_the_files_together():
    services = load(ROOT / "docker-compose.yml")["services"]
    [provider] = load(GRAFANA / "provisioning/dashboards/fleetband.yml")["providers"]
    assert (
        f"./deploy/grafana/dashboards:{provider['options']['path']}:ro"
        in services["grafana"]["volumes"]
    )
    [source] = load(GRAFANA / "provisioning/datasources/prometheus.yml")["datasources"]
    [target] = load(PROMETHEUS / "prometheus.yml")["scrape_configs"][0]["dns_sd_configs"]
    for host, port in (source["url"][7:].split(":"), (*target["names"], target["port"])):
        assert services[host]["ports"][0].endswith(f":{port}")
