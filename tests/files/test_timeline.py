"""Frames of forecasts as the engine's runs."""

import numpy as np
import pytest

from stream_app.files.frames import clean_forecasts
from stream_app.files.timeline import forecast_events, seconds
from tests.files.samples import LEVELS, small_fleet


@pytest.mark.parametrize("order", [["issued_at", "site_id", "start"], ["q50"]])
def test_a_run_has_its_own_hours_and_levels_whatever_the_order_of_rows(order):
    table = small_fleet()["forecasts"]
    table["q99"] = table["q90"].where(table["site_id"] == "007") + 1
    runs = forecast_events(clean_forecasts(table.sort_values(order)))
    for run, ((issued, site), rows) in zip(
        runs, table.groupby(["issued_at", "site_id"]), strict=True
    ):
        columns = [*LEVELS, "q99"] if site == "007" else LEVELS
        assert (run.site_id, run.issued_at) == (site, issued.timestamp())
        assert run.levels == (0.1, 0.5, 0.9, 0.99)[: len(columns)]
        np.testing.assert_array_equal(run.starts, seconds(rows["start"]))
        np.testing.assert_array_equal(run.quantiles, rows[columns])
