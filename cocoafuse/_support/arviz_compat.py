"""R-hat, effective sample sizes and PSIS, all from ArviZ, which is imported on first use.

The sums come from its array layer, which loads several times faster than the whole library.
"""

import contextlib
import functools
import sys
import threading
import warnings
from importlib import import_module, metadata
from typing import Any

import numpy as np
from scipy import special

from cocoafuse._support.arrays import Array

PARETO_K_LIMIT = 0.7  # above it, importance sampling is unreliable
_alone = threading.Lock()  # imports and warning filters belong to the whole process


@functools.cache
def _arrays() -> Any:
    from arviz_stats.base import array_stats

    return array_stats


def prepare_thread() -> None:
    """Off the main thread, finish the imports before any work begins.

    If JAX is installed, ArviZ leaves it to load on first use. SciPy sets that off when it asks
    whether an array is JAX's, and fails in any other thread that asks before the loading ends.
    """
    if threading.current_thread() is not threading.main_thread():
        with _alone:
            _arrays()
            getattr(sys.modules.get("jax"), "Array", None)


def convergence(draws: Array) -> Array:
    """Return R-hat, bulk ESS and tail ESS, (3, quantities), of (chains, draws, quantities).

    A single chain's R-hat compares its halves. A quantity that never varies gets NaN.
    """
    stats, result = _arrays(), np.full((3, draws.shape[-1]), np.nan)
    half = draws.shape[1] // 2
    for i in np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0):
        one = np.ascontiguousarray(draws[..., i])
        with np.errstate(divide="ignore", invalid="ignore"):
            result[:, i] = (
                stats.rhat(one if len(one) > 1 else one[0, : 2 * half].reshape(2, half)),
                stats.ess(one, method="bulk"),
                stats.ess(one, method="tail", prob=(0.05, 0.95)),
            )
    return result


def relative_efficiency(draws: Array) -> float:
    """Return the parameters' mean effective sample size for each draw, as ``arviz.loo`` does."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = [_arrays().ess(draws[..., i], method="mean") for i in range(draws.shape[-1])]
    return float(np.nan_to_num(np.mean(sizes) / draws[..., 0].size, nan=1.0))


def smooth(log_ratios: Array, efficiency: float = 1.0) -> tuple[Array, Array]:
    """Pareto-smooth each row of (rows, draws); return normalised log weights and each k.

    Where draws are too few or too alike to fit a tail, the weights stay raw and k is infinite.
    """
    try:
        with _alone, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of the rows that get an infinite k
            # It takes log likelihoods, and negates them itself.
            weights, k = _arrays().psislw(-log_ratios, r_eff=efficiency)
    except (ValueError, IndexError, ZeroDivisionError):
        if len(log_ratios) > 1:
            rows = [smooth(row[None], efficiency) for row in log_ratios]
            return np.vstack([w for w, _ in rows]), np.hstack([k for _, k in rows])
        weights, k = np.empty_like(log_ratios), np.array([np.nan])
    if (raw := ~(np.isfinite(k) & np.isfinite(weights.max(axis=1)))).any():
        weights[raw], k[raw] = special.log_softmax(log_ratios[raw], axis=1), np.inf
    return weights, k


def whole_library() -> Any:
    """Import ArviZ itself.

    Version 0.23 announces its successor once a day, and notes the date in a file. Of processes
    that do so at the same moment, all but one can fail; on another try they find the note.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        for _ in range(3):
            with contextlib.suppress(OSError, ValueError):
                return import_module("arviz")
        return import_module("arviz")


def container(groups: dict[str, Any]) -> Any:
    """Bundle xarray datasets as the installed ArviZ expects."""
    if metadata.version("arviz").startswith("0."):
        return whole_library().InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(groups)
