import copy
import json
import random
from pathlib import Path

import numpy as np
import pytest

from stream_app.engine.engine import Engine
from stream_app.errors import StateError
from stream_app.messages import limits
from stream_app.messages.binary import pack
from stream_app.messages.events import Record, Tick
from stream_app.messages.journal import JOURNAL_VERSION, decode_entry, encode_entries
from stream_app.messages.parsing import parse
from stream_app.messages.writing import write

KINDS = ("sites", "forecasts", "actuals")
EXAMPLES = {
    kind: json.loads((Path(__file__).parents[2] / f"schemas/{kind}.example.json").read_bytes())
    for kind in KINDS
}


def parsed(kind, **changes):
    return parse(kind, json.dumps(EXAMPLES[kind] | changes).encode())


@pytest.mark.parametrize("kind", KINDS)
def test_writing_is_the_inverse_of_parsing(kind):
    event = parsed(kind).event
    assert pack(parse(kind, write("north", event).value).event) == pack(event)


def test_levels_in_any_order_and_times_with_an_offset_mean_the_same():
    other = parsed(
        "forecasts",
        levels=[0.9, 0.1, 0.5],
        quantiles_mw=[[96.0, 52.0, 81.5], [108.5, 60.5, 93.0]],
        issued_at="2026-06-01T10:00:00-05:00",
        added_by_a_later_release=True,
    )
    assert pack(other.event) == pack(parsed("forecasts").event)


@pytest.mark.parametrize("cell", [float("nan"), None, "n/a", True, [1], 10**400])
def test_a_cell_that_is_no_number_costs_only_itself(cell):
    forecast = parsed("forecasts", quantiles_mw=[[1, cell, 3], [4, 5, 6]]).event
    np.testing.assert_array_equal(forecast.quantiles, [[1, np.nan, 3], [4, 5, 6]])


def test_a_row_with_a_level_missing_costs_only_itself():
    forecast = parsed("forecasts", quantiles_mw=[[1, 3], [4, 5, 6]]).event
    np.testing.assert_array_equal(forecast.quantiles, [[np.nan] * 3, [4, 5, 6]])


def test_a_bad_reading_costs_only_itself():
    good = EXAMPLES["actuals"]["readings"][0]
    found = parsed("actuals", readings=[good | {"start": "noon"}, good])
    assert [reading.power_mw for reading in found.event.readings] == [77.3]
    assert found.problems[0].startswith("readings[0]")


@pytest.mark.parametrize(
    ("kind", "changes", "reason"),
    [
        ("forecasts", {"schema_version": 2}, "schema_version is 2"),
        ("forecasts", {"issued_at": "2026-06-01T15:00:00"}, "timezone"),
        ("forecasts", {"levels": [10, 50, 90]}, "shares from 0 to 1"),
        ("forecasts", {"levels": [0.1, 0.9, 0.9]}, "repeated"),
        ("forecasts", {"levels": [0.5] * (limits.LEVELS + 1)}, f"<= {limits.LEVELS}"),
        ("forecasts", {"starts": ["2026-06-01T16:00:00Z"] * 100_001}, "$.starts"),
        ("forecasts", {"quantiles_mw": [[1, 2, 3]]}, "one row for each"),
        ("forecasts", {"site_id": None}, "either a site_id"),
        ("forecasts", {"site_id": 7}, "$.site_id"),
        ("forecasts", {"fleet_id": "x" * 201}, "$.fleet_id"),
        ("forecasts", {"x": json.loads("[" * 20 + "]" * 20)}, "nests deeper than 16"),
        ("forecasts", {"x": " " * limits.MESSAGE_BYTES}, "the limit is 8388608"),
        ("sites", {"sites": [{"site_id": "a", "capacity_mw": -1}]}, "capacity_mw"),
        ("sites", {"sites": [{"site_id": "a", "capacity_mw": 1, "zone": "fleet"}]}, "zone name"),
        ("sites", {"sites": [{"site_id": "a", "capacity_mw": 1}] * 20_001}, "<= 20000"),
        ("actuals", {"readings": [{}] * (limits.READINGS + 1)}, "readings"),
    ],
)
def test_a_refusal_names_its_cause(kind, changes, reason):
    found = parsed(kind, **changes)
    assert found.event is None
    assert reason in found.problems[0]


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(inner, dict | list):
            yield from places(inner)


def test_no_mutation_of_a_message_gets_past_intake_and_breaks_the_engine():
    odd = [None, True, 0, -1, 1e308, 1e-320, 2**70, float("nan"), float("inf"), "", "\0", "\ud800"]
    odd += [[], {}, [[]], "0001-01-01T00:00:00Z", "9999-12-31T23:00:00Z", "1969-12-31T00:00:00Z"]
    rng, taken, published = random.Random(0), 0, 0
    for _ in range(400):
        engine, documents = Engine("north"), copy.deepcopy(EXAMPLES)
        holder, key = rng.choice(list(places(documents[rng.choice(KINDS)])))
        holder[key] = rng.choice(odd)
        results = [
            parse(kind, json.dumps(document).encode()) for kind, document in documents.items()
        ]
        assert all(result.event or result.problems for result in results)
        records = [Record(1.79e9, result.event) for result in results if result.event]
        taken += len(records) == len(KINDS)
        [entry] = encode_entries("north", [*records, Record(1.8e9, Tick()), Record(1.9e9, Tick())])
        for record in decode_entry(entry).records:
            for output in engine.apply(record):
                published += output.topic == "intervals"
                assert output.topic != "intervals" or b'_mw":null' not in output.encode()
        engine.state.take_changes()
    assert taken > 50 and published > 200


def test_a_journal_of_a_later_release_is_not_misread():
    [entry] = encode_entries("north", [Record(0, Tick())])
    with pytest.raises(StateError, match="upgrade"):
        decode_entry(entry[:3] + bytes([JOURNAL_VERSION + 1]) + entry[4:])
