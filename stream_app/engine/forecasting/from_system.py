"""The picture from a provider's forecast for the whole fleet. It has no fallback."""

from collections.abc import Iterator

import numpy as np

from stream_app.engine.forecasting.forecaster import Forecaster, Key, Sums
from stream_app.engine.forecasting.picture import RawPicture
from stream_app.engine.inputs.rows import Form
from stream_app.engine.inputs.sites import Layout
from stream_app.messages.events import FLEET
from stream_app.methods.arrays import Integers


class SystemForecaster(Forecaster):
    def _work_out(
        self, sums: Sums, layout: Layout, steps: Integers, leads: Integers, as_of: int
    ) -> Iterator[tuple[Key, RawPicture]]:
        """Several providers count alike. A target without quantiles is left out."""
        columns = np.arange(self._book.width)
        given = self._book.labels(steps, columns)[0] == Form.QUANTILES
        if sums and (kept := given.any(axis=0)).any():
            weights = given[:, kept] / given[:, kept].sum(axis=0)
            total = (self._book.values(steps[kept], columns) * weights[:, :, None]).sum(axis=0)
            raw = self._raw_picture(layout, layout.nodes()[FLEET], steps[kept], leads[kept], total)
            yield (FLEET, min(sums)), raw
