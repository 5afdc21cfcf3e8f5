"""The search for the posterior's modes, and Laplace's normal approximation at each."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import spatial

from cocoafuse._engines import Chains, Target
from cocoafuse._inference.landscape import Landscape, Peak, signatures
from cocoafuse._inference.relabel import ranks
from cocoafuse._inference.starts import starts
from cocoafuse._posterior.problem import Problem, exchangeable
from cocoafuse._support import arviz_compat
from cocoafuse._support.arrays import Array

_SEARCH_ROWS = 1000  # the first climbs use a sample of the rows
_CHECKED = 1000  # draws at which an approximation is compared with the posterior
_KEPT = 4  # modes that are refined on all rows, and weighed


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


def distances(problem: Problem, modes: Sequence[Mode], draws: Array) -> Array:
    """Return how differently each draw and each mode predict, (draws, modes)."""
    peaks = signatures(problem, problem.constrain(np.array([mode.point for mode in modes])))
    return spatial.distance.cdist(signatures(problem, draws), peaks, "sqeuclidean")


def _distinct(peaks: Iterable[Peak]) -> list[Peak]:
    """Merge peaks that predict alike, as relabellings of one another do; the highest first."""
    kept: list[Peak] = []
    for peak in sorted((peak for peak in peaks if peak.defined), key=lambda peak: -peak.height):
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


def _numbered(landscape: Landscape, peak: Peak) -> Peak:
    """Number a peak's experts, and climb again under the gate's prior for that numbering."""
    order = ranks(landscape.problem, peak.point)
    point = landscape.problem.layout.permute(peak.point, order)
    if order[-1] == len(order) - 1:
        return replace(peak, point=point)
    return replace(landscape.climb(point), starts=peak.starts)


def _explore(landscape: Landscape, rng: np.random.Generator, quick: bool, swap: bool) -> list[Peak]:
    problem = landscape.problem
    count = 1 if problem.experts == 1 else min(16 * (problem.experts - 1), 64) // (1 + quick)
    peaks = _distinct(landscape.climbs(starts(problem, count, rng)))
    swapped = [
        problem.layout.permute(peak.point, pair)
        for peak in peaks[:_KEPT]
        if peak.height > peaks[0].height - 30
        for pair in _relabellings(problem) * swap
    ]
    return _distinct(peaks + [replace(peak, starts=0) for peak in landscape.climbs(swapped)])


def find_modes(
    problem: Problem,
    load: Callable[[Problem], Target],
    rng: np.random.Generator,
    known: Array | None = None,
    quick: bool = False,
    number: bool = False,
    cores: int = 1,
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
    rough = Landscape(replace(sample, order=None), load, cores)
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
