from prometheus_client.parser import text_string_to_metric_families

from stream_app.web import metrics
from tests.web.fleets import ODD_FLEET
from tests.web.service import Service, path_of


def scrape(service):
    return [s for f in text_string_to_metric_families(service.get("/metrics")) for s in f.samples]


def values(samples, name, **labels):
    found = (s for s in samples if s.name == f"fleetband_{name}")
    return [sample.value for sample in found if labels.items() <= sample.labels.items()]


def test_fleet_metrics_repeat_the_api(filled):
    samples, checks = scrape(filled), filled.get(path_of("drifting"))["checks"]
    assert values(samples, "coverage_observed_ratio", fleet="drifting") == [
        c["picp"] for c in checks
    ]
    assert values(samples, "coverage_low", fleet="drifting", coverage="0.9", days="7") == [1]
    assert values(samples, "fleet_trust", fleet="drifting") == [1, 0, 0, 0]
    assert values(samples, "fleet_fresh") == [1, 1, 1, 0, 1]
    assert values(samples, "fleet_missing_sites", fleet=ODD_FLEET) == [1]
    assert values(
        samples, "fleet_set_aside_total", fleet=ODD_FLEET, kind="reading_from_future"
    ) == [1]


def test_worker_metrics_follow_its_vitals(empty):
    vitals = empty.vitals
    vitals.lag, vitals.problems = {"journal": 7}, {"kafka": "no answer"}
    vitals.incidents["retry"] += 2
    vitals.latency.observe(0.3)
    samples = scrape(empty)
    assert values(samples, "lag_messages", topic="journal") == [7]
    assert (values(samples, "ready"), values(samples, "server_up")) == ([0], [0, 1])
    assert values(samples, "incidents_total", kind="retry") == [2]
    assert values(samples, "incidents_total", kind="expired") == [0]
    assert values(samples, "publish_latency_seconds_bucket")[2:4] == [0, 1]


def test_label_sets_are_bounded(filled, monkeypatch):
    monkeypatch.setattr(metrics, "MOST_FLEETS", 2)
    samples = scrape(filled)
    assert {s.labels["fleet"] for s in samples if "fleet" in s.labels} == {ODD_FLEET, "drifting"}
    assert (values(samples, "fleets"), values(samples, "fleets_left_out")) == ([5], [3])
    labels = {label for sample in samples for label in sample.labels} - {"fleet"}
    fixed = "coverage days kind le method server severity topic trust verdict version"
    assert labels == set(fixed.split(" "))


def test_only_the_owner_reports_a_fleet(filled):
    with Service(filled.config.redis) as other:
        other.vitals.partitions = [1]
        assert values(scrape(other), "fleet_fresh") == []
