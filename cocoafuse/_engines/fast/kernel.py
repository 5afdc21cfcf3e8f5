"""The log density of ``experts.stan`` and its gradient: a likelihood, the priors and the ordering.

A name ``by_x`` holds the derivative of the log density with respect to ``x``.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types

from cocoafuse._engines.fast import pair, whitening
from cocoafuse._engines.fast.compiling import call, compiled, inlined
from cocoafuse._engines.fast.lanes import ALIGNMENT, WIDTH, floats_at, integers_at, lanes_at
from cocoafuse._engines.fast.plan import DOUBLES, PLAN


@inlined
def _memory_needed(size: int, experts: int) -> int:
    return (3 * (size // WIDTH + 1) + max(6 * experts + 1, pair.SPACE) + size + 2) * WIDTH + experts


@inlined
def _posterior(
    plan: Any, record: Any, size: int, argument: Any, gradient: Any, memory: Any
) -> float:
    """Return the log posterior at ``argument`` and write its gradient, working in ``memory``.

    ``record`` is the plan's address.
    """
    M, at_sigma = plan.experts, plan.experts * plan.P
    blocks = (size + WIDTH - 1) // WIDTH
    address, padded = (np.intp(memory.ctypes.data) // ALIGNMENT + 1) * ALIGNMENT, blocks * WIDTH
    free, theta = floats_at(address, 0), floats_at(address, padded)
    by_theta, s = floats_at(address, 2 * padded), floats_at(address, 3 * padded)
    space = address + (3 * blocks + M // WIDTH + 1) * ALIGNMENT
    ordered = integers_at(plan.ordered, 0)
    loc, scale = floats_at(plan.loc, 0), floats_at(plan.scale, 0)

    read = 0
    if plan.origin:
        read = whitening.to_point(plan, size, blocks, argument, lanes_at(address, 0))
    else:
        for i in range(size):
            free[i] = argument[i]
    for i in range(size):
        theta[i] = free[i]
    value = plan.constant
    for k in range(1, plan.n_ordered):
        theta[ordered[k]] = theta[ordered[k - 1]] + math.exp(free[ordered[k]])
        value += free[ordered[k]]  # Jacobian
    for m in range(M):
        s[m] = plan.floor * plan.floor + math.exp(2 * theta[at_sigma + m])

    likelihood = floats_at(space, 0)  # written last, when the space is free again
    call(plan.likelihood, (record, size, theta, s, by_theta, space, likelihood))
    value += likelihood[0]

    for i in range(size):
        away = (theta[i] - loc[i]) / scale[i]
        if at_sigma <= i < at_sigma + M:
            value -= 0.5 * away * away
            by_theta[i] = by_theta[i] * 2 * math.exp(2 * theta[i]) - away / scale[i]
        elif plan.rounded:
            root = math.sqrt(1 + away * away)
            value -= root
            by_theta[i] -= away / (root * scale[i])
        else:
            value -= abs(away)
            by_theta[i] -= math.copysign(1 / scale[i], away) if away else 0.0
    for k in range(plan.n_ordered - 1, 0, -1):  # a step moves every value above it
        by_theta[ordered[k - 1]] += by_theta[ordered[k]]
        by_theta[ordered[k]] = by_theta[ordered[k]] * math.exp(free[ordered[k]]) + 1

    for i in range(size):
        value += 0.0 * by_theta[i]  # NaN unless the gradient is finite
        gradient[i] = by_theta[i]
    if plan.origin:
        for i in range(size, padded):
            by_theta[i] = 0.0
        whitening.to_gradient(plan, size, blocks, read, lanes_at(address, 2 * blocks), gradient)
    return value


@compiled(types.intp, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
def log_density(size: int, argument: Any, gradient: Any, value: Any, address: Any) -> int:
    """Write the value and gradient. Return 0, or 1 (a divergence to nutpie) if not finite."""
    plan = numba.carray(address, 1, PLAN)[0]
    memory = np.empty(_memory_needed(size, plan.experts))
    value[0] = _posterior(plan, address, size, argument, gradient, memory)
    return 0 if math.isfinite(value[0]) else 1


@compiled(types.intp, types.intp, DOUBLES, DOUBLES, types.voidptr)
def record_draw(size: int, same_size: int, draw: Any, stored: Any, address: Any) -> int:
    """Hand a draw to nutpie's trace, and count it."""
    for i in range(size):
        stored[i] = draw[i]
    numba.carray(address, 1, PLAN)[0].iterations += 1
    return 0
