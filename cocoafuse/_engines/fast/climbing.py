"""A climb to the nearest mode that never leaves compiled code.

It is L-BFGS, as on the other engines. They use SciPy's, which comes back to Python for each
gradient; on a few hundred rows that costs many times as much as the gradient itself.

The working space has rows of ``size + 1`` numbers: the point (0) and its gradient (1), a trial
point (2) and its gradient (3), the direction (4), and then a pair for each step remembered.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from cocoafuse._engines.fast.compiling import call, compiled
from cocoafuse._engines.fast.lanes import floats_at, integers_at

_TRIALS = 20  # step lengths tried in one direction
_GAIN, _FLATTER = 1e-3, 0.9  # Wolfe's conditions on the height and on the slope

JOB = np.dtype(
    [(name, np.intp) for name in ("size", "iterations", "memory")]
    + [
        ("tolerance", np.float64),
        ("density", np.intp),  # addresses of ``kernel.log_density`` and of its plan
        ("plan", np.intp),
        ("halt", np.intp),  # address of a number that another thread may set to 1
        ("space", np.intp),  # address of ``rows_needed`` rows of zeros; the first gets the result
    ],
    align=True,
)


def rows_needed(memory: int) -> int:
    return 5 + 2 * memory


_shared = register_jitable(error_model="numpy", fastmath={"reassoc", "contract"})


@_shared
def _dot(size: int, a: Any, b: Any) -> float:
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@_shared
def _add(size: int, out: Any, a: Any, times: float, b: Any) -> None:
    """Write ``a + times * b``."""
    for i in range(size):
        out[i] = a[i] + times * b[i]


@register_jitable(error_model="numpy")
def _height(job: Any, point: int, slope: int) -> float:
    """Return the height at row ``point``, or -inf, and write the gradient to row ``slope``."""
    row = 8 * (job.size + 1)
    at, to = job.space + point * row, job.space + slope * row
    if call(job.density, (job.size, at, to, to + 8 * job.size, job.plan)):
        return -np.inf
    return floats_at(to, job.size)[0]


@register_jitable(error_model="numpy")
def _straighten(job: Any, way: Any, first: Any, last: Any) -> None:
    """Multiply by the inverse curvature that the steps from ``first`` to before ``last`` show.

    A pair of rows holds a step and the fall in the gradient. The last number of the first is their
    product, and that of the second is spare.
    """
    size, width, scale = job.size, job.size + 1, 1.0
    for k in range(last - 1, first - 1, -1):
        row = (5 + 2 * (k % job.memory)) * width
        step, fall = floats_at(job.space, row), floats_at(job.space, row + width)
        fall[size] = _dot(size, step, way) / step[size]
        _add(size, way, way, -fall[size], fall)
        if k == last - 1:
            scale = step[size] / _dot(size, fall, fall)
    for i in range(size):
        way[i] *= scale
    for k in range(first, last):
        row = (5 + 2 * (k % job.memory)) * width
        step, fall = floats_at(job.space, row), floats_at(job.space, row + width)
        _add(size, way, way, fall[size] - _dot(size, fall, way) / step[size], step)


@register_jitable(error_model="numpy")
def _search(job: Any, height: float, rise: float, length: float) -> float:
    """Find a point along row 4 that meets Wolfe's conditions, and leave it in rows 2 and 3.

    Return its height, or -inf if there is none.
    """
    size, width = job.size, job.size + 1
    here, there = floats_at(job.space, 0), floats_at(job.space, 2 * width)
    slope, way = floats_at(job.space, 3 * width), floats_at(job.space, 4 * width)
    near, near_height, near_rise, far, far_height = 0.0, height, rise, np.inf, -np.inf
    for _ in range(_TRIALS):
        _add(size, there, here, length, way)
        found = _height(job, 2, 3)
        if not found >= height + _GAIN * length * rise:
            far, far_height = length, found
        elif _dot(size, slope, way) > _FLATTER * rise:
            near, near_height, near_rise = length, found, _dot(size, slope, way)
        else:
            return found
        if far == np.inf:
            length *= 4
        else:  # the top of a parabola, kept away from both ends
            hoped = near_rise * (far - near)
            share = 0.5 * hoped / (hoped + near_height - far_height)
            length = near + (far - near) * (min(share, 0.9) if share > 0.1 else 0.1)
    return -np.inf


@compiled(types.voidptr)
def climb(address: Any) -> int:
    job = numba.carray(address, 1, JOB)[0]
    size, width = job.size, job.size + 1
    here, slope = floats_at(job.space, 0), floats_at(job.space, width)
    there, new_slope = floats_at(job.space, 2 * width), floats_at(job.space, 3 * width)
    way, first, last = floats_at(job.space, 4 * width), np.intp(0), np.intp(0)
    height = _height(job, 0, 1)
    for _ in range(job.iterations):
        steepest = 0.0
        for i in range(size):
            way[i], steepest = slope[i], max(steepest, abs(slope[i]))
        if height == -np.inf or steepest <= job.tolerance or integers_at(job.halt, 0)[0]:
            break
        _straighten(job, way, first, last)
        rise = _dot(size, slope, way)
        found = -np.inf
        if rise > 0:
            found = _search(job, height, rise, 1.0 if last > first else 1 / math.sqrt(rise))
        if found == -np.inf:
            if last == first:
                break
            first = last  # forget the curvature, and try straight uphill
            continue
        row = (5 + 2 * (last % job.memory)) * width
        step, fall = floats_at(job.space, row), floats_at(job.space, row + width)
        for i in range(size):
            step[i], fall[i] = there[i] - here[i], slope[i] - new_slope[i]
            here[i], slope[i] = there[i], new_slope[i]
        step[size] = _dot(size, step, fall)
        height, last = found, last + 1
        first = max(first, last - job.memory)
    return 0
