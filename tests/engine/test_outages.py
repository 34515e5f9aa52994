"""Sites that are out, and what only looks like it."""

import pytest

from stream_app.messages.events import Site, Sites
from tests.engine.bench import Bench, at, reading

MOVING = [[20 + 5 * (h % 5), 30 + 5 * (h % 5), 40 + 5 * (h % 5)] for h in range(60)]


def after(hours, power, sites="abcd", rows=MOVING, flag=""):
    """The message after so many hours of metering `power(site, hour)`. None is the usual."""
    bench = Bench(sites, zones=False)
    bench.cycle(0, rows=rows, hours=range(1, 61))
    readings = [
        reading(s, h, 35 + h % 7) if power(s, h) is None else reading(s, h, power(s, h), flag=flag)
        for h in range(1, hours + 1)
        for s in bench.ids
    ]
    bench.report(*readings)
    [message] = bench.cycle(hours + 2, rows=(50, 50, 50), hours=[hours + 3])
    return bench, message


def out(site_ids, value=0):
    return lambda site_id, hour: value if site_id in site_ids else None


@pytest.mark.parametrize("value", [0, -0.4])
def test_a_site_that_gives_nothing_is_scored_named_and_scaled_down(value):
    bench, message = after(50, out("a", value))
    assert [(o.site_id, o.since.timestamp(), o.stated) for o in message.outages] == [
        ("a", at(1), False)
    ]
    assert message.hours[1].median_mw == pytest.approx(150, abs=1)
    assert bench.outcome(50) == pytest.approx(3 * 36 + value)
    assert (bench.coverage.scores[0].hours, bench.count("hour_stuck")) == (50, 0)


def test_a_short_outage_is_expected_to_end_sooner():
    _, message = after(8, out("a"))
    scaled = [
        hour.site_medians_mw / (30 + 5 * ((10 + k) % 5 - 1)) for k, hour in enumerate(message.hours)
    ]
    assert scaled[2] < 3.15 and 3.6 < scaled[47] < 3.8


def test_it_returns_by_itself_when_it_produces_again():
    bench, _ = after(20, out("a"))
    bench.meter(22, a=30, b=30, c=30, d=30)
    [message] = bench.cycle(23, rows=(50, 50, 50))
    assert (message.outages, message.hours[1].median_mw) == ([], 200)
    assert message.hours[-1].site_medians_mw == 4 * MOVING[-1][1]


SOLAR = [Site(name, 100, "solar", zone=zone) for name, zone in zip("abcd", "nnss", strict=True)]


@pytest.mark.parametrize(
    "case",
    [
        pytest.param({"power": out("abcd")}, id="a calm that nobody forecast"),
        pytest.param({"power": out("a"), "rows": (0, 2, 9)}, id="a forecast of calm"),
        pytest.param({"power": out("abcd"), "rows": (0, 0, 0), "sites": SOLAR}, id="night"),
        pytest.param({"power": out("ab"), "sites": SOLAR}, id="snow on one zone"),
        pytest.param({"power": out("a"), "sites": SOLAR[:1]}, id="snow on a lone site"),
        pytest.param({"power": out("a", 17.5)}, id="a stuck meter"),
        pytest.param({"power": out("a"), "flag": "curtailed"}, id="curtailment"),
        pytest.param({"power": lambda s, h: 0 if s == "a" and h > 25 else None}, id="five hours"),
    ],
)
def test_what_only_looks_like_an_outage_is_not_taken_for_one(case):
    bench, message = after(30, **case)
    assert (message.outages, message.hours[1].median_mw) == ([], 50 * len(bench.ids))


def test_a_reading_flagged_as_an_outage_counts_at_once():
    _, message = after(1, out("a"), flag="outage")
    assert [outage.site_id for outage in message.outages] == ["a"]


def test_a_stated_availability_scales_the_curve_and_goes_out_at_once():
    bench = Bench()
    bench.cycle(0, rows=(40, 40, 40))
    limited = Site("a", 100, "wind", availability=0.25, effective_from=at(2))
    [message] = bench.send(Sites([limited]), hour=0.2)
    assert [(hour.median_mw, hour.capacity_mw) for hour in message.hours] == [
        (80, 200),
        (50, 200),
        (50, 200),
    ]
    assert [(outage.site_id, outage.stated) for outage in message.outages] == [("a", True)]
