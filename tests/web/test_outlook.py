# ruff: noqa: F811
"""Spans and paths over HTTP, in the client and on the dashboard."""

import msgspec
import pytest
from playwright.sync_api import expect

from stream_app.client import fetch_paths, fetch_spans
from stream_app.errors import InputError, ServiceError
from tests.browser import NARROW, browser, page  # noqa: F401
from tests.examples.pages import blocks
from tests.servers.redis import RedisServer
from tests.web.fleets import ODD_FLEET, events
from tests.web.service import Service, path_of
from tests.web.test_dashboard import drawn, fits, visit


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with (
        RedisServer(tmp_path_factory.mktemp("redis"), aof=False) as redis,
        Service(redis.url) as own,
    ):
        own.announce()
        own.play(ODD_FLEET, events(9), spans=True, paths=5, min_history=50)
        own.play("plain", events(2))
        yield own


@pytest.mark.parametrize("node", ["fleet", "zone-2"])
def test_a_request_gives_what_the_topics_carry(service, node):
    spans = fetch_spans(service.url, ODD_FLEET, node=node)
    assert msgspec.json.decode(spans.encode()) == service.published(ODD_FLEET, "spans", node)[-1]
    sent = service.published(ODD_FLEET, "paths", node)[-1]["power_mw"]
    assert fetch_paths(service.url, ODD_FLEET, 5, node=node).power_mw == sent
    assert fetch_paths(service.url, ODD_FLEET, 5, node=node, seed=1).power_mw != sent


def test_a_refusal_names_its_cause(service):
    for fetch in (fetch_paths, fetch_spans):
        with pytest.raises(InputError, match="off"):
            fetch(service.url, "plain")
    with pytest.raises(InputError, match="parameter paths"):
        fetch_paths(service.url, ODD_FLEET, 0)
    with Service(service.config.redis, http_token="s" * 32) as guarded:
        assert fetch_paths(guarded.url, ODD_FLEET, token="s" * 32).paths == 100
        with pytest.raises(ServiceError, match="401"):
            fetch_paths(guarded.url, ODD_FLEET)


def test_the_example_of_the_manual(service):
    [code], names = blocks("spans-and-paths.md", "python"), {}
    exec(
        code.replace('"http://localhost:6066", "north"', repr((service.url, ODD_FLEET))[1:-1]),
        names,
    )
    assert names["paths"]["path"].nunique() == 500


def test_the_checks_are_metrics(service):
    lines = service.get("/metrics").splitlines()
    assert any(x.startswith("fleetband_span_coverage_low{") and 'kind="ramp"' in x for x in lines)


def test_the_dashboard_draws_them_where_they_are_on(page, service):
    visit(page, service, fleet=ODD_FLEET, coverage="0.8")
    expect(page.locator("#ramps figcaption")).to_contain_text("1-hour ramps")
    assert drawn(page, "paths") == service.get(path_of(ODD_FLEET, "/paths", paths=16))["power_mw"]
    spans = fetch_spans(service.url, ODD_FLEET).spans
    days = [span for span in spans if span.kind == "energy"]
    assert drawn(page, "energy")[0] == [day.intervals[3].lower for day in days]
    assert drawn(page, "ramps")[2][0] == spans[len(days)].intervals[3].lower
    for chart in ("paths", "ramps", "energy"):
        page.locator(f"#{chart} .chart").hover()
        expect(page.locator(f"#{chart} .chart b")).to_be_visible()
    page.set_viewport_size(NARROW)
    assert fits(page)
    page.select_option("#fleet", "plain")
    expect(page.locator("#paths")).to_be_hidden()
