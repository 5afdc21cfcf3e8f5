"""From parameter draws to the normal components of each row's density."""

from __future__ import annotations

import copy

import numpy as np
from scipy import special

from cocoafuse._algebra.combine import blend_moments, fused_moments
from cocoafuse._algebra.normals import PEAK, Components, bell, log_sum_exp
from cocoafuse._posterior.problem import Matrices, Problem
from cocoafuse._support.arrays import Array, chunks


def _combined(columns: Array, coefficients: Array) -> Array:
    """Multiply (rows, terms) by (terms, experts, draws), keeping each expert's values together."""
    return (columns @ coefficients.swapaxes(0, 1)).swapaxes(0, 1)


def _logistic(logits: Array) -> Array:
    """Return the probabilities for and against, (2, ...), each to full relative precision."""
    both = np.empty((2, *logits.shape))
    odds, against = both
    np.exp(np.minimum(logits, 700) if logits.max(initial=0) > 700 else logits, out=odds)
    np.divide(1, np.add(1, odds, out=against), out=against)
    odds *= against
    return both


class Experts:
    """A model of experts at many parameter draws, evaluated in NumPy.

    Means and scales are reported for the response ``shift + scale * y``.
    """

    def __init__(
        self, problem: Problem, draws: Array, shift: float = 0.0, scale: float = 1.0
    ) -> None:
        layout = problem.layout
        blocks = layout.split(draws.reshape(-1, layout.size))
        self.kind, self.count, self.draws = problem.kind, layout.experts, len(blocks["coef"])
        self.shift = shift
        self._coef = np.ascontiguousarray(blocks["coef"].T) * scale
        self._gate = np.ascontiguousarray(blocks["gate"].T)
        self._behavior = np.ascontiguousarray(blocks["behavior"].T)
        self.variances = (problem.floor**2 + np.exp(2 * blocks["log_sigma"].T)) * scale**2

    def select(self, draws: np.ndarray) -> Experts:
        """Return the model at these draws alone."""
        chosen = copy.copy(self)
        chosen.draws = len(draws)
        for name in ("_coef", "_gate", "_behavior", "variances"):
            setattr(chosen, name, np.ascontiguousarray(getattr(self, name)[..., draws]))
        return chosen

    def flat(self) -> Array:
        """Return the coefficients, variances, gate and behaviour gate, (parameters, draws)."""
        coef, gate = (
            a.transpose(1, 0, 2).reshape(-1, self.draws) for a in (self._coef, self._gate)
        )
        return np.vstack([coef, self.variances, gate, self._behavior])

    def weights(self, x: Matrices) -> Array:
        """Return the gate weights, (rows, experts, draws)."""
        if self.count == 2:
            return _logistic(x.gate @ self._gate[:, 0]).swapaxes(0, 1)
        values = np.zeros((len(x), self.count, self.draws))
        values[:, :-1] = _combined(x.gate, self._gate)
        values -= values.max(axis=1, keepdims=True)
        np.exp(values, out=values)
        values /= values.sum(axis=1, keepdims=True)
        return values

    def mean(self, x: Matrices) -> Array:
        """Return the mean response, (rows, draws), which is the same for all three kinds."""
        return np.einsum("red,red->rd", self.weights(x), self.means(x))

    def normals(self, x: Matrices) -> tuple[Array, Array, Array]:
        """Return :meth:`components` with plain weights. It works in place, for speed."""
        weights, means = self.weights(x), self.means(x)
        if self.kind == "mixture" or self.count == 1:
            return weights, means, np.broadcast_to(np.sqrt(self.variances), means.shape)
        spare = weights * means
        mean = spare.sum(axis=1, keepdims=True)
        variance = np.multiply(weights, self.variances, out=spare).sum(axis=1, keepdims=True)
        if self.kind == "blend":
            return np.ones_like(mean), mean, np.sqrt(variance)
        beta, rest = _logistic(x.behavior @ self._behavior)[:, :, None]
        means *= beta
        means += np.multiply(rest, mean, out=mean)
        variances = np.multiply(beta, self.variances, out=spare)
        variances += np.multiply(rest, variance, out=variance)
        return weights, means, np.sqrt(variances, out=variances)

    def log_gate(self, x: Matrices) -> Array:
        """Return the log gate weights, (rows, experts, draws)."""
        logits = np.zeros((len(x), self.count, self.draws))
        logits[:, :-1] = _combined(x.gate, self._gate)
        return logits - log_sum_exp(logits, axis=1)[:, None]

    def beta(self, x: Matrices) -> Array:
        """Return the behaviour gate's output, (rows, draws)."""
        if len(self._behavior) == 0:
            return np.full((len(x), self.draws), 0.0 if self.kind == "blend" else 1.0)
        return special.expit(x.behavior @ self._behavior)

    def means(self, x: Matrices) -> Array:
        """Return each expert's own mean, before any fusing, (rows, experts, draws)."""
        means = _combined(x.expert, self._coef)
        means += self.shift
        return means

    def components(self, x: Matrices) -> Components:
        log_weights, means = self.log_gate(x), self.means(x)
        if self.kind == "mixture" or self.count == 1:
            return Components(
                log_weights, means, np.broadcast_to(np.sqrt(self.variances), means.shape)
            )
        weights = np.exp(log_weights)
        if self.kind == "blend":
            means, variances = blend_moments(weights, means, self.variances, axis=1)
            return Components(np.zeros_like(means), means, np.sqrt(variances))
        means, variances = fused_moments(weights, means, self.variances, self.beta(x)[:, None], 1)
        return Components(log_weights, means, np.sqrt(variances))

    def log_joint(self, x: Matrices, y: Array) -> Array:
        """Return the log density of (expert, ``y``), (rows, experts, draws).

        In a blend every expert has the same density, so ``y`` says nothing about the expert.
        """
        terms = self.components(x).log_terms(y)
        return terms + self.log_gate(x) if self.kind == "blend" else terms

    def terms(self, x: Matrices, y: Array) -> Array:
        """Return each component's part of the density at ``y``, over ``PEAK``; it may underflow."""
        weights, means, sds = self.normals(x)
        z = np.subtract(y[:, None, None], means, out=means)
        z /= sds
        found = bell(z)
        found *= weights
        found /= sds
        return found

    def log_likelihood(self, x: Matrices, y: Array) -> Array:
        """Return the log density of each row under each draw, (rows, draws)."""
        found = np.empty((len(y), self.draws))
        for at in chunks(len(y), self.count * self.draws):
            density = PEAK * self.terms(x.take(at), y[at]).sum(axis=1)
            sound = density.min() > 1e-200
            found[at] = (
                np.log(density) if sound else self.components(x.take(at)).log_likelihood(y[at])
            )
        return found

    def shares(self, x: Matrices) -> Array:
        """Return the gate weights averaged over rows, (draws, experts)."""
        total = np.zeros((self.count, self.draws))
        for at in chunks(len(x), total.size):
            total += self.weights(x.take(at)).sum(axis=0)
        return total.T / len(x)
