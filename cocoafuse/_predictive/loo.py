"""Leave-one-out scores from one fit's draws, by ArviZ's Pareto-smoothed importance sampling."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cocoafuse._algebra.normals import log_sum_exp
from cocoafuse._errors import warn
from cocoafuse._predictive.distribution import Distribution, Rows
from cocoafuse._predictive.metrics import mean_se
from cocoafuse._support import arviz_compat
from cocoafuse._support.arrays import Array, chunks
from cocoafuse._support.arviz_compat import PARETO_K_LIMIT

# Smoothing tames large importance ratios, and takes most of the time. In a long table most rows
# have none above twice their mean, and it would move their scores by less than 0.001.
_EVEN = 2.0
_LONG_TABLE = 1000
_ROUGHLY_EVEN = 5.0  # the same limit, for scores that only set a stack's weights


@dataclass(frozen=True, repr=False, eq=False)
class Loo:
    """A leave-one-out estimate of the log score on new rows; returned by :meth:`Fit.loo`.

    Attributes
    ----------
    pointwise : ndarray, shape (rows,)
        Each training row's log density under the fit without it.
    pareto_k : ndarray, shape (rows,)
        Above 0.7, that row's estimate is unreliable.
    response : str
        The scale of the densities: the left side of the formula.
    """

    pointwise: Array
    pareto_k: Array
    response: str
    _observed: Array = field(kw_only=True)
    # The rows that needed no smoothing, and how to get their Pareto k if it is asked for.
    _pending: tuple[Rows, Callable[[Rows], Array]] | None = field(kw_only=True, default=None)

    def __getattribute__(self, name: str) -> Any:
        state = object.__getattribute__(self, "__dict__")
        if name == "pareto_k" and state.get("_pending"):
            rows, smooth = state["_pending"]
            state["pareto_k"][rows], state["_pending"] = smooth(rows)[1], None
        return object.__getattribute__(self, name)

    @property
    def _high_k(self) -> Array:
        """The values of Pareto k above the limit, among the rows that needed smoothing."""
        known = vars(self)["pareto_k"]
        return known[known > PARETO_K_LIMIT]

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over rows; higher is better."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """The standard error of ``elpd``."""
        return mean_se(self.pointwise) * len(self.pointwise)

    def difference(self, other: Loo) -> tuple[float, float]:
        """Return this ``elpd`` less ``other``'s, and the paired standard error.

        Raises
        ------
        ValueError
            If the two are on different scales or rows, where the difference means nothing.
        """
        if "".join(self.response.split()) != "".join(other.response.split()):
            raise ValueError(
                f"One fit is on the scale of {self.response} and the other of {other.response}, "
                "so their log scores cannot be compared. Give both the same left side."
            )
        if not np.array_equal(self._observed, other._observed):
            raise ValueError(
                f"The fits saw different rows or units ({len(self._observed):,} and "
                f"{len(other._observed):,} rows), so their log scores cannot be compared. "
                "Drop incomplete rows first, and fit both to the same table."
            )
        gaps = self.pointwise - other.pointwise
        return float(gaps.sum()), mean_se(gaps) * len(gaps)

    def __repr__(self) -> str:
        high = len(self._high_k)
        return (
            f"LOO on the scale of {self.response}: elpd {self.elpd:.1f} ± {self.se:.1f}; "
            f"{high} of {len(self.pointwise):,} rows have Pareto k above {PARETO_K_LIMIT}"
        )


def smoothed_scores(predicted: Distribution, y: Array, efficiency: float, rows: Rows) -> Array:
    """Return these rows' scores and Pareto k, (2, rows)."""
    found = np.empty((2, len(rows)))
    for at in chunks(len(rows), predicted._width * predicted._draws):
        log_likelihood = predicted._log_likelihood(rows[at], y[rows[at]])
        log_weights, k = arviz_compat.smooth(-log_likelihood, efficiency)
        k[np.ptp(log_likelihood, axis=1) <= 1e-9] = 0.0  # equal ratios have no tail, and need none
        found[:, at] = log_sum_exp(log_weights + log_likelihood, axis=1), k
    return found


def rough_scores(predicted: Distribution, y: Array, rows: Rows) -> Array:
    """Return these rows' scores, with smoothing only where a ratio is far above the mean."""
    found = np.empty(len(rows))
    for at in chunks(len(rows), predicted._width * predicted._draws):
        log_ratios = -predicted._log_likelihood(rows[at], y[rows[at]])
        log_weights = log_ratios - log_sum_exp(log_ratios, axis=1)[:, None]
        uneven = ~(log_weights.max(axis=1) < np.log(_ROUGHLY_EVEN / predicted._draws))
        if uneven.any():
            log_weights[uneven] = arviz_compat.smooth(log_ratios[uneven])[0]
        found[at] = log_sum_exp(log_weights - log_ratios, axis=1)
    return found


def _unsmoothed(predicted: Distribution, rows: Rows, y: Array) -> Array:
    """Return the scores by plain importance sampling, or NaN where the ratios are uneven."""
    likelihoods = predicted._likelihoods(rows, y)
    with np.errstate(all="ignore"):
        mean_ratio = np.reciprocal(likelihoods).mean(axis=1)
        even = likelihoods.min(axis=1) * mean_ratio * _EVEN > 1
        return np.where(even & np.isfinite(mean_ratio), -np.log(mean_ratio), np.nan)


def psis_loo(predicted: Distribution, y: Array, response: str, draws: Array) -> Loo:
    """Estimate LOO from the training rows' distribution and the (chains, draws, parameters)."""
    efficiency = arviz_compat.relative_efficiency(draws)
    smooth = functools.partial(smoothed_scores, predicted, y, efficiency)
    pointwise, pareto_k = np.full(len(y), np.nan), np.zeros(len(y))
    if len(y) > _LONG_TABLE and efficiency * draws[..., 0].size > 400:
        pointwise = predicted._by_rows(functools.partial(_unsmoothed, predicted), None, y)
    uneven, even = np.flatnonzero(np.isnan(pointwise)), np.flatnonzero(~np.isnan(pointwise))
    pointwise[uneven], pareto_k[uneven] = smooth(uneven)
    return Loo(
        pointwise, pareto_k, response, _observed=y, _pending=(even, smooth) if len(even) else None
    )


def warn_of_pareto_k(loo: Loo) -> None:
    if len(high := loo._high_k):
        warn(
            f"{len(high)} of {len(loo.pointwise):,} rows have Pareto k above {PARETO_K_LIMIT} "
            f"(worst {high.max():.2f}): the fit leans on them, and LOO may be too optimistic. "
            "Look at those rows (loo.pareto_k), try fewer experts, or score on held-out data."
        )
