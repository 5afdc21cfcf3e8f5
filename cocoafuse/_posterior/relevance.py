"""One regression that learns which columns matter, to shape the priors of a stack's members."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from cocoafuse._support.arrays import Array

_POOLING = 0.5  # the weight of all the slopes in each one's prior variance
_ROUNDS = 30


class Regression(NamedTuple):
    """The normal posterior of the slopes, given their prior variances and the noise."""

    slopes: Array
    covariance: Array
    noise: float


def varying(columns: Array) -> np.ndarray:
    """Say which columns have slopes."""
    return np.ptp(columns, axis=0) > 0


def regress(x: Array, y: Array) -> Regression:
    """Fit standardised columns and an intercept, with a prior variance for each slope.

    The variances follow MacKay's updates for automatic relevance determination, but each is
    drawn towards their common value, so that no column is dropped altogether.
    """
    x, y = x - x.mean(axis=0), y - y.mean()
    gram, penalties = x.T @ x, np.ones(x.shape[1])
    for _ in range(_ROUNDS):
        inverse = np.linalg.inv(gram + np.diag(penalties))
        slopes, learnt = inverse @ (x.T @ y), 1 - penalties * np.diag(inverse)
        variance = max(np.sum((y - x @ slopes) ** 2) / max(len(y) - 1 - learnt.sum(), 1), 1e-6)
        common = (slopes @ slopes + 0.01) / (learnt.sum() + 1)
        penalties = variance * (learnt + _POOLING) / (slopes**2 + _POOLING * common)
    return Regression(slopes, variance * inverse, float(np.sqrt(variance)))


def regress_ranks(x: Array, y: Array) -> Regression:
    """Regress the normal scores of ``y``, on which skew and outliers have no hold."""
    return regress(x, special.ndtri((pd.Series(y).rank().to_numpy() - 0.5) / len(y)))


def relevance(columns: Array, y: Array) -> Array:
    """Return how large each column's slope may be: 1 on average, and 1 for a constant."""
    found, varies = np.ones(columns.shape[1]), varying(columns)
    if varies.any():
        slopes, covariance, _ = regress_ranks(columns[:, varies], y)
        sizes = (np.abs(slopes) + np.sqrt(np.diag(covariance))) ** 0.75
        found[varies] = sizes / sizes.mean()
    return found
