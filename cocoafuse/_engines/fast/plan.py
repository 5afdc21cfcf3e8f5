"""What the kernel and its likelihoods are told of a problem, and how they call each other."""

import math
from typing import Any

import numpy as np
from numba import types

from cocoafuse._engines.fast import lanes
from cocoafuse._engines.fast.compiling import compiled, inlined

MIXTURE, BLEND, FUSION = range(3)
DOUBLES = types.CPointer(types.float64)
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

# All that the compiled code knows of a problem. It is given the address of one such record.
PLAN = np.dtype(
    [(name, np.intp) for name in ("rows", "kind", "experts", "P", "Q", "R")]
    + [
        ("likelihood", np.intp),  # address of a ``compiled_likelihood``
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

# A likelihood takes the plan's address, the number of parameters, their values, the experts'
# variances, a place for the gradient, the address of working space, and a place for its logarithm.
# In the gradient, variances stand in for the log sigmas. Each is compiled apart from the kernel,
# so that a first fit waits only for the one that it needs.
compiled_likelihood = compiled(
    types.voidptr, types.intp, DOUBLES, DOUBLES, DOUBLES, types.intp, DOUBLES
)


@inlined
def log_of_all(logs: Any, product: Any, rows: int) -> float:
    """Join the lanes' ``exp(logs) * product``, and add the normal density's constant."""
    whole = 1.0
    for k in range(lanes.WIDTH):
        whole *= lanes.lane(product, k)  # each is between 1 and 2
    return lanes.total(logs) + math.log(whole) - _HALF_LOG_2PI * rows
