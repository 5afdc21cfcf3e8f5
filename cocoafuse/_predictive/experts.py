"""What a model of experts predicts. Large jobs use the compiled sums, if they are installed."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from cocoafuse._algebra.normals import PEAK, Components, bell, log_sum_exp
from cocoafuse._posterior.build import Posterior, matrices
from cocoafuse._posterior.experts import Experts
from cocoafuse._posterior.problem import Matrices
from cocoafuse._predictive.distribution import Distribution, Rows
from cocoafuse._predictive.lognormal import LogScale
from cocoafuse._support.arrays import Array

WORTH_COMPILING = 3_000_000  # rows x draws x experts that repay loading numba
_KERNEL_ROWS = 512  # as a width for _by_rows: 128 rows at a time


@functools.cache
def _kernels() -> Any:
    try:
        return importlib.import_module("cocoafuse._engines.fast.prediction")
    except ImportError:
        return None


class Predictive(Distribution):
    """What a model of experts predicts for each row; returned by :meth:`Fit.predict`."""

    def __init__(
        self, experts: Experts, x: Matrices, log: LogScale | None = None, large: bool = False
    ) -> None:
        super().__init__(len(x), experts.draws, experts.count, log)
        self._experts, self._x = experts, x
        self._large = large or len(x) * experts.draws * experts.count > WORTH_COMPILING

    def weights(self) -> Array:
        """Return the mean gate probability of each expert, (rows, experts)."""
        return self._posterior_mean(self._experts.weights)

    def beta(self) -> Array:
        """Return the mean of the behaviour gate, (rows,): 1 mixes and 0 blends."""
        return self._posterior_mean(self._experts.beta)

    def expert_means(self) -> Array:
        """Return each expert's own mean, before any fusing, (rows, experts)."""
        if (log := self._log) is None:
            return self._posterior_mean(self._experts.means)
        sds = np.sqrt(self._experts.variances)

        def own(x: Matrices) -> Array:
            means = self._experts.means(x)
            typical = np.median(means + 8 * sds, axis=-1, keepdims=True)
            return log.powers(means, sds, np.maximum(typical, log.top), 1)

        return self._posterior_mean(own)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sums"}

    def _posterior_mean(self, quantity: Callable[[Matrices], Any]) -> Array:
        return self._by_rows(lambda at: quantity(self._x.take(at)).mean(axis=-1).T).T

    def _responsibilities(self, y: Array, seen: bool) -> Array:
        def work(at: Rows, observed: Array) -> Array:
            joint = self._experts.log_joint(self._x.take(at), observed)
            if seen:  # the draws have already been conditioned on this row
                joint = joint - log_sum_exp(joint, axis=1)[:, None]
            joint = log_sum_exp(joint, axis=2)
            return np.exp(joint - log_sum_exp(joint, axis=1)[:, None]).T

        return self._by_rows(work, None, self._fitted(y)).T

    def _components(self, rows: Any) -> Components:
        return self._experts.components(self._x.take(rows))

    def _parts(self, rows: Rows) -> tuple[Array, Array, Array]:
        return self._experts.normals(self._x.take(rows))

    def _select(self, draws: np.ndarray) -> Predictive:
        return Predictive(self._experts.select(draws), self._x, self._log, self._large)

    def _draw_means(self, rows: Rows) -> Array:
        return super()._draw_means(rows) if self._log else self._experts.mean(self._x.take(rows))

    @functools.cached_property
    def _sums(self) -> Any:
        return _kernels().Sums(self._experts) if self._large and _kernels() else None

    def _compiled(self, method: Callable[..., Array], rows: Rows, *tables: Array) -> Array:
        def work(at: Rows, *pieces: Array) -> Array:
            return method(self._x.take(at), *pieces)

        return self._by_rows(work, rows, *tables, width=_KERNEL_ROWS)

    def _moments(self, rows: Rows) -> Array:
        return self._compiled(self._sums.moments, rows) if self._sums else super()._moments(rows)

    def _series(self, rows: Rows, y: Array, sign: Array) -> Array:
        if self._sums:
            return self._compiled(self._sums.series, rows, y, sign)
        return super()._series(rows, y, sign)

    def _cdf(self, rows: Rows, y: Array) -> Array:
        return self._series(rows, y, np.ones_like(y))[0] if self._sums else super()._cdf(rows, y)

    def _densities(self, rows: Rows, y: Array) -> Array:
        """Return the density of a few rows under each draw, (points, rows, draws)."""
        if len(y) == 1:
            return PEAK * self._experts.terms(self._x.take(rows), y[0]).sum(axis=1)[None]
        weights, means, sds = self._parts(rows)
        weights = weights / sds
        terms = (bell((line[:, None, None] - means) / sds) for line in y)
        found = [np.einsum("red,red->rd", weights, term) for term in terms]
        return PEAK * np.reshape(found, (*y.shape, self._draws))

    def _log_likelihood(self, rows: Rows, y: Array) -> Array:
        at = self._fitted(y)
        found = self._experts.log_likelihood(self._x.take(rows), at)
        return found - at[:, None] if self._log else found

    def _likelihoods(self, rows: Rows, y: Array) -> Array:
        at = self._fitted(y)
        if self._sums:
            found = self._sums.likelihoods(self._x.take(rows), at)
        else:
            found = self._densities(rows, at[None])[0]
        return found / y[:, None] if self._log else found

    def _log_density(self, rows: Rows, y: Array) -> Array:
        """Add the densities as they are, and go back to logs for rows where they underflow."""
        if self._sums:
            density = self._compiled(self._sums.density, rows, y)
        else:  # for one point the steps are so short that threads need large pieces to gain
            width = self._draws * self._width // (4 if len(y) == 1 else 1)
            density = self._by_rows(
                lambda *given: self._densities(*given).mean(axis=-1), rows, y, width=width
            )
        least = 1e-280 / np.sqrt(min(self._experts.variances.min(), 1.0))
        with np.errstate(divide="ignore"):
            found = np.log(density)
        if (far := ~(density > least).all(axis=0)).any():
            found[:, far] = super()._log_density(rows[far], y[:, far])
        return found

    def _crps(self, y: Array) -> Array:
        if not self._sums:
            return super()._crps(y)
        left, right = (half._sums for half in self._pairing())
        distance = self._compiled(lambda x: left.distance(x, right), self._all)
        return self._compiled(self._sums.error, self._all, y) - distance / 2


def predictive(posterior: Posterior, draws: Array, data: Any = None) -> Predictive:
    """Return the distribution of new rows, by default the training rows, under these draws."""
    model, design, problem = posterior.model, posterior.design, posterior.problem
    experts = Experts(problem, draws, design.y_center, design.y_scale)
    x = problem.x if data is None else matrices(model, design, data)
    return Predictive(experts, x, LogScale.of(design.observed()) if design.transform else None)
