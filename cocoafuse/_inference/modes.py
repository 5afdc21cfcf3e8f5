"""The search for the posterior's modes, and Laplace's normal approximation at each."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, spatial

from cocoafuse._engines import Chains, Target
from cocoafuse._inference.relabel import ranks
from cocoafuse._inference.starts import starts
from cocoafuse._posterior.experts import Experts
from cocoafuse._posterior.problem import Problem, exchangeable
from cocoafuse._support import arviz_compat
from cocoafuse._support.arrays import Array, spaced

_SEARCH_ROWS = 1000  # the first climbs use a sample of the rows
_CHECKED = 1000  # draws at which an approximation is compared with the posterior
_KEPT = 4  # modes that are refined on all rows, and weighed
PROBE_ROWS = 400  # rows on which two fits' predictions are compared


@dataclass(frozen=True)
class Mode:
    """A peak, in the sampler's coordinates, and the normal distribution that matches it."""

    point: Array
    covariance: Array
    height: float
    starts: int  # how many climbs ended here

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of the probability around the peak, up to a constant."""
        return self.height + 0.5 * float(np.linalg.slogdet(self.covariance)[1])


@dataclass
class _Peak:
    point: Array
    height: float
    signature: Array
    starts: int = 1


def signatures(problem: Problem, points: Array) -> Array:
    """Return the log likelihood of a few rows, (points, rows): the same under any labelling."""
    probe = problem.take(spaced(len(problem.y), PROBE_ROWS))
    with np.errstate(all="ignore"):
        return Experts(problem, points).log_likelihood(probe.x, probe.y).T


def distances(problem: Problem, modes: Sequence[Mode], draws: Array) -> Array:
    """Return how differently each draw and each mode predict, (draws, modes)."""
    peaks = signatures(problem, problem.constrain(np.array([mode.point for mode in modes])))
    return spatial.distance.cdist(signatures(problem, draws), peaks, "sqeuclidean")


class Landscape:
    """The log posterior with the kinks of its Laplace priors rounded off.

    Kinks stall quasi-Newton methods and have no curvature to measure. So the engine supplies
    the likelihood alone, under priors too wide to matter, and each -|z| becomes -sqrt(1 + z^2).
    """

    def __init__(self, problem: Problem, load: Callable[[Problem], Target]) -> None:
        self.problem = problem
        wide = np.full_like(problem.scale, 1e12)
        self._likelihood = load(replace(problem, order=None, scale=wide)).density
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

    def climb(self, start: Array, root: Array | None = None) -> _Peak:
        """Go uphill. ``root``, a square root of the covariance if known, straightens the way."""
        basis: Any = self._unit if root is None else root
        times = np.multiply if root is None else np.dot  # a vector stands for a diagonal matrix

        @functools.lru_cache(1)  # SciPy's own memory, with jac=True, costs more than a gradient
        def loss(packed: bytes) -> tuple[float, Array]:
            height, slope = self(start + times(basis, np.frombuffer(packed)))
            if not math.isfinite(height + slope.dot(slope)):
                return 1e30, np.zeros_like(start)
            return -height, -times(slope, basis)

        # The stopping rule is on the slope alone, as the height has an arbitrary constant.
        options = {"maxiter": 400, "maxcor": 20, "ftol": 0.0, "gtol": 0.02}
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda step: loss(step.tobytes())[0],
                np.zeros_like(start),
                jac=lambda step: loss(step.tobytes())[1],
                method="L-BFGS-B",
                options=options,
            )
            point = start + times(basis, found.x)
            signature = signatures(self.problem, self.problem.constrain(point))[0]
        return _Peak(point, -float(found.fun), signature)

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


def _distinct(peaks: Iterable[_Peak]) -> list[_Peak]:
    """Merge peaks that predict alike, as relabellings of one another do; the highest first."""
    kept: list[_Peak] = []
    usable = (peak for peak in peaks if peak.height > -1e29 and np.isfinite(peak.signature).all())
    for peak in sorted(usable, key=lambda peak: -peak.height):
        for other in kept:
            if np.sum((peak.signature - other.signature) ** 2) < 1.0:
                other.starts += peak.starts
                break
        else:
            kept.append(peak)
    return kept


def _relabellings(problem: Problem) -> list[np.ndarray]:
    """Return the swaps of two experts that can change the posterior's height."""
    last = problem.experts - 1
    pairs = list(itertools.combinations(range(problem.experts), 2))
    if exchangeable(problem):  # only the choice of the gate's reference matters
        pairs = [pair for pair in pairs if last in pair and last > 1]
    swaps = [np.arange(problem.experts) for _ in pairs]
    for swap, (i, j) in zip(swaps, pairs, strict=True):
        swap[[i, j]] = j, i
    return swaps


def _numbered(landscape: Landscape, peak: _Peak) -> _Peak:
    """Number a peak's experts, and climb again under the gate's prior for that numbering."""
    order = ranks(landscape.problem, peak.point)
    point = landscape.problem.layout.permute(peak.point, order)
    if order[-1] == len(order) - 1:
        return replace(peak, point=point)
    return replace(landscape.climb(point), starts=peak.starts)


def _explore(
    landscape: Landscape, rng: np.random.Generator, quick: bool, swap: bool
) -> list[_Peak]:
    problem = landscape.problem
    count = 1 if problem.experts == 1 else min(16 * (problem.experts - 1), 64) // (1 + quick)
    peaks = _distinct(map(landscape.climb, starts(problem, count, rng)))
    swapped = [
        replace(landscape.climb(problem.layout.permute(peak.point, pair)), starts=0)
        for peak in peaks[:_KEPT]
        if peak.height > peaks[0].height - 30
        for pair in _relabellings(problem) * swap
    ]
    return _distinct(peaks + swapped)


def find_modes(
    problem: Problem,
    load: Callable[[Problem], Target],
    rng: np.random.Generator,
    known: Array | None = None,
    quick: bool = False,
    number: bool = False,
) -> list[Mode]:
    """Return the few best modes, the most probable first; or the mode above a ``known`` point.

    The search climbs from 16 starts for each expert after the first, or half as many if ``quick``.
    With ``number``, each mode's experts are in the order of :func:`ranks`.
    """
    rows, layout = len(problem.y), problem.layout
    most = max(_SEARCH_ROWS, 25 * layout.size)
    sample = problem
    if rows > most:
        sample = problem.take(np.sort(rng.choice(rows, most, replace=False)))
    rough = Landscape(replace(sample, order=None), load)
    peaks = (
        _explore(rough, rng, quick, not number)
        if known is None
        else _distinct([rough.climb(known)])
    )
    if number:
        peaks = _distinct(_numbered(rough, peak) for peak in peaks[: 2 * _KEPT])
    if not peaks:
        raise ValueError(
            "The posterior could not be evaluated at any starting point. Use standardize=True, "
            "or rescale the columns and priors to moderate sizes."
        )
    whole = rough if sample is problem and problem.order is None else Landscape(problem, load)
    refined = []
    for peak in peaks[:_KEPT]:
        start = peak.point
        root: Any = None
        if problem.order is not None:
            ranks = np.argsort(start[layout.ordered(problem.order)])
            start = problem.unconstrain(layout.permute(start, ranks))
        elif whole is not rough:
            if peak.height < peaks[0].height - 30:
                break
            root = np.linalg.cholesky(rough.covariance(start) * most / rows)
        refined.append(
            peak if whole is rough else replace(whole.climb(start, root), starts=peak.starts)
        )
    modes = [
        Mode(p.point, whole.covariance(p.point), p.height, p.starts) for p in _distinct(refined)
    ]
    return sorted(modes, key=lambda mode: -mode.log_mass)


def approximate(
    target: Target, mode: Mode, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Chains, float]:
    """Return independent draws, and the Pareto k of their importance ratios."""
    noise = rng.normal(size=(max(chains * draws, _CHECKED), len(mode.point)))
    points = mode.point + noise @ np.linalg.cholesky(mode.covariance).T
    exact = np.array([target.density(point)[0] for point in points[:_CHECKED]])
    ratios = np.nan_to_num(exact, nan=-1e300, neginf=-1e300) + 0.5 * (noise[:_CHECKED] ** 2).sum(1)
    k = float(np.nan_to_num(arviz_compat.smooth(ratios[None])[1][0], nan=np.inf, posinf=np.inf))
    return Chains(points[: chains * draws].reshape(chains, draws, -1), {}), k
