# ruff: noqa: F811
"""What people see of outages, several providers, total meters and short steps."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from stream_app.demo.simulate import Drift, Failure
from tests.browser import browser, page  # noqa: F401
from tests.cli.test_status import status
from tests.servers.redis import RedisServer
from tests.web.fleets import ODD_SITE, events
from tests.web.service import Service, path_of
from tests.web.test_dashboard import drawn, visit
from tests.web.test_metrics import scrape, values

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    with RedisServer(folder, aof=False) as redis, Service(redis.url) as service:
        service.announce()
        incidents = Failure("site-02", 4), Drift("second", 0, bias=3)
        mixed = events(6, incidents, odd=True, two_providers=("site-01", "site-02"))
        service.play("mixed", mixed, min_history=50, step=15)
        service.play("total", events(3, totals=("zone-1", "zone-2")))
        service.play("half", events(3, totals=("zone-2",)))
        yield service


def test_a_site_that_seems_out_is_named_everywhere(service):
    [outage] = service.get(path_of("mixed"))["outages"]
    assert (outage["site_id"], outage["stated"]) == (ODD_SITE, False)
    health = service.get(path_of("mixed", "/sites"))
    assert ([site["outage"] for site in health["out"]], health["missing"]) == ([outage], [])
    assert service.get(path_of("mixed", "/sites", node="zone-2"))["out_count"] == 0
    samples = scrape(service)
    assert values(samples, "fleet_sites_out") == [0, 1, 0]
    [seconds] = values(samples, "site_out_seconds", fleet="mixed", site=ODD_SITE)
    assert 12 < seconds / 3600 < 40
    assert f"Seems to be out, by its meter: {ODD_SITE}" in status(service).output


def test_providers_are_ranked_for_the_fleet_and_each_site(service):
    health = service.get(path_of("mixed", "/sites"))
    assert health["ranking"] == service.get(path_of("mixed", "/coverage"))["providers"]
    assert health["ranking"] == service.get(path_of("mixed"))["ranking"]
    assert {site["site_id"] for site in health["ranked"]} == {"site-01", ODD_SITE}
    for *_, best, broken in (health["ranking"], *(site["ranking"] for site in health["ranked"])):
        assert broken["provider"] == "second"
        assert broken["weight"] < 0.05 < 0.95 < best["weight"]
        assert broken["gain"] > 0.5 > best["gain"]
    assert "narrow + second" in [group["provider"] for group in health["providers"]]
    assert service.get(path_of("mixed", "/coverage", node="zone-2"))["providers"] == []


@pytest.mark.parametrize(("fleet_id", "under_total"), [("total", 4), ("half", 2)])
def test_sites_under_a_total_meter_are_not_missing(service, fleet_id, under_total):
    health = service.get(path_of(fleet_id, "/sites"))
    assert (health["missing"], health["under_total_count"]) == ([], under_total)
    found = {(s["meter"], s["reading"], s["picp"] is None) for s in health["sites"]}
    assert found - {("site", "sound", False)} == {("zone", "sound", True)}


def test_history_keeps_to_the_quarters_asked_for(service):
    starts = [hour["start"] for hour in service.get(path_of("mixed", "/history"))["hours"]]
    assert set(pd.to_datetime(starts).diff()[1:]) == {pd.Timedelta(minutes=15)}
    kept = service.get(path_of("mixed", "/history", since=starts[1], until=starts[6]))
    assert ([hour["start"] for hour in kept["hours"]], kept["minutes"]) == (starts[1:6], 15)


def test_the_dashboard_shows_them(page, service):
    visit(page, service, fleet="mixed")
    expect(page.locator("#missing tbody tr")).to_contain_text([ODD_SITE])
    expect(page.locator("#missing")).to_contain_text("seems to be out since")
    expect(page.locator("#ranking tbody tr").last).to_contain_text("second")
    expect(page.locator("#ranked")).to_contain_text("narrow (100%), second (0%)")
    targets = service.get(path_of("mixed", "/intervals"))["message"]["hours"]
    assert drawn(page, "fan")[4][-len(targets) :] == [target["median_mw"] for target in targets]
    page.select_option("#fleet", "total")
    expect(page.locator("#sites")).to_contain_text("Only totals are metered")
    expect(page.locator("#ranking")).to_be_hidden()
