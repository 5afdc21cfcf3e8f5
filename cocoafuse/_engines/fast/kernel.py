"""The log density of ``experts.stan`` and its hand-derived gradient, compiled by numba.

For one row, let ``w`` be the gate's weights, ``d = y - mean`` the experts' residuals, ``s``
their variances and ``beta`` the behaviour gate. Then

    D = sum(w * d)                    V = sum(w * s)                    the blend
    r = beta * d + (1 - beta) * D     v = beta * s + (1 - beta) * V     the fused experts
    likelihood = sum(w * normal(r | 0, v))

A name ``by_x`` holds the derivative of the log density with respect to ``x``.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from cocoafuse._engines.fast import lanes, pair, terms, whitening
from cocoafuse._engines.fast.compiling import compiled, inlined
from cocoafuse._engines.fast.lanes import ALIGNMENT, WIDTH, floats_at, integers_at, lanes_at, spread

MIXTURE, BLEND, FUSION = range(3)
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

# All that the compiled code knows of a problem. It is given the address of one such record.
PLAN = np.dtype(
    [(name, np.intp) for name in ("rows", "kind", "experts", "P", "Q", "R")]
    + [
        ("data", np.intp),  # address of (blocks, width, WIDTH): the distinct columns
        ("width", np.intp),
        ("columns", np.intp),  # address of the positions there of 1, y and each term
        ("ordered", np.intp),  # address of the positions of the increasing parameters
        ("n_ordered", np.intp),
        ("loc", np.intp),  # addresses of the priors
        ("scale", np.intp),
        ("constant", np.float64),  # the log of their normalising constants
        ("rounded", np.intp),  # if 1, the Laplace priors' -|z| becomes -sqrt(1 + z^2)
        ("floor", np.float64),
        ("origin", np.intp),  # unless 0, addresses for ``whitening``
        ("factor", np.intp),
        ("units", np.intp),
        ("iterations", np.intp),  # counted here, to report progress
    ],
    align=True,
)


@inlined
def _likelihood(plan: Any, size: int, theta: Any, s: Any, sums: int, space: int) -> Any:
    """Return each lane's likelihood as ``exp(first) * second``, and add its gradient to ``sums``.

    That is an address for ``lanes.accumulate``. There, variances stand in for the log sigmas.
    """
    kind, M, P, Q, R = plan.kind, plan.experts, plan.P, plan.Q, plan.R
    at_sigma, columns = M * P, integers_at(plan.columns, 0)
    experts = integers_at(plan.columns, 2), P, 0, M
    gate = integers_at(plan.columns, 2 + P), Q, at_sigma + M, M - 1
    behavior = integers_at(plan.columns, 2 + P + Q), R, size - R, 1
    score, w, d = lanes_at(space, 0), lanes_at(space, M), lanes_at(space, 2 * M)
    q, z, share = lanes_at(space, 3 * M), lanes_at(space, 4 * M), lanes_at(space, 5 * M)
    logit, zero, one = lanes_at(space, 6 * M), spread(0.0), spread(1.0)

    # A row's likelihood is factor * exp(peak). Multiplying the factors, with the powers of two
    # kept apart, takes the place of a logarithm for every row.
    peaks, product, twos = zero, one, zero
    for block in range((plan.rows + WIDTH - 1) // WIDTH):
        row = lanes_at(plan.data, block * plan.width)
        real, y = row[columns[0]], row[columns[1]]  # every column is 0 beyond the last row

        terms.combine(row, gate, theta, score)
        terms.combine(row, experts, theta, d)
        top = zero
        for m in range(M - 1):
            top = lanes.maximum(score[m], top)
        score[M - 1] = zero
        total, D, V = zero, zero, zero
        for m in range(M):
            score[m] -= top
            w[m] = lanes.exp(score[m])
            d[m] = y - d[m]
            total += w[m]
            D += w[m] * d[m]
            V += w[m] * s[m]
        per_total = 1.0 / total
        D *= per_total
        V *= per_total

        beta, rest, per_mass = one, zero, zero
        if kind == BLEND:
            factor = 1.0 / lanes.sqrt(V)
            pull = D * factor
            peak = -0.5 * pull * pull
            by_D, by_V = zero - pull * factor, 0.5 * factor * factor * (pull * pull - 1.0)
        else:
            if kind == FUSION:
                terms.combine(row, behavior, theta, logit)
                odds = lanes.exp(lanes.if_positive(logit[0], zero - logit[0], logit[0]))
                larger = 1.0 / (1.0 + odds)
                beta = lanes.if_positive(logit[0], larger, odds * larger)
                rest = lanes.if_positive(logit[0], odds * larger, larger)
            # Divisions and roots are slow, but overlap other work if they are in separate loops.
            peak, mass, shared_d, shared_s = spread(-np.inf), zero, rest * D, rest * V
            for m in range(M):
                r, q[m] = beta * d[m] + shared_d, 1.0 / (beta * s[m] + shared_s)  # q is 1 / v
                z[m] = r * q[m]
                score[m] -= 0.5 * r * z[m]
                peak = lanes.maximum(score[m], peak)
            for m in range(M):
                share[m] = lanes.exp(score[m] - peak) * lanes.sqrt(q[m])
                mass += share[m]
            factor, per_mass = mass * per_total, 1.0 / mass

            # Back through the sum over experts, each in proportion to its share of it.
            by_D, by_V, by_beta = zero, zero, zero
            for m in range(M):
                share[m] *= per_mass
                by_r = zero - share[m] * z[m]
                by_v = -0.5 * (by_r * z[m] + share[m] * q[m])
                by_D += by_r
                by_V += by_v
                by_beta += by_r * (d[m] - D) + by_v * (s[m] - V)
                z[m], score[m] = beta * by_r, beta * by_v  # the direct parts of by_d and by_s
            by_D, by_V = rest * by_D, rest * by_V
            if kind == FUSION:
                logit[0] = by_beta * beta * rest
                terms.send_back(row, behavior, sums, logit)

        # Back through the blend and the gate.
        for m in range(M):
            weight = w[m] * per_total
            by_d, by_s = weight * by_D, weight * by_V
            by_logit = by_d * (d[m] - D) + by_s * (s[m] - V)
            if kind != BLEND:
                by_d += z[m]
                by_s += score[m]
                by_logit += share[m] - weight
            lanes.accumulate(sums, at_sigma + m, real, by_s)
            d[m], score[m] = zero - by_d, by_logit
        terms.send_back(row, experts, sums, d)
        terms.send_back(row, gate, sums, score)

        peaks += real * peak
        product *= lanes.if_positive(real, factor, one)
        twos += lanes.exponent(product)
        product = lanes.mantissa(product)
    return peaks + twos * math.log(2.0), product


@inlined
def _log_likelihood(plan: Any, size: int, theta: Any, s: Any, by_theta: Any, space: int) -> float:
    sums, space = space, space + size * ALIGNMENT
    wide, narrow = lanes_at(sums, 0), floats_at(sums, 0)
    if plan.experts == 2 and plan.kind == FUSION:
        for i in range(size):
            wide[i] = spread(0.0)
        logs, product = pair.likelihood(plan, size, theta, s, wide, space)
        for i in range(size):
            by_theta[i] = lanes.total(wide[i])
    else:
        for i in range(size * lanes.NARROW):
            narrow[i] = 0.0
        logs, product = _likelihood(plan, size, theta, s, sums, space)
        for i in range(size):
            by_theta[i] = 0.0
            for k in range(lanes.NARROW):
                by_theta[i] += narrow[i * lanes.NARROW + k]
    whole = 1.0
    for k in range(WIDTH):
        whole *= lanes.lane(product, k)  # each is between 1 and 2
    return lanes.total(logs) + math.log(whole) - _HALF_LOG_2PI * plan.rows


@inlined
def _memory_needed(size: int, experts: int) -> int:
    return (3 * (size // WIDTH + 1) + max(6 * experts + 1, pair.SPACE) + size + 2) * WIDTH + experts


@register_jitable(error_model="numpy")
def _posterior(plan: Any, size: int, argument: Any, gradient: Any, memory: Any) -> float:
    """Return the log posterior at ``argument`` and write its gradient, working in ``memory``."""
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

    value += _log_likelihood(plan, size, theta, s, by_theta, space)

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


_DOUBLES = types.CPointer(types.float64)


@compiled(types.intp, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
def log_density(size: int, argument: Any, gradient: Any, value: Any, address: Any) -> int:
    """Write the value and gradient. Return 0, or 1 (a divergence to nutpie) if not finite."""
    plan = numba.carray(address, 1, PLAN)[0]
    memory = np.empty(_memory_needed(size, plan.experts))
    value[0] = _posterior(plan, size, argument, gradient, memory)
    return 0 if math.isfinite(value[0]) else 1


@compiled(types.intp, types.intp, _DOUBLES, _DOUBLES, types.voidptr)
def record_draw(size: int, same_size: int, draw: Any, stored: Any, address: Any) -> int:
    """Hand a draw to nutpie's trace, and count it."""
    for i in range(size):
        stored[i] = draw[i]
    numba.carray(address, 1, PLAN)[0].iterations += 1
    return 0
