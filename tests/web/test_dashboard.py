# ruff: noqa: F811
from urllib.parse import urlencode, urlsplit

from playwright.sync_api import expect

from tests.browser import NARROW, browser, page  # noqa: F401
from tests.web.fleets import ODD_FLEET, ODD_PROVIDER, ODD_SITE, ODD_ZONE, events, note
from tests.web.service import Service, path_of

expect.set_options(timeout=30_000)


def visit(page, service, **choices):
    page.goto(f"{service.url}/?{urlencode(choices)}")
    expect(page.locator("#answer")).not_to_have_text("Loading")


def drawn(page, chart):
    """The data of each series, as the chart library holds it."""
    script = "box => echarts.getInstanceByDom(box).getOption().series.map(s => s.data)"
    return page.locator(f"#{chart} .chart").evaluate(script)


def fits(page):
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    return page.locator(".chart:visible").evaluate_all("all => all.every(c => c.offsetWidth > 250)")


def test_it_draws_the_apis_figures_and_follows_the_choices(page, filled):
    visit(page, filled, fleet="north")
    expect(page.locator(".chart svg")).to_have_count(6)
    choices = {"node": "zone-2", "method": "copula", "coverage": "0.8", "time_zone": "Asia/Tokyo"}
    for name, value in choices.items():
        page.select_option(f"#{name}", value)
    expect(page.locator("#by-hour figcaption")).to_contain_text("Asia/Tokyo")
    scores = filled.get(path_of("north", "/scores", **choices))
    assert drawn(page, "by-hour")[0] == [hour["published"]["picp"] for hour in scores["by_hour"]]
    assert drawn(page, "width")[1] == [point["published"]["aiw"] for point in scores["rolling"]]
    latest = filled.get(path_of("north", "/intervals", node="zone-2", method="copula"))
    lower = [hour["intervals"][3]["lower_mw"] for hour in latest["message"]["hours"]]
    assert drawn(page, "fan")[0][-len(lower) :] == lower
    for chart in page.locator(".chart:visible").all():
        chart.hover()
        expect(chart.locator("b")).to_be_visible()
    page.reload()
    expect(page.locator("#node")).to_have_value("zone-2")
    assert {urlsplit(url).netloc for url in page.requests} == {urlsplit(filled.url).netloc}
    page.set_viewport_size(NARROW)
    assert fits(page)


def test_each_state_has_its_answer(page, filled):
    visit(page, filled, fleet="drifting", node="gone", coverage="7", time_zone="Mars")
    expect(page.locator("#answer")).to_have_text("No: they cover too little")
    expect(page.locator("#tiles .bad")).to_contain_text("90% interval")
    page.select_option("#fleet", "young")
    expect(page.locator("#answer")).to_have_text("Not yet: warming up")
    assert 0 < page.locator("progress").evaluate("bar => bar.position") < 0.5
    expect(page.locator(".blank:visible")).to_have_count(5)
    page.select_option("#fleet", "unfed")
    expect(page.locator("#answer")).to_have_text("Not yet: there are none")
    expect(page.locator(".blank:visible")).to_have_count(6)


def test_names_stay_text(page, filled):
    page.set_viewport_size(NARROW)
    visit(page, filled, fleet=ODD_FLEET, node=ODD_ZONE)
    expect(page.locator("#fleet")).to_have_value(ODD_FLEET)
    expect(page.locator("#node option:checked")).to_have_text(ODD_ZONE)
    for part in ("#reasons", "#missing", "#sites", "#rejected"):
        expect(page.locator(part)).to_contain_text(ODD_SITE)
    expect(page.locator("#providers")).to_contain_text(ODD_PROVIDER)
    expect(page.locator("#rejected")).to_contain_text("<script>alert(3)</script>")
    expect(page.locator("body script, main img, body b")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_goes_from_empty_to_live_to_disconnected_and_back(page, empty, redis_server):
    note(empty, None, "not JSON")
    visit(page, empty)
    expect(page.locator("#answer")).to_have_text("There is no fleet yet")
    expect(page.locator("#rejected")).to_contain_text("not JSON")
    empty.play("young", events(2))
    expect(page.locator("#answer")).to_have_text("Not yet: warming up")
    assert not page.errors

    empty.close()
    expect(page.locator("#answer")).to_have_text("Unknown: disconnected")
    expect(page.locator("body")).to_have_class("disconnected")
    with Service(redis_server.url, http_port=urlsplit(empty.url).port):
        expect(page.locator("#connection")).to_have_text("Connected")
        page.goto("about:blank")
    assert all("Failed to load resource" in error for error in page.errors)
    page.errors.clear()


def test_a_browser_gives_the_token_as_a_password(page, filled):
    with Service(filled.config.redis, http_token="s3cret") as service:
        page.goto(service.url.replace("//", "//anyone:s3cret@") + "/?fleet=drifting")
        page.select_option("#fleet", "young")
        expect(page.locator("#answer")).to_have_text("Not yet: warming up")
        page.goto("about:blank")


def test_it_shows_how_the_band_narrows_where_refresh_is_on(page, empty):
    settings = {"methods": ("copula+cqr",), "min_history": 50, "zones": False, "refresh": True}
    empty.play("fresh", events(7), **settings)
    visit(page, empty)
    expect(page.locator("#narrowing .chart svg")).to_be_visible()
    leads = empty.get(path_of("fresh", "/coverage"))["refreshed"]
    widths = [bar["value"] for bar in drawn(page, "narrowing")[0]]
    assert widths[1:] == [lead["scores"][4]["aiw"] for lead in reversed(leads)]
    standing = empty.get(path_of("fresh", "/scores"))["by_coverage"][4]["published"]
    assert widths[0] == standing["aiw"]
