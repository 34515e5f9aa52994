"""Points, members, providers, arrival times, short targets, totals and availability."""

import json

import numpy as np
import pytest

from stream_app.messages.binary import pack
from stream_app.messages.events import FLEET
from stream_app.messages.parsing import parse
from stream_app.messages.writing import write

NOON = 1_780_315_200


def starts(*minutes):
    return [f"2026-06-01T{12 + minute // 60}:{minute % 60:02d}:00Z" for minute in minutes]


RUN = {"site_id": "a", "issued_at": "2026-06-01T09:00:00Z", "starts": starts(0, 60)}
POINTS = RUN | {"point_mw": [1.5, 2]}
LEVELS = {"levels": [0.1, 0.5, 0.9]}
READING = {"start": starts(0)[0], "power_mw": 7}
SITE = {"site_id": "a", "capacity_mw": 10}


def parsed(kind, body):
    return parse(kind, json.dumps({"schema_version": 1, "fleet_id": "north"} | body).encode())


def round_trip(kind, body):
    """The event, which must survive being written and read again."""
    first = parsed(kind, body)
    assert not first.problems
    message = write("north", first.event)
    assert message.kind == kind
    assert pack(parse(kind, message.value).event) == pack(first.event)
    return first.event


def test_a_run_keeps_its_points_provider_and_arrival():
    run = round_trip("forecasts", POINTS | {"provider": "x", "available_at": starts(0)[0]})
    assert (run.points.tolist(), run.levels, run.members) == ([1.5, 2], (), None)
    assert (run.provider, run.available_at, run.minutes) == ("x", NOON, 60)


def test_points_and_quantiles_mix_row_by_row():
    rows = {"quantiles_mw": [[1, 2, 3], None], "point_mw": [None, 4]}
    run = round_trip("forecasts", RUN | LEVELS | rows)
    np.testing.assert_array_equal(run.quantiles, [[1, 2, 3], [np.nan] * 3])
    np.testing.assert_array_equal(run.points, [np.nan, 4])
    assert round_trip("forecasts", POINTS | LEVELS | {"quantiles_mw": [None, None]}).levels == ()


@pytest.mark.parametrize(("member", "kept"), [(0, [0, 0]), ([3, 4], [3, 4]), ([None, 2], [-1, 2])])
def test_a_member_is_of_the_run_or_of_each_row(member, kept):
    assert round_trip("forecasts", POINTS | {"member": member}).members.tolist() == kept


@pytest.mark.parametrize(
    ("times", "stated", "minutes"),
    [
        ((0, 15, 30), None, 15),
        ((0, 30, 60), None, 30),
        ((0, 15, 45), None, 15),
        ((0, 0, 15, 15), None, 15),
        ((0, 60), 15, 15),
    ],
)
def test_a_targets_length_is_stated_or_seen(times, stated, minutes):
    body = RUN | {"starts": starts(*times), "point_mw": [1] * len(times), "minutes": stated}
    assert round_trip("forecasts", body).minutes == minutes


@pytest.mark.parametrize("cell", [None, "n/a", True, [1], float("nan")])
def test_a_point_that_is_no_number_costs_only_itself(cell):
    run = round_trip("forecasts", RUN | {"point_mw": [cell, 2]})
    np.testing.assert_array_equal(run.points, [np.nan, 2])


def test_a_total_is_of_a_zone_or_the_fleet_and_a_bad_one_costs_only_itself():
    readings = [READING, READING | {"zone": "west", "minutes": 15, "power_mw": None}]
    totals = round_trip("system_actuals", {"readings": readings}).readings
    assert [(one.site_id, one.minutes) for one in totals] == [(FLEET, 60), ("west", 15)]
    found = parsed("system_actuals", {"readings": [READING | {"zone": 7}, READING]})
    assert [one.power_mw for one in found.event.readings] == [7]
    assert found.problems[0].startswith("readings[0]")


@pytest.mark.parametrize("share", [None, 0, 0.25])
def test_a_site_keeps_its_availability(share):
    [site] = round_trip("sites", {"sites": [SITE | {"availability": share}]}).sites
    assert site.availability == share


@pytest.mark.parametrize(
    ("kind", "body", "reason"),
    [
        ("forecasts", RUN, "or point_mw"),
        ("forecasts", POINTS | LEVELS, "levels and quantiles_mw"),
        ("forecasts", RUN | {"point_mw": 5}, "$.point_mw"),
        ("forecasts", RUN | {"point_mw": [5]}, "point_mw needs one row for each of the 2"),
        ("forecasts", POINTS | {"member": [1]}, "member needs one row"),
        ("forecasts", POINTS | {"member": -1}, "$.member"),
        ("forecasts", POINTS | {"member": "control"}, "$.member"),
        ("forecasts", RUN | LEVELS | {"quantiles_mw": [[1, 2, 3]] * 2, "member": 1}, "as point_mw"),
        ("forecasts", POINTS | {"provider": ""}, "$.provider"),
        ("forecasts", POINTS | {"provider": "x" * 201}, "$.provider"),
        ("forecasts", POINTS | {"available_at": "2026-06-01T09:00:00"}, "timezone"),
        ("forecasts", POINTS | {"minutes": 20}, "$.minutes"),
        ("forecasts", POINTS | {"site_id": None, "scope": "system"}, "needs quantiles"),
        ("system_actuals", {"readings": []}, "$.readings"),
        ("system_actuals", {"readings": [READING | {"site_id": "a"}]}, "send it as actuals"),
        ("sites", {"sites": [SITE | {"availability": 80}]}, "availability"),
        ("sites", {"sites": [SITE | {"availability": float("nan")}]}, "availability"),
    ],
)
def test_a_refusal_names_its_cause(kind, body, reason):
    found = parsed(kind, body)
    assert found.event is None
    assert reason in found.problems[0]
