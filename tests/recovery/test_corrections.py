"""Each way back, with the real owner and engine. `test_commands.py` has them on Kafka."""

import pytest
from msgspec.structs import replace

from stream_app.bus.corrections.successor import Successor
from stream_app.bus.fold import Fold
from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import StateError
from stream_app.files.frames import fleet_from_frames
from stream_app.files.timeline import timeline
from stream_app.messages.corrections import Recalibrate, Remove, Reset, Undo, Withdraw
from stream_app.messages.events import Actuals, Configure, Forecast, Sites, Tick
from stream_app.store import reading
from tests.recovery import fleet
from tests.recovery.fleet import SETTINGS, between, day, gap, scaled, since

DAYS = 8
SITES = fleet.sites(DAYS)
_TWINS = {}


async def begin(rig, events, sites=SITES):
    await rig.live("f", [(events[0][0], sites), *events])


def twin(play, days=DAYS, seed=0, settings=SETTINGS):
    """The intervals of a fleet to which nothing went wrong."""

    async def scenario(rig):
        await begin(rig, between(0, days, days, seed), fleet.sites(days, seed))
        return rig.intervals("f")

    if (days, seed) not in _TWINS:
        _TWINS[days, seed] = play(scenario, **settings)
    return _TWINS[days, seed]


async def finish(rig):
    """The last two days, live. Nothing old was sent again on the way."""
    await rig.live("f", between(6, DAYS, DAYS))
    order = [(message.cycle, message.revision) for message in rig.intervals("f")]
    assert order == sorted(set(order))
    return since(rig.intervals("f"), 6)


def test_a_month_in_kw_is_withdrawn_and_corrected_to_within_1_percent_of_a_twin(play):
    async def scenario(rig):
        await begin(rig, scaled(between(0, 38, 40, seed=1), 1000, 5, 35), fleet.sites(40, 1))
        spoiled = since(rig.intervals("f"), 36)
        rig.order("f", Withdraw("readings", day(5), day(35)))
        await rig.settle()
        assert (await rig.info("f")).basis.withdrawn == 3 * 30 * 24
        rig.take_in("f", Actuals(fleet.readings_of(5, 35, 40, seed=1)), history=True)
        await rig.settle()
        await rig.live("f", between(38, 40, 40, seed=1))
        return spoiled, since(rig.intervals("f"), 38)

    settings = {"zones": False}
    spoiled, mended = play(scenario, **settings)
    twins = since(twin(play, 40, 1, settings), 36)
    assert gap(spoiled, twins[:2]) > 0.05
    assert gap(mended, twins[2:]) < 0.01


def test_plausible_readings_are_replaced_on_the_live_topic_whatever_date_they_bear(play):
    async def scenario(rig):
        wrong = scaled(between(0, 6, DAYS), 0.5, 1, 3)
        await begin(rig, wrong)
        written = list(rig.journal.messages)
        rig.order("f", Withdraw("readings", day(1), day(3)))
        await rig.settle()
        right = [replace(x, reported_at=rig.clock.now) for x in fleet.readings_of(1, 3, DAYS)]
        rig.take_in("f", Actuals(right))
        for message in written[10:30]:  # intake reads the wrong ones once more
            rig.journal.append(message.value)
        await rig.assert_replay_and_rebuild_agree()
        return await finish(rig)

    assert gap(play(scenario, **SETTINGS), since(twin(play), 6)) < 0.01


def test_one_sites_forecasts_are_withdrawn_and_reloaded(play):
    def is_wrong(at, event):
        return isinstance(event, Forecast) and event.site_id == "site-01" and day(1) <= at < day(4)

    async def scenario(rig):
        events = between(0, 6, DAYS)
        halved = [
            (at, replace(e, quantiles=e.quantiles / 2) if is_wrong(at, e) else e)
            for at, e in events
        ]
        await begin(rig, halved)
        rig.order("f", Withdraw("forecasts", day(1), day(4), ("site-01",)))
        rig.take_in("f", *(event for at, event in events if is_wrong(at, event)), history=True)
        await rig.settle()
        assert (await rig.info("f")).basis.withdrawn == 6
        return await finish(rig)

    assert gap(play(scenario, **SETTINGS), since(twin(play), 6)) < 0.01


@pytest.mark.parametrize("with_sites", [True, False])
def test_history_is_loaded_into_a_live_fleet(play, with_sites):
    async def scenario(rig):
        await begin(rig, between(4, 6, DAYS))
        assert rig.intervals("f")[-1].status == "warming_up"
        past = [event for _, event in between(0, 4, DAYS)]
        rig.take_in("f", *[SITES] * with_sites, *past, Tick(day(4)), history=True)
        await rig.settle()
        assert (len(rig.intervals("f")), rig.refusals()) == (4, [])
        return await finish(rig)

    found = play(scenario, **SETTINGS)
    assert {(message.status, message.history) for message in found} == {("calibrated", False)}
    assert gap(found, since(twin(play), 6)) < 0.01


def test_last_years_capacity_does_not_become_todays(play):
    grown = Sites([replace(site, capacity_mw=1.5 * site.capacity_mw) for site in SITES.sites])

    async def scenario(rig):
        await begin(rig, between(4, 5, DAYS), grown)
        rig.take_in("f", SITES, *(event for _, event in between(0, 4, DAYS)), history=True)
        for _, event in between(5, 5.5, DAYS):  # while it waits
            rig.clock.now = day(5)
            rig.take_in("f", event)
        await rig.live("f", between(5.5, 6, DAYS))
        return await finish(rig), rig.intervals("f")

    last, every = play(scenario, **SETTINGS)
    capacities = {hour.capacity_mw for message in every for hour in message.hours}
    assert list(capacities) == [pytest.approx(sum(site.capacity_mw for site in grown.sites))]
    assert len(every) == 8 and last[-1].status == "calibrated"


def test_what_a_recalibration_refuses_of_loaded_history_is_reported_once(play):
    async def scenario(rig):
        await begin(rig, between(4, 6, DAYS))
        past = [event for _, event in scaled(between(0, 2, DAYS), 1e6, 1, 1.5)]
        rig.take_in("f", *past, history=True)
        await rig.settle()
        rig.order("f", Recalibrate())
        await rig.assert_replay_and_rebuild_agree()
        return rig.refusals()

    [refusal] = play(scenario, **SETTINGS, revision_days=1)
    assert (refusal["code"], refusal["origin_topic"]) == ("reading_impossible", "fleetband.history")


def test_history_that_intake_repeats_calls_for_no_recalibration(play):
    async def scenario(rig):
        rig.clock.now = day(20)
        entries = rig.take_in("f", SITES, *(e for _, e in between(0, 4, DAYS)), history=True)
        rig.journal.append(entries[0])
        await rig.step()
        return await rig.info("f"), rig.intervals("f")

    info, messages = play(scenario, **SETTINGS)
    assert info.basis.waiting is None
    assert [message.history for message in messages] == [True] * 8


@pytest.mark.parametrize("refresh", [False, True])
def test_nor_does_history_in_order_from_providers_of_mixed_cadence(play, refresh):
    tables = simulate_fleet(sites=2, days=3, every_hours=6, horizons=30, wind_share=1)
    runs = tables.forecasts
    runs = runs[(runs["site_id"] == "site-01") == (runs["issued_at"].dt.hour != 12)]
    events = timeline(fleet_from_frames(tables.sites, runs, tables.actuals))

    async def scenario(rig):
        rig.clock.now = day(20)
        for _, event in events:
            rig.take_in("f", event, history=True)
        fold, _ = await rig.replayed()
        assert fold.engines["f"].state.core.latest_cycle and not fold.fleets["f"].basis.waiting

    play(scenario, methods=["independent"], zones=False, refresh=refresh)


@pytest.mark.parametrize(
    "mistake", [Remove(), Reset(), Withdraw("readings", day(0), day(6))], ids=str
)
def test_a_correction_is_itself_undone(play, mistake):
    async def scenario(rig):
        await begin(rig, between(0, 6, DAYS))
        offset = rig.order("f", mistake)
        await rig.settle()
        for _ in range(2):
            rig.order("f", Undo(offset))
        await rig.settle()
        return await finish(rig)

    assert gap(play(scenario, **SETTINGS), since(twin(play), 6)) < 0.01


@pytest.mark.parametrize("correction", [Remove(), Reset()], ids=str)
def test_a_fleet_that_starts_afresh_repeats_no_id(play, correction):
    async def scenario(rig):
        await begin(rig, scaled(between(0, 3, DAYS), 0.5, 0, 3))
        rig.order("f", correction)
        rig.order("f", Tick())  # these two were on their way
        rig.order("f", Configure(rig.config.settings))
        await rig.settle()
        assert list(await reading.fleets(rig.store)) == ["f"] * isinstance(correction, Reset)
        assert len(rig.owner.heartbeats()) == isinstance(correction, Reset)
        assert not await rig.store.redis.exists("fleetband.latest:f", "fleetband.events:f")
        assert not [x for x in await rig.store.redis.hkeys("fleetband.state:f") if b"tables" in x]
        rig.restart()
        rig.take_in("f", SITES, *(event for _, event in between(0, 3, DAYS)), history=True)
        await rig.assert_replay_and_rebuild_agree()
        return rig.intervals("f")

    messages = play(scenario, **SETTINGS)
    assert gap(messages[6:], twin(play)[:6]) < 0.01
    assert (messages[-1].cycle, messages[-1].revision) >= (
        messages[5].cycle,
        messages[5].revision,
    )


def test_a_removed_fleet_frees_its_place(play, monkeypatch):
    monkeypatch.setattr("stream_app.messages.limits.FLEETS_PER_PARTITION", 1)

    async def scenario(rig):
        rig.take_in("nrth", SITES)
        rig.take_in("north", SITES)
        rig.order("nrth", Remove())
        rig.take_in("north", SITES)
        await rig.settle()
        return list(await reading.fleets(rig.store)), [x["code"] for x in rig.refusals()]

    assert play(scenario) == (["north"], ["fleets_over_limit"])


def test_live_records_are_served_between_a_successors_turns(play, monkeypatch):
    monkeypatch.setattr("stream_app.bus.corrections.successor.TURN_SECONDS", 0)

    async def scenario(rig):
        await begin(rig, between(0, 6, DAYS))
        rig.order("f", Recalibrate())
        for at, event in between(6, 7, DAYS):
            rig.clock.now = at
            rig.take_in("f", event)
            await rig.step()
        assert (await rig.info("f")).basis.waiting and len(since(rig.intervals("f"), 6)) == 2
        await rig.live("f", between(7, DAYS, DAYS))
        await rig.assert_replay_and_rebuild_agree()
        return since(rig.intervals("f"), 6)

    assert gap(play(scenario, **SETTINGS), since(twin(play), 6)) < 0.01


def test_a_journal_that_no_longer_holds_the_fleet_is_refused_and_the_fleet_goes_on(play):
    async def scenario(rig):
        await begin(rig, between(4, 5, DAYS))
        rig.journal.first = 1
        rig.take_in("f", *(event for _, event in between(0, 1, DAYS)), history=True)
        await rig.live("f", between(5, 6, DAYS))
        [refusal] = rig.refusals()
        assert refusal["code"] == "recalibration_refused"
        assert "retention reaches back only to 1" in refusal["reason"]
        assert len(rig.intervals("f")) == 4

        rig.journal.first = rig.order("f", Reset())  # which needs none of it
        rig.take_in("f", SITES)
        rig.order("f", Recalibrate())
        await rig.settle()
        assert (await rig.info("f")).basis.refusal is None

    play(scenario, **SETTINGS)


def test_a_fault_in_a_recalibration_leaves_the_old_state_serving(play, monkeypatch):
    monkeypatch.setattr(Successor, "_apply", lambda self, record: 1 / 0)

    async def scenario(rig):
        await begin(rig, between(0, 1, DAYS))
        rig.order("f", Recalibrate())
        await rig.live("f", between(1, 2, DAYS))
        return rig.intervals("f"), (await rig.info("f")).basis.refusal

    messages, refusal = play(scenario, **SETTINGS)
    assert messages == twin(play)[:4] and "ZeroDivisionError" in refusal


def test_a_halted_fleet_comes_back_once_the_cause_is_withdrawn(play, monkeypatch):
    run = Fold._run

    def choke(self, entry, outputs):
        if any(isinstance(x.event, Forecast) and x.at == day(1) for x in entry.records):
            raise ArithmeticError
        run(self, entry, outputs)

    monkeypatch.setattr(Fold, "_run", choke)

    async def scenario(rig):
        await begin(rig, between(0, 2, DAYS))
        assert (await rig.info("f")).halted
        rig.order("f", Withdraw("forecasts", day(1), day(1.1)))
        await rig.settle()
        await rig.live("f", between(2, 3, DAYS))
        await rig.assert_replay_and_rebuild_agree()
        return [message.cycle.timestamp() for message in rig.intervals("f")]

    assert play(scenario, **SETTINGS) == [day(0), day(0.5), day(2), day(2.5)]


def test_the_fold_stops_at_a_gap(play):
    async def scenario(rig):
        await begin(rig, between(0, 1, DAYS))
        return rig.journal.messages

    first, _, _, *rest = play(scenario)
    with pytest.raises(StateError, match="offsets 1 to 2 are missing"):
        Fold(0).apply([first, *rest])
