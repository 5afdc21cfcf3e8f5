"""Experts and gates that see only an index: the prediction of one linear regression.

Such a model has few parameters however many columns there are, and yet it can bend the regression's
line and let the noise change along it. Its draws map to those of the full model.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cocoafuse._posterior.problem import Matrices, Problem
from cocoafuse._posterior.relevance import regress, regress_ranks, varying
from cocoafuse._support.arrays import Array

_LEAST_SPREAD = 0.2  # an index that explains next to nothing is not blown up to unit size


class Leeway(NamedTuple):
    """The scales of the priors. An expert's are multiples of the regression's noise."""

    slope: float
    intercept: float
    gate: float
    log_sigma: float
    quieter: float  # how far the log of an expert's noise is expected below the regression's


NARROW = Leeway(slope=0.5, intercept=1.0, gate=2.0, log_sigma=0.5, quieter=0.2)
WIDE = Leeway(slope=1.0, intercept=1.5, gate=3.0, log_sigma=0.9, quieter=0.4)


class _Index:
    """One design matrix, cut down to its constant columns and an index of the others."""

    def __init__(self, columns: Array, y: Array) -> None:
        self._varies = varying(columns)
        self.columns = columns[:, ~self._varies]
        if self._varies.any():
            x = columns[:, self._varies]
            slopes, covariance, _ = regress_ranks(x, y)
            spread = max(float(np.std(x @ slopes)), _LEAST_SPREAD)
            self._direction, doubt = slopes / spread, np.linalg.cholesky(covariance) / spread
            index = x @ self._direction
            self.columns = np.c_[self.columns, index]
            # The chain finds the slope along the index, so the doubt keeps only what turns it.
            along = (index @ x @ doubt) / max(float(index @ index), 1e-12)
            self._doubt = doubt - np.outer(self._direction, along)

    def scales(self, constant: float, slope: float) -> Array:
        return np.where(np.arange(self.columns.shape[1]) < np.sum(~self._varies), constant, slope)

    def widened(self, coefficients: Array, seed: int) -> Array:
        """Turn (draws, experts, few terms) into all terms, with an index of its own a draw."""
        full = np.zeros((*coefficients.shape[:2], len(self._varies)))
        full[..., ~self._varies] = coefficients[..., : np.sum(~self._varies)]
        if self._varies.any():
            noise = np.random.default_rng(seed).normal(size=(len(full), 1, len(self._doubt)))
            full[..., self._varies] = coefficients[..., -1:] * (
                self._direction + noise @ self._doubt.T
            )
        return full


class SingleIndex:
    """The smaller ``problem``, and the way back from its draws."""

    def __init__(self, full: Problem, leeway: Leeway) -> None:
        x, y, self._layout = full.x, full.y, full.layout
        self._indices = [_Index(columns, y) for columns in (x.expert, x.gate, x.behavior)]
        expert, gate, _ = self._indices
        small = replace(full, x=Matrices(*(index.columns for index in self._indices)))
        noise = regress(x.expert[:, varying(x.expert)], y).noise
        loc, scale = (small.layout.split(np.zeros(small.layout.size)) for _ in range(2))
        loc["coef"][:] = np.linalg.lstsq(expert.columns, y, rcond=None)[0]
        loc["log_sigma"][:] = np.log(noise) - leeway.quieter
        scale["coef"][:] = noise * expert.scales(leeway.intercept, leeway.slope)
        scale["log_sigma"][:] = leeway.log_sigma
        scale["gate"][:], scale["behavior"][:] = gate.scales(1.5, leeway.gate), 1.0
        self.problem = replace(small, loc=small.layout.join(loc), scale=small.layout.join(scale))

    def widened(self, draws: Array, seed: int) -> Array:
        """Return the full model's (draws, parameters), with the regression's doubt added.

        The blocks share their random numbers, so those with the same columns share an index.
        """
        blocks = self.problem.layout.split(draws)
        blocks["behavior"] = blocks["behavior"][:, None]
        for name, index in zip(("coef", "gate", "behavior"), self._indices, strict=True):
            blocks[name] = index.widened(blocks[name], seed)
        return self._layout.join(blocks)
