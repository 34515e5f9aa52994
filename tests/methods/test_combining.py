import numpy as np
import pytest

from stream_app.methods.combining import provider_weights


def weights(deviations, correlation, hours=1e6):
    among = correlation + (1 - correlation) * np.eye(len(deviations))
    products = hours * among * np.outer(deviations, deviations)
    return provider_weights(products, np.full(among.shape, hours))


@pytest.mark.parametrize("correlation", [0, 0.3, 0.6])
def test_two_providers_get_the_weights_of_the_textbook(correlation):
    a, b = 1.0, 1.2
    first = (b**2 - correlation * a * b) / (a**2 + b**2 - 2 * correlation * a * b)
    assert weights([a, b], correlation) == pytest.approx([first, 1 - first], abs=1e-4)


def test_a_broken_provider_gets_nothing_and_the_others_share_all():
    assert weights([1, 1, 1.6], 0.2) == pytest.approx([0.5, 0.5, 0])


def test_without_history_or_without_errors_all_weigh_alike():
    assert weights([1, 2, 3], 0, hours=0) == pytest.approx([1 / 3] * 3)
    assert weights([0, 0], 0) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("seed", range(5))
def test_weights_are_shares_even_where_the_providers_have_few_hours_in_common(seed):
    rng = np.random.default_rng(seed)
    seen = rng.random((200, 4, 60)) < rng.random((200, 4, 1))
    errors = seen * (rng.normal(size=(200, 1, 60)) + 0.2 * rng.normal(size=seen.shape))
    found = provider_weights(errors @ errors.mT, seen.astype(float) @ seen.mT)
    assert (found >= 0).all() and found.sum(axis=1) == pytest.approx(1)
