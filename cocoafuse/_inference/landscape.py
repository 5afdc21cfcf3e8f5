"""The surface on which modes are sought: its height, its curvature and the way up."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from cocoafuse._engines import Ascent, Climber, Target
from cocoafuse._posterior.experts import Experts
from cocoafuse._posterior.problem import Problem
from cocoafuse._support.arrays import Array, spaced

_CLIFF = 1e30  # the depth of a point where the density is undefined
_PROBE_ROWS = 400  # rows on which two fits' predictions are compared


@dataclass
class Peak:
    """Where a climb ended."""

    point: Array
    height: float
    signature: Array
    starts: int = 1

    @property
    def defined(self) -> bool:
        return self.height > -_CLIFF and bool(np.isfinite(self.signature).all())


def signatures(problem: Problem, points: Array) -> Array:
    """Return the log likelihood of a few rows, (points, rows): the same under any labelling."""
    probe = problem.take(spaced(len(problem.y), _PROBE_ROWS))
    with np.errstate(all="ignore"):
        return Experts(problem, points).log_likelihood(probe.x, probe.y).T


class Landscape:
    """The log posterior with the kinks of its Laplace priors rounded off.

    Kinks stall quasi-Newton methods and have no curvature to measure. So the engine supplies
    the likelihood alone, under priors too wide to matter, and each -|z| becomes -sqrt(1 + z^2).
    An engine that can make the climbs itself does so on ``cores`` threads, unless ``always_scipy``.
    """

    def __init__(
        self,
        problem: Problem,
        load: Callable[[Problem], Target],
        cores: int = 1,
        always_scipy: bool = False,
    ) -> None:
        self.problem, self._cores = problem, cores
        wide = np.full_like(problem.scale, 1e12)
        target = load(replace(problem, order=None, scale=wide))
        self._likelihood = target.density
        compiled = isinstance(target, Climber) and not always_scipy
        self._climber: Any = load(problem) if compiled else None
        layout = problem.layout
        self._ordered = layout.ordered(problem.order)
        self._laplace = np.ones(layout.size)
        self._laplace[layout.slices["log_sigma"]] = 0.0
        self._normal = 0.5 * (1 - self._laplace)
        # A step of one unit moves no row's mean or logit by much more than its natural size.
        x, noise = problem.x, float(problem.y.std()) or 1.0
        sizes = [np.sqrt(np.mean(a**2, axis=0)) + 1e-12 for a in (x.expert, x.gate, x.behavior)]
        units: dict[str, Any] = {"coef": 0.3 * noise / sizes[0], "log_sigma": 1.0}
        units |= {"gate": 5 / sizes[1], "behavior": 5 / sizes[2]}
        spread = {name: np.broadcast_to(units[name], s) for name, s in layout.shapes.items()}
        self._unit = np.minimum(
            layout.join(spread) * np.sqrt(50 / len(problem.y)), 3 * problem.scale
        )
        self._unit[self._ordered[1:]] = 0.3

    def __call__(self, point: Array) -> tuple[float, Array]:
        problem, at = self.problem, self._ordered
        values = problem.constrain(point) if len(at) else point
        height, slope = self._likelihood(values)
        z = (values - problem.loc) / problem.scale
        root, pull = np.hypot(self._laplace * z, 1.0), self._normal * z
        height -= self._laplace.dot(root) + pull.dot(z)
        slope = slope - z / (root * problem.scale)
        if len(at):
            slope[at] = np.cumsum(slope[at][::-1])[::-1]
            slope[at[1:]] = slope[at[1:]] * np.exp(point[at[1:]]) + 1
            height += point[at[1:]].sum()
        return height, slope

    def _ascend(self, start: Array, ascent: Ascent) -> Array:
        basis, times = ascent.basis, np.multiply if ascent.basis.ndim == 1 else np.dot

        @functools.lru_cache(1)  # SciPy's own memory, with jac=True, costs more than a gradient
        def loss(packed: bytes) -> tuple[float, Array]:
            height, slope = self(start + times(basis, np.frombuffer(packed)))
            if not math.isfinite(height + slope.dot(slope)):
                return _CLIFF, np.zeros_like(start)
            return -height, -times(slope, basis)

        options = {"maxiter": ascent.iterations, "maxcor": ascent.memory, "gtol": ascent.tolerance}
        found = optimize.minimize(
            lambda step: loss(step.tobytes())[0],
            np.zeros_like(start),
            jac=lambda step: loss(step.tobytes())[1],
            method="L-BFGS-B",
            options=options | {"ftol": 0.0},
        )
        return start + times(basis, found.x)

    def climbs(self, starts: Sequence[Array], root: Array | None = None) -> list[Peak]:
        """Go uphill. ``root``, the covariance's Cholesky factor if known, straightens the way."""
        if not len(starts):
            return []
        ascent = Ascent(np.array(starts), self._unit if root is None else root, self._cores)
        with np.errstate(all="ignore"):
            if self._climber:
                points = self._climber.climb(ascent)
            else:
                points = np.array([self._ascend(start, ascent) for start in ascent.starts])
            marks = signatures(self.problem, self.problem.constrain(points))
            return [
                Peak(at, self._height(at), mark) for at, mark in zip(points, marks, strict=True)
            ]

    def climb(self, start: Array, root: Array | None = None) -> Peak:
        return self.climbs([start], root)[0]

    def _height(self, point: Array) -> float:
        height, slope = self(point)
        return float(height) if math.isfinite(height + slope.dot(slope)) else -_CLIFF

    def covariance(self, point: Array) -> Array:
        """Invert the curvature, by differences of the gradient, at most a few priors wide."""
        steps = 1e-4 * self._unit
        here = self(point)[1]
        curvature = np.array([here - self(point + step)[1] for step in np.diag(steps)])
        curvature = np.nan_to_num(curvature / steps[:, None], posinf=0.0, neginf=0.0)
        scale = self.problem.scale.copy()
        scale[self._ordered[1:]] = 1.0
        sizes, axes = np.linalg.eigh(0.5 * (curvature + curvature.T) * np.outer(scale, scale))
        sizes = np.maximum(np.abs(sizes), max(0.1, 1e-14 * sizes.max()))
        return (axes / sizes) @ axes.T * np.outer(scale, scale)
