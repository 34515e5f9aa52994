import numpy as np
import pandas as pd
import pytest

from stream_app.backtest import FleetSettings, backtest, fleet_from_frames
from stream_app.demo.simulate import simulate_fleet
from stream_app.errors import SettingError
from stream_app.methods.calibration import Calibrated
from stream_app.methods.catalog import find_method
from stream_app.methods.conformal.cqr import cqr

TABLES = simulate_fleet(sites=3, days=7, every_hours=24, wind_share=1)
SETTINGS = FleetSettings(samples=256, min_history=50, zones=False)


def run(methods=("copula+cqr",), **options):
    fleet = fleet_from_frames(**vars(TABLES))
    return backtest(fleet, methods=methods, settings=SETTINGS, **options).intervals


def assert_is_cqr(intervals, name):
    own, ours = (
        intervals[intervals["method"] == method].drop(columns="method").reset_index(drop=True)
        for method in (name, "copula+cqr")
    )
    assert (own["status"] == "calibrated").any()
    pd.testing.assert_frame_equal(own, ours)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An installed package that offers two calibrators, one of them broken."""
    (info := tmp_path / "theirs-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[fleetband.calibrators]\n"
        "theirs = stream_app.methods.conformal.cqr:cqr\nbroken = no_such_module:calibrate\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    find_method.cache_clear()


def test_a_function_gets_what_a_built_in_calibrator_gets():
    assert_is_cqr(run(calibrators={"mine": cqr}), "mine")


def test_an_object_gets_its_notes_back_beside_their_hours():
    class Noting:
        note_width, checked = 1, 0

        def calibrate(self, history, targets):
            noted = np.isfinite(history.notes[:, 0])
            assert (history.notes[noted, 0] == history.hours[noted]).all()
            self.checked += noted.sum()
            return Calibrated(targets.curves, np.ones(len(targets.hours)), targets.hours[:, None])

    run(calibrators={"mine": (mine := Noting())})
    assert mine.checked > 0


def test_a_package_offers_a_calibrator_by_its_entry_point(package):
    assert_is_cqr(run(["copula+cqr", "theirs"]), "theirs")
    with pytest.raises(SettingError, match=r"'broken' cannot be loaded.*no_such_module"):
        run(["broken"])
    with pytest.raises(SettingError, match=r"unknown method 'their'.*adaptive, broken, theirs"):
        run(["their"])


@pytest.mark.parametrize(
    ("calibrators", "said"),
    [
        ({"adaptive": cqr}, "built-in"),
        ({"mine": 5}, "has no calibrate"),
        ({"mine": lambda history, targets: None}, "finite quantiles"),
        ({"mine": lambda _, t: Calibrated(t.curves * np.nan, t.leads, t.leads)}, "finite"),
    ],
)
def test_a_faulty_calibrator_is_named(calibrators, said):
    with pytest.raises(SettingError, match=said):
        run(calibrators=calibrators)
