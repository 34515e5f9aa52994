import numpy as np
import pandas as pd
import pytest

from stream_app.demo.simulate import Drift, Dropout, Failure, simulate_fleet
from stream_app.errors import SettingError


@pytest.fixture(scope="module")
def scored():
    fleet = simulate_fleet(sites=8, days=200, every_hours=11, wind_share=1)
    rows = fleet.forecasts.merge(fleet.actuals).merge(fleet.sites)
    return rows.assign(
        lead=(rows.start - rows.issued_at) // pd.Timedelta(hours=1),
        error=(rows.q50 - rows.power_mw) / rows.capacity_mw,
    )


def test_the_seed_decides_the_fleet_and_it_survives_writing(tmp_path):
    simulate_fleet(days=1).write(tmp_path)
    for name, table in vars(simulate_fleet(days=1)).items():
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / f"{name}.parquet"), table)
    assert not simulate_fleet(days=1, seed=1).actuals.equals(simulate_fleet(days=1).actuals)


def test_runs_follow_the_schedule_and_every_forecast_hour_has_an_actual():
    fleet = simulate_fleet(sites=3, days=2, every_hours=12, first_lead=6, horizons=4)
    rows = fleet.forecasts.merge(fleet.actuals)
    assert len(rows) == len(fleet.forecasts) == 4 * 3 * 4
    assert rows.issued_at.min() == pd.Timestamp("2025-05-01", tz="UTC")
    assert set((rows.start - rows.issued_at) // pd.Timedelta(hours=1)) == {6, 7, 8, 9}


@pytest.mark.parametrize(("all_levels", "counts"), [(False, {3, 9, 19, 99}), (True, {99})])
def test_quantiles_rise_within_capacity(all_levels, counts):
    fleet = simulate_fleet(days=1, wind_share=0.5, all_levels=all_levels)
    rows = fleet.forecasts.merge(fleet.sites)
    shares = rows.filter(regex=r"^q\d").div(rows.capacity_mw, axis=0)
    assert set(shares.count(axis=1)) == counts
    assert shares.equals(shares.cummax(axis=1))
    assert 0 <= shares.min(axis=None) < shares.max(axis=None) <= 1


def test_solar_follows_the_sun():
    actuals = simulate_fleet(days=20, every_hours=24).actuals
    by_hour = actuals.groupby(actuals.start.dt.hour).power_mw.mean()
    assert (by_hour.loc[3:10] == 0).all()
    from_noon = (by_hour.index + 0.5 - 18.6 + 12) % 24 - 12  # noon at 100° W is 18:36 UTC in May
    assert np.average(from_noon, weights=by_hour) == pytest.approx(0, abs=0.4)


def test_providers_are_wrong_in_their_own_ways(scored):
    covered = scored.power_mw.between(scored.q10, scored.q90).groupby(scored.provider).mean()
    assert covered["narrow"] == pytest.approx(0.52, abs=0.04)  # 2Φ(0.55 × 1.28) − 1
    assert covered["wide"] == pytest.approx(0.90, abs=0.04)  # 2Φ(1.3 × 1.28) − 1
    too_high = (scored.error > 0).groupby(scored.provider).mean()
    assert too_high["biased"] == pytest.approx(0.73, abs=0.05)  # Φ(0.6)


def test_errors_grow_with_lead_and_are_shared_between_sites_and_runs(scored):
    size = scored.groupby("lead").error.std()
    assert size[24] > 1.3 * size[1]
    by_site = scored.pivot(index=["issued_at", "start"], columns="site_id", values="error")
    assert np.median(by_site.corr()) > 0.15
    by_lead = scored.pivot(index=["site_id", "start"], columns="lead", values="error")
    assert by_lead[6].corr(by_lead[17]) > 0.6


def test_a_drift_changes_one_provider_from_its_day_on():
    calm = simulate_fleet(sites=4, days=2, wind_share=1).forecasts
    drifts = [Drift("narrow", day=1, spread=0.5), Drift("wide", day=1, bias=1)]
    rows = simulate_fleet(sites=4, days=2, wind_share=1, incidents=drifts).forecasts
    late = rows.issued_at >= "2025-05-02"
    narrowed, shifted = late & (rows.site_id == "site-01"), late & (rows.site_id == "site-04")
    ratio = (rows.q90 - rows.q10) / (calm.q90 - calm.q10)
    assert ratio[narrowed].median() == pytest.approx(0.5, abs=0.05)
    assert (rows.q50 - calm.q50)[shifted].median() > 1
    assert rows[~narrowed & ~shifted].equals(calm[~narrowed & ~shifted])


def test_a_dropout_removes_only_the_feeds_it_names():
    gaps = [Dropout("site-01", 1, 1.5, actuals=False), Dropout("site-02", 0, 1, forecasts=False)]
    fleet = simulate_fleet(sites=2, days=2, horizons=1, first_lead=0, incidents=gaps)
    assert fleet.forecasts.site_id.value_counts().to_dict() == {"site-01": 36, "site-02": 48}
    assert fleet.actuals.site_id.value_counts().to_dict() == {"site-01": 48, "site-02": 24}


def test_points_a_second_provider_and_a_failure_change_only_what_they_name():
    shape = {"sites": 3, "days": 100, "every_hours": 24, "wind_share": 1}
    plain = simulate_fleet(**shape)
    fleet = simulate_fleet(
        **shape,
        points_only=["site-02"],
        two_providers=["site-01"],
        incidents=[Failure("site-03", 1, 2)],
    )
    own = fleet.forecasts.query("provider != 'second'").reset_index(drop=True)
    assert own.q50.fillna(own.point_mw).equals(plain.forecasts.q50)
    assert own.q50.isna().equals(own.site_id == "site-02")
    failed = fleet.actuals[fleet.actuals.power_mw != plain.actuals.power_mw]
    assert set(zip(failed.site_id, failed.start.dt.day, failed.power_mw, strict=True)) == {
        ("site-03", 2, 0)
    }
    rows = fleet.forecasts.query("site_id == 'site-01'").merge(fleet.actuals)
    errors = rows.assign(e=rows.q50 - rows.power_mw).pivot(
        index="start", columns="provider", values="e"
    )
    assert 0.3 < errors.corr().iloc[0, 1] < 0.7
    assert errors.second.std() == pytest.approx(errors.narrow.std(), rel=0.15)


@pytest.mark.parametrize(
    "wrong",
    [
        {"sites": 0},
        {"wind_share": 2},
        {"incidents": [Drift("x", 1)]},
        {"first_lead": -1},
        {"points_only": ["x"]},
    ],
)
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(SettingError):
        simulate_fleet(**wrong)
