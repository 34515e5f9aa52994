import numpy as np
import pytest

from stream_app.demo.simulate import Dropout
from stream_app.methods.catalog import DEFAULT_METHOD
from tests.web.fleets import ODD_FLEET, ODD_PROVIDER, ODD_SITE, ODD_ZONE, events
from tests.web.service import Service, path_of


def codes(fleet):
    return [finding["code"] for finding in fleet["findings"]]


def test_each_fleet_gets_the_verdict_of_its_state(filled):
    fleets = {fleet["fleet_id"]: fleet for fleet in filled.get("/api/v1/fleets")["fleets"]}
    assert list(fleets) == [ODD_FLEET, "drifting", "north", "unfed", "young"]
    assert (fleets["north"]["method"], fleets["north"]["freshness"]) == (DEFAULT_METHOD, "fresh")
    assert fleets["north"]["trust"] in ("good", "caution")
    assert fleets["drifting"]["trust"] == "bad"
    assert codes(fleets["drifting"]) == ["coverage_low", "zone_coverage_low"]
    assert (fleets["young"]["trust"], codes(fleets["young"])) == ("waiting", ["warming_up"])
    assert 0 < fleets["young"]["warm_up_hours"] < 48
    assert codes(fleets["unfed"]) == ["no_intervals"]
    assert "degraded" in codes(fleets[ODD_FLEET])


@pytest.mark.parametrize(("days", "late"), [(2, False), (3, True)])
def test_days_that_cannot_be_scored_call_for_care(empty, days, late):
    silent = tuple(Dropout(f"site-0{k}", 0, forecasts=False) for k in (1, 2))
    empty.play("f", events(days, silent))
    assert ("readings_late" in codes(empty.get(path_of("f")))) == late


def test_a_worker_that_owns_nothing_gives_the_same_answers(filled):
    with Service(filled.config.redis) as other:
        other.vitals.partitions = []
        for route in ("", "/intervals", "/scores", "/sites"):
            assert other.get(path_of("north", route)) == filled.get(path_of("north", route))


@pytest.mark.parametrize(
    ("fleet_id", "node", "method"),
    [("north", "zone-2", "copula"), (ODD_FLEET, ODD_ZONE, DEFAULT_METHOD)],
)
def test_the_latest_messages_are_those_published(filled, fleet_id, node, method):
    def answer(route):
        return filled.get(path_of(fleet_id, route, node=node, method=method))

    assert (
        answer("/intervals")["message"] == filled.published(fleet_id, "intervals", node, method)[-1]
    )
    assert answer("/coverage") == filled.published(fleet_id, "coverage", node, method)[-1]


def test_a_time_range_takes_its_start_and_leaves_out_its_end(filled):
    hours = filled.get(path_of("north", "/intervals"))["message"]["hours"]
    span = {"since": hours[2]["start"], "until": hours[5]["start"]}
    assert filled.get(path_of("north", "/intervals", **span))["message"]["hours"] == hours[2:5]
    kept = filled.get(path_of("north", "/history", **span))["hours"]
    assert [hour["start"] for hour in kept] == [hour["start"] for hour in hours[2:5]]


def test_history_holds_what_was_published_and_what_was_metered(filled):
    def runs(method):
        messages = filled.published("north", "intervals", method=method)
        return {(h["start"], h["lead_hours"]): h["intervals"] for m in messages for h in m["hours"]}

    def bounds(intervals):
        return [value for i in intervals for value in (i["lower_mw"], i["upper_mw"])]

    reports = filled.published("north", "coverage")
    metered = {h["start"]: h["actual_mw"] for message in reports for h in message["new_hours"]}
    calibrated, raw = runs(DEFAULT_METHOD), runs("copula")
    hours = filled.get(path_of("north", "/history"))["hours"]
    assert len(hours) == 72 + 1 + 24
    for hour in hours:
        kept = hour["published"]
        key = hour["start"], kept["lead_hours"]
        assert bounds(kept["intervals"]) == pytest.approx(bounds(calibrated[key]), abs=1e-3)
        assert bounds(kept["raw_intervals"]) == pytest.approx(bounds(raw[key]), abs=1e-3)
        assert hour["actual_mw"] == metered.get(hour["start"])


def test_scores_agree_with_the_published_checks_and_with_each_other(filled):
    scores = filled.get(path_of("drifting", "/scores", coverage=0.8))
    checks = filled.get(path_of("drifting", "/coverage"))["checks"]
    recent, whole = (check for check in checks if check["coverage"] == 0.8)
    assert scores["rolling"][-1]["check"] == recent
    assert [scores["rolling"][k]["check"]["verdict"] == "low" for k in (0, -1)] == [False, True]
    hours, picp = np.array(
        [(s["published"]["hours"], s["published"]["picp"]) for s in scores["by_hour"]]
    ).T
    assert hours.sum() == whole["hours"]
    assert np.average(picp, weights=hours) == pytest.approx(whole["picp"], abs=1e-4)
    assert [group["lead"] for group in scores["by_lead"]] == ["0-3", "4-6", "7-12", "13-24"]


def test_the_warm_up_is_scored_but_not_checked(filled):
    coverage = filled.get(path_of("young", "/coverage"))
    assert coverage["scores"] and coverage["checks"] == []


def test_hours_of_the_day_follow_the_time_zone(filled):
    utc, tokyo = (
        filled.get(path_of("north", "/scores", time_zone=zone))["by_hour"]
        for zone in ("UTC", "Asia/Tokyo")
    )
    assert [h["published"] for h in tokyo] == [h["published"] for h in utc[-9:] + utc[:-9]]


def test_a_silent_site_and_its_provider_are_named(filled):
    health = filled.get(path_of(ODD_FLEET, "/sites"))
    [site] = health["missing"]
    assert (site["site_id"], site["reading"]) == (ODD_SITE, "missing")
    assert site["fallback"] and site["silent_hours"] == 13
    assert [p["provider"] for p in health["providers"] if p["missing_sites"]] == [ODD_PROVIDER]
    other = filled.get(path_of(ODD_FLEET, "/sites", node="zone-2", limit=1))
    assert (other["site_count"], other["missing"], len(other["sites"])) == (2, [], 1)


def test_a_drift_shows_as_readings_below_the_providers_intervals(filled):
    sound, drifting = (
        {p["provider"]: p for p in filled.get(path_of(name, "/sites"))["providers"]}
        for name in ("north", "drifting")
    )
    assert list(sound).index("narrow") < list(sound).index("wide")
    assert drifting["wide"]["picp_before"] == sound["wide"]["picp_before"]
    assert drifting["wide"]["below"] > 0.5 > sound["wide"]["below"]


def test_a_fleet_sees_its_own_rejections_and_those_of_no_fleet(filled):
    own = filled.get(path_of(ODD_FLEET, "/rejected"))["rejected"]
    assert [message["code"] for message in own] == ["message_invalid", "reading_from_future"]
    assert [m["fleet_id"] for m in filled.get("/api/v1/invalid")["rejected"]] == ["another", None]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("south", 404, "no fleet 'south'"),
        ("south/rejected", 404, "no fleet 'south'"),
        ("south/events", 404, "no fleet 'south'"),
        ("north/nothing", 404, "no such route"),
        ("north?node=east", 404, "zone 'east'"),
        ("north?method=system", 404, "it runs copula, "),
        ("unfed/intervals", 404, "intervals yet"),
        ("unfed/coverage", 404, "takes readings"),
        ("north/intervals?zone=zone-1", 400, "this route takes node, method, since, until"),
        ("north/intervals?node=a&node=b", 400, "given twice"),
        ("north/intervals?since=noon", 400, "since is 'noon'"),
        ("north/intervals?since=2026-01-01T00:00+01:00", 400, "%2B"),
        ("north/intervals?since=0001-01-01T00:00%2B01:00", 400, "out of range"),
        ("north/history?since=2026-01-02&until=2026-01-01", 400, "after since"),
        ("north/history?since=2001-01-01", 400, "92 days"),
        ("north/scores?coverage=90", 400, "coverage is '90'"),
        ("north/scores?coverage=nan", 400, "coverage is 'nan'"),
        ("north/scores?time_zone=Europe", 400, "time_zone is 'Europe'"),
        ("north/sites?limit=0", 400, "limit is '0'"),
        ("north/events?last_event_id=new", 400, "such as 1742-0"),
    ],
)
def test_a_refusal_names_its_cause(filled, path, status, cause):
    assert cause in filled.get(f"/api/v1/fleets/{path}", status)["error"]


def test_a_range_with_no_data_is_empty(filled):
    assert not filled.get(path_of("north", "/history", since="2001-01-01", until="2001-04-03"))[
        "hours"
    ]


def test_nothing_can_be_written(filled):
    with filled.open(path_of("north"), method="DELETE") as response:
        assert (response.status, response.headers["Allow"]) == (405, "GET,HEAD")


@pytest.mark.parametrize("damage", [("HDEL", "core"), ("HSET", "core", "rubbish")])
def test_an_unreadable_fleet_is_distrusted_and_hides_no_other(empty, damage):
    for fleet_id in "ab":
        empty.play(fleet_id, events(2)[:1])
    key = empty.store.keys.of_fleet("state", "a")
    empty.run(empty.store.redis.execute_command(damage[0], key, *damage[1:]))
    fleets = empty.get("/api/v1/fleets")["fleets"]
    assert list(map(codes, fleets)) == [["unreadable"], ["no_intervals"]]
    assert "damaged" in empty.get(path_of("a", "/history"), 503)["error"]
