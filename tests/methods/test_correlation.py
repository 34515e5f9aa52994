import numpy as np
import pytest

from stream_app.methods.correlation import (
    PRIOR_CORRELATION,
    correlation_of_totals,
    fill_gaps,
    standardise,
)


def scores(correlation, sites=6, hours=3000):
    white = np.random.default_rng(7).standard_normal((sites + 1, hours))
    return np.sqrt(correlation) * white[0] + np.sqrt(1 - correlation) * white[1:]


def filled(table):
    nowhere = np.full(len(table), np.nan)
    return fill_gaps(standardise(table), np.zeros(len(table), int), nowhere, nowhere)


@pytest.mark.parametrize("correlation", [0.1, 0.7])
def test_newcomers_are_as_correlated_as_the_sites_before_them(correlation):
    table = scores(correlation)
    table[4:] = np.nan
    found = filled(table)
    assert np.array_equal(found[:4], standardise(table)[:4])
    assert np.corrcoef(found)[4:, :4] == pytest.approx(correlation, abs=0.05)
    assert np.corrcoef(found)[4, 5] == pytest.approx(correlation, abs=0.05)


def test_a_newcomers_own_hours_outweigh_what_is_typical():
    table = scores(0.7)
    table[5] = np.random.default_rng(1).standard_normal(3000)
    table[5, :2000] = np.nan
    assert np.corrcoef(filled(table))[5, :5] == pytest.approx(0.05, abs=0.08)


def test_a_fleet_without_history_is_not_taken_as_independent():
    found = np.corrcoef(filled(np.full((5, 10), np.nan)))
    assert found[np.triu_indices(5, 1)] == pytest.approx(PRIOR_CORRELATION, abs=0.05)


@pytest.mark.parametrize("correlation", [0.1, 0.7])
def test_a_total_alone_reveals_the_correlation(correlation):
    means = scores(correlation).mean(axis=0)
    assert correlation_of_totals(means, np.array([1 / 6])) == pytest.approx(correlation, abs=0.04)
