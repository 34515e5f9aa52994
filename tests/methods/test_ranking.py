import numpy as np
import pytest

from stream_app.methods.ranking import least_in_rows, sort_rows
from stream_app.methods.similarity import GRIDS, squared_distances


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [1, 2, 256, 257])
def test_rows_sort_as_numpy_sorts_them(dtype, count):
    values = np.random.default_rng(count).integers(-50, 50, (3, count)).astype(dtype) / 8
    ordered, positions = sort_rows(values)
    assert (ordered == np.sort(values)).all()
    assert (np.take_along_axis(values, positions, axis=1) == ordered).all()
    assert (np.sort(positions) == np.arange(count)).all()


def test_the_least_values_are_found_and_ties_go_to_the_first():
    values = np.random.default_rng(0).integers(0, 100, (4, 26_400)).astype(np.float32)
    assert (least_in_rows(values, 300) == np.argsort(values, kind="stable")[:, :300]).all()


@pytest.mark.parametrize(("dtype", "grid"), GRIDS.items())
def test_distances_are_exact_so_the_order_of_summing_cannot_matter(dtype, grid):
    contexts = np.random.default_rng(1).uniform(0, 2, (10, 500)).astype(dtype)
    contexts[0] *= -5.5  # the age of an hour in the longest window
    found, rounded = squared_distances(contexts, 470), np.rint(contexts * grid) / grid
    assert (found == ((rounded.T[470:, :, None] - rounded[:, :470]) ** 2).sum(axis=1)).all()
