"""Sites that join, retire and change."""

import numpy as np
import pandas as pd
import pytest

from stream_app.messages import limits
from stream_app.messages.events import Origin, Site, Sites
from tests.engine.bench import Bench, at, reading, run
from tests.engine.world import World


def capacities(message):
    return [hour.capacity_mw for hour in message.hours]


def test_sites_join_retire_and_change_at_their_effective_hours():
    bench = Bench()
    changes = [
        Site("a", 150, "wind", effective_from=at(2)),
        Site("b", 100, "wind", effective_until=at(4)),
        Site("c", 80, "wind", effective_from=at(3)),
    ]
    bench.send(Sites(changes))
    bench.ids.append("c")
    [message] = bench.cycle(0, hours=range(1, 5), rows=(10, 10, 10))
    assert capacities(message) == [200, 250, 330, 230]
    assert [hour.median_mw for hour in message.hours] == [20, 20, 30, 20]


def test_a_cycle_does_not_wait_for_a_retired_or_future_site():
    bench = Bench(["a", Site("b", 9, effective_until=at(0)), Site("c", 9, effective_from=at(50))])
    [message] = bench.send(run("a", 0))
    assert (capacities(message), message.missing_sites) == ([100] * 3, [])


def test_an_undated_change_leaves_the_past_alone():
    bench = Bench("a")
    bench.cycle(0)
    bench.meter(1, a=50)
    bench.cycle(2)
    bench.send(Sites([Site("a", 200, "wind")]))
    assert capacities(bench.cycle(3)[0]) == [200] * 4
    assert bench.engine.stages.registry.at(at(1) // 3600).capacity.tolist() == [100]


def test_a_redelivered_change_does_not_undo_a_later_one():
    bench = Bench("a")
    for offset, capacity in ((1, 150), (2, 170), (1, 150)):
        bench.send(Sites([Site("a", capacity)]), origin=Origin("sites", 0, offset))
    assert capacities(bench.cycle(0)[0]) == [170] * 3


def test_readings_that_overtake_their_sites_registration_count_once_it_comes():
    bench = Bench("")
    bench.meter(1, a=50)
    bench.send(Sites([Site("a", 100)]))
    bench.wait(1)
    assert bench.outcome(1) == pytest.approx(50)


def test_each_zone_gets_its_own_intervals_and_outcomes():
    bench = Bench([Site("a", 100, zone="west"), Site("b", 80, zone="east"), Site("c", 70)])
    messages = {message.node: message for message in bench.cycle(0)}
    assert {node: capacities(m)[0] for node, m in messages.items()} == {
        "fleet": 250,
        "east": 80,
        "west": 100,
    }
    bench.meter(1, a=10, b=20, c=30)
    assert [bench.outcome(1, node=node) for node in messages] == pytest.approx([60, 20, 10])


def test_a_message_over_a_limit_changes_nothing():
    bench = Bench("a")
    bench.send(Sites([Site(f"s{n}", 1, zone=f"z{n}") for n in range(limits.ZONES + 1)]))
    assert "101 zones" in bench.rejected[0].reason
    assert capacities(bench.cycle(0)[0]) == [100] * 3


@pytest.mark.parametrize(
    "change",
    [
        Site("a", 300, "wind"),
        Site("a", 300, "wind", effective_from=at(-100)),
        Site("c", 100, "wind", effective_from=at(-100)),
    ],
    ids=["undated", "backdated", "a backdated newcomer"],
)
def test_a_change_does_not_rescale_what_was_promised_and_what_happened(change):
    def played(changes):
        bench, rng = Bench(methods=("copula+cqr",), min_history=50), np.random.default_rng(0)
        bench.cycle(0, hours=range(1, 73))
        bench.report(*(reading(s, h, rng.uniform(25, 75)) for s in "ab" for h in range(1, 72)))
        bench.send(*changes)
        bench.report(reading("a", 5, 50, revision=1))
        return bench

    plain, changed = played([]), played([Sites([change])])
    assert changed.coverage.scores == plain.coverage.scores
    assert changed.coverage.scores[0].hours == 71


def test_a_target_promised_under_an_old_capacity_is_judged_in_megawatts():
    bench = Bench("a")
    bench.cycle(0, hours=[30])
    bench.send(Sites([Site("a", 400, "wind", effective_from=at(20))]))
    bench.cycle(26, rows=(31, 50, 70), hours=[30])
    bench.meter(30, a=50)
    picps = {lead.lead: lead.scores[0].picp for lead in bench.coverage.by_lead}
    assert picps == {"4-6": 1, "25-36": 1}


def test_newcomers_go_together_as_the_sites_before_them_do():
    plain, growing = World(sites=6, days=30), World(sites=6, days=30)
    joined = growing.day(26)
    growing.sites["effective_from"] = [pd.NaT] * 3 + [joined] * 3
    for name in ("forecasts", "actuals"):
        table = getattr(growing, name)
        setattr(growing, name, table[(table["site_id"] < "s3") | (table["start"] >= joined)])
    widths = [world.judged(world.backtest(), 26)["width"].mean() for world in (plain, growing)]
    assert widths[1] / widths[0] == pytest.approx(1, abs=0.04)
