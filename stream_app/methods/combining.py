"""Weights for several providers' forecasts of one site, from the errors that they have made."""

import numpy as np

from stream_app.methods.arrays import Floats

PRIOR_HOURS = 12
PRIOR_CORRELATION = 0.7
"""Until their errors say otherwise, providers are equally good and err much alike."""
MOST_CORRELATION = 0.85
"""Above this, a small difference in skill would take all the weight."""
BROKEN_RATIO = 2.25
"""A provider whose mean squared error is this many times the best one's gets no weight."""
LEAST_EIGENVALUE = 0.1
"""Of the providers' correlation matrix, so that solving it does not magnify noise."""


def provider_weights(products: Floats, hours: Floats) -> Floats:
    """The weights (..., P) whose mean has the least squared error (Bates and Granger, 1969).

    None is negative. A bias counts as error, since the products are not centred.

    Args:
        products: (..., P, P) sums of the products of two providers' errors.
        hours: (..., P, P) how many went into each sum.
    """
    identity = np.eye(products.shape[-1])
    usual = np.einsum("...ii->...", products) / (np.einsum("...ii->...", hours) + 1e-9) + 1e-12
    prior = usual[..., None, None] * (PRIOR_CORRELATION + (1 - PRIOR_CORRELATION) * identity)
    moments = (products + PRIOR_HOURS * prior) / (hours + PRIOR_HOURS)
    squared = np.einsum("...ii->...i", moments)
    scale = np.sqrt(squared[..., :, None] * squared[..., None, :])
    working = squared < BROKEN_RATIO * squared.min(axis=-1, keepdims=True)
    correlation = np.clip(moments / scale, 0, MOST_CORRELATION) * (1 - identity)
    correlation *= working[..., :, None] & working[..., None, :]
    # Pairs rest on different hours, so the matrix may need a little more on its diagonal.
    least = np.linalg.eigvalsh(correlation + identity)[..., :1, None]
    moments = scale * (correlation + identity * (1 + np.maximum(LEAST_EIGENVALUE - least, 0)))
    weights = np.maximum(np.linalg.solve(moments, working[..., None].astype(float))[..., 0], 0)
    found: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return found
