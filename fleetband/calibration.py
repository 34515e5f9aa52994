"""Fit, predict and update with any calibrator, on the forecast of one fleet."""

from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from fleetband import inputs
from fleetband.inputs import Levels, Values
from fleetband.record import Logbook
from stream_app.errors import InputError, SettingError
from stream_app.methods import adaptive, conformal
from stream_app.methods.arrays import Floats, Integers, Mask
from stream_app.methods.calibration import Calibrator
from stream_app.methods.conformal.cacp import VALIDATION_HOURS
from stream_app.methods.context import HOURS_PER_DAY, LAG_DAYS, daylight_position, describe_run
from stream_app.methods.levels import LEVELS, MEDIAN, nest
from stream_app.methods.scores import DARK_SHARE


class Calibration:
    """Corrects a forecast's quantiles with the errors that it has made so far.

    A forecast is a frame with a column for each quantile, or an array (hours, levels). Rows without
    times are consecutive hours that follow the last ones given an actual. A result is a frame with
    the forecast's index, and a column for each of `LEVELS`.

    Args:
        capacity: The fleet's, in the unit of the forecast and the actuals.
        calibrator: Your own. `CQR`, `CACP` and `Adaptive` bring theirs.
        lead_hours: Every 24 hours of a forecast are one run, issued this long before its first
            hour. A run uses only the actuals of hours that had ended by then.
        window_days: How far back from the latest actual to learn.
        min_history: The fewest hours with output to calibrate on.
    """

    _built_in: Calibrator | None = None
    _uses_context = True
    _replayed_hours: float = np.inf
    """How many of the latest hours `fit` must predict, for the calibrator to learn from that."""

    def __init__(
        self,
        capacity: float,
        calibrator: Calibrator | None = None,
        *,
        lead_hours: int = 12,
        window_days: int = 365,
        min_history: int = 100,
    ) -> None:
        chosen = self._built_in or calibrator
        if not isinstance(chosen, Calibrator) or (self._built_in and calibrator):
            raise SettingError("give Calibration a Calibrator, and CQR, CACP or Adaptive none")
        if inputs.capacities(capacity).ndim:
            raise SettingError("capacity is one number: that of the whole fleet")
        limits = ("lead_hours", lead_hours, 0), ("window_days", window_days, 1)
        for name, value, least in (*limits, ("min_history", min_history, 1)):
            if not isinstance(value, int | np.integer) or value < least:
                raise SettingError(f"{name} must be a whole number from {least}, not {value!r}")
        self._calibrator, self._capacity, self._lead = chosen, float(capacity), lead_hours
        self._window, self._min_history = window_days * HOURS_PER_DAY, min_history
        self._record: Logbook | None = None
        self._has_times = False
        self._next_hour, self._predicted = 0, np.empty(0, int)

    def fit(self, forecast: Values, actual: Values, *, levels: Levels = None) -> Self:
        """Start anew from past forecasts and their actuals. Both may have gaps."""
        self._start(forecast, actual, levels, self._replayed_hours)
        return self

    def fit_predict(
        self, forecast: Values, actual: Values, *, levels: Levels = None
    ) -> pd.DataFrame:
        """As `fit`, and return what each run would have got. That is NaN before `min_history`."""
        return self._frame(self._start(forecast, actual, levels, np.inf), forecast)

    def predict(self, forecast: Values, *, levels: Levels = None) -> pd.DataFrame:
        """The calibrated quantiles. A row with under two quantiles stays NaN."""
        held = self._fitted(forecast)
        new = self._rows(forecast, levels, self._next_hour)
        issued = int(new.hours[0]) - self._lead
        if (known := len(held.learnable(issued, self._window))) < self._min_history:
            raise InputError(
                f"calibration needs {self._min_history} hours with output, and {known} were known "
                f"{self._lead} hours before the forecast's first"
            )
        again = np.isin(held.hours, new.hours)
        new.outcomes[np.searchsorted(new.hours, held.hours[again])] = held.outcomes[again]
        record = held.merged(new)
        curves = self._play(record, new.hours, np.inf)
        self._record, self._predicted = record, new.hours
        return self._frame(curves, forecast)

    def update(self, actual: Values) -> Self:
        """Learn the actuals of predicted hours: by time, or for each row of the last prediction.

        An actual for an hour that has one already corrects it.
        """
        record, times = self._fitted(None), inputs.times_of(actual)
        if times is not None and not self._has_times:
            times = None
        hours = self._predicted if times is None else inputs.hours_of(times)
        outcomes = self._outcomes(None, actual, len(hours))
        wanted = np.isin(hours, record.hours)
        if not wanted.any():
            raise InputError("none of these actuals is for an hour that was predicted")
        wanted &= np.isfinite(outcomes)
        record.outcomes[np.searchsorted(record.hours, hours[wanted])] = outcomes[wanted]
        self._next_hour = int(hours[-1]) + 1
        if wanted.any():
            kept = max(self._window, LAG_DAYS * HOURS_PER_DAY) + self._lead + HOURS_PER_DAY
            self._record = record.since(int(hours[wanted][-1]) - kept)
        return self

    def _start(self, forecast: Values, actual: Values, levels: Levels, replayed: float) -> Floats:
        record = self._rows(forecast, levels, 0)
        record.outcomes[:] = self._outcomes(forecast, actual, len(record.hours))
        curves = self._play(record, record.hours, replayed)
        self._record, self._has_times = record, inputs.times_of(forecast) is not None
        self._next_hour, self._predicted = int(record.hours[-1]) + 1, record.hours[:0]
        return curves

    def _fitted(self, forecast: Values | None) -> Logbook:
        if self._record is None:
            raise InputError("call fit first")
        if forecast is not None and self._has_times != (inputs.times_of(forecast) is not None):
            raise InputError("give times to both fit and predict, or to neither")
        return self._record

    def _rows(self, forecast: Values, levels: Levels, first_hour: int) -> Logbook:
        given, quantiles = inputs.read_curves(forecast, levels)
        times = inputs.times_of(forecast)
        hours = first_hour + np.arange(len(quantiles)) if times is None else inputs.hours_of(times)
        curves = inputs.at_levels(given, quantiles, LEVELS) / self._capacity
        inputs.check_unit(curves[:, MEDIAN], "the forecasts")
        leads = self._lead + (hours - hours[0]) % HOURS_PER_DAY
        return Logbook.blank(hours, leads + 0.0, curves.clip(0, 1), self._calibrator.note_width)

    def _outcomes(self, forecast: Values | None, actual: Values, count: int) -> Floats:
        shares = inputs.actuals_for(forecast, actual, count) / self._capacity
        inputs.check_unit(shares, "the actuals")
        return np.maximum(shares, 0)

    def _play(self, record: Logbook, hours: Integers, replayed: float) -> Floats:
        """Describe these hours of the record run by run, and calibrate the latest `replayed`."""
        rows = np.searchsorted(record.hours, hours)
        curves = np.full((len(rows), len(LEVELS)), np.nan)
        if not (replayed or self._uses_context):
            return curves
        usable = np.flatnonzero(np.isfinite(record.curves[rows, MEDIAN]))
        issued = (hours - record.leads[rows].astype(int))[usable]
        if not self._uses_context:  # then all runs after the latest actual are calibrated alike
            latest = record.hours[np.isfinite(record.outcomes)].max(initial=record.hours[0])
            issued = np.minimum(issued, latest + 1)
        for first, end in pairwise([*np.unique(issued, return_index=True)[1], len(issued)]):
            run, now = rows[usable[first:end]], int(issued[first])
            recent, latest_error = record.recent(now)
            if self._uses_context:
                starts, point = record.hours[run], record.curves[run, MEDIAN]
                solar_day = daylight_position(starts, point)
                record.context[run] = describe_run(
                    starts, point, solar_day, recent, now, latest_error
                )
            if hours[-1] - record.hours[run[-1]] < replayed:
                dark = _dark_lately(recent, record.hours[run] - now)
                curves[usable[first:end]] = self._calibrate(record, run, now, dark)
        return curves

    def _calibrate(self, record: Logbook, run: Integers, issued: int, dark: Mask) -> Floats:
        known, curves = record.learnable(issued, self._window), record.curves[run]
        if len(known) < self._min_history:
            return np.full_like(curves, np.nan)
        zero = curves[:, MEDIAN] <= DARK_SHARE
        chosen = ~(zero & dark)
        if len(rows := run[chosen]):
            found = self._calibrator.calibrate(record.history(known), record.targets(rows))
            if found.curves.shape != curves[chosen].shape or not np.isfinite(found.curves).all():
                raise InputError("the calibrator must give finite curves, (targets, LEVELS)")
            curves[chosen] = nest(found.curves)
            # An hour forecast at zero is learned from only if it produced, so the calibrator
            # assumes that it will. That is cautious above the median, and reckless below.
            curves[zero, : MEDIAN + 1] = 0
            record.published[rows], record.notes[rows] = curves[chosen], found.notes
        return curves

    def _frame(self, curves: Floats, forecast: Values) -> pd.DataFrame:
        index = forecast.index if isinstance(forecast, pd.DataFrame) else None
        return pd.DataFrame(curves * self._capacity, index, LEVELS)


def _dark_lately(recent: Floats, leads: Integers) -> Mask:
    """Whether this hour of day was known to give nothing on the last days."""
    days = recent.reshape(LAG_DAYS, HOURS_PER_DAY)
    dark: Mask = np.fmax.reduce(days)[leads % HOURS_PER_DAY] <= DARK_SHARE
    return dark


class CQR(Calibration):
    """Conformalized quantile regression: one correction for each coverage."""

    _built_in, _uses_context, _replayed_hours = conformal.CQR, False, 0


class CACP(Calibration):
    """Context-aware conformal prediction: as `CQR`, with more weight on similar hours."""

    _built_in, _replayed_hours = conformal.CACP, 2 * VALIDATION_HOURS


class Adaptive(Calibration):
    """The default method: analogues, a local regression, and feedback from its own misses."""

    _built_in = adaptive.ADAPTIVE
