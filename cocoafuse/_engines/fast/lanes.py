"""A numba type that holds one number for each of several rows or draws, and its arithmetic.

Code written with it reads as if it handled one row, and compiles to the widest vector
instructions that the processor has. Left to itself, the compiler gives up on a loop over
rows that holds a loop over experts, or a call of ``exp``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import chebyshev
from scipy import special

WIDTH = 16  # rows at a time: two to eight registers, enough to hide their latency
NARROW = 4  # numbers in a sum that ``accumulate`` adds to
ALIGNMENT = 8 * WIDTH  # bytes; lanes in memory must start on a multiple of this

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)  # allows fused multiply-add, and no other licence with rounding


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="cocoafuse.Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [float(value)] * WIDTH)


def _bits(value: int) -> Any:
    return ir.Constant(_BITS, [value] * WIDTH)


def _spread(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """Copy a plain number into every lane."""
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_floats(0), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(emit: Callable[..., Any]) -> Any:
    """Turn a function that emits instructions into one that compiled code can call."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    typers: dict[int, Callable[..., Any]] = {
        1: lambda typing, a: (_LANES(a), lower),
        2: lambda typing, a, b: (_LANES(a, b), lower),
        3: lambda typing, a, b, c: (_LANES(a, b, c), lower),
    }
    return intrinsic(typers[emit.__code__.co_argcount - 1])


def _define_operator(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        left, right = (_spread(context, builder, *pair) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=_FUSE)

    type_callable(function)(lambda typing: lambda a, b: _LANES if _LANES in (a, b) else None)
    for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


@_lanewise
def spread(builder: Any, number: Any) -> Any:
    """The same number in every lane."""
    return number


@_lanewise
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_lanewise
def if_positive(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _floats(0)), then, otherwise)


@_lanewise
def sqrt(builder: Any, x: Any) -> Any:
    signature, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [x])


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)


def _polynomial(builder: Any, coefficients: Any, x: Any) -> Any:
    """Estrin's scheme: neighbours are joined in pairs, so that few steps wait for one another."""
    terms = [_floats(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        odd = terms[len(terms) // 2 * 2 :]
        terms = [_multiply_add(builder, high, x, low) for low, high in pairs] + odd
        x = builder.fmul(x, x, flags=_FUSE)
    return terms[0]


def _exp(builder: Any, x: Any, least: float) -> Any:
    """``exp(x)`` for ``x <= 0``, as ``2**k * exp(r)`` with a Taylor series in the small ``r``."""
    # Adding 1.5 * 2**52 rounds to a whole number, and leaves it in the lowest bits.
    rounder = _floats(1.5 * 2**52)
    rounded = _multiply_add(builder, x, _floats(1 / math.log(2)), rounder)
    r = _multiply_add(builder, builder.fsub(rounded, rounder), _floats(-math.log(2)), x)
    series = _polynomial(builder, [1 / math.factorial(power) for power in range(12)], r)
    k = builder.shl(builder.bitcast(rounded, _BITS), _bits(52))
    result = builder.bitcast(builder.add(builder.bitcast(series, _BITS), k), _FLOATS)
    return builder.select(builder.fcmp_ordered(">", x, _floats(least)), result, _floats(0))


@_lanewise
def exp(builder: Any, x: Any) -> Any:
    """Zero below -200, which keeps products away from the slow subnormal numbers."""
    return _exp(builder, x, -200)


@_lanewise
def exp_far(builder: Any, x: Any) -> Any:
    """The same down to the smallest normal numbers, for the tails of predictions."""
    return _exp(builder, x, -700)


@_lanewise
def tail_ratio(builder: Any, a: Any) -> Any:
    """The normal tail beyond ``a`` over ``exp(-a**2 / 2)``, for ``a`` from 0 up.

    It is a polynomial in ``t = (a - 5) / (a + 5)``, matched to SciPy's ``erfcx``.
    """

    def exact(t: Any) -> Any:
        at = 5 * (1 + t) / (1 - t)
        return (at + 5) * special.erfcx(at / math.sqrt(2)) / 2

    coefficients = chebyshev.cheb2poly(chebyshev.chebinterpolate(exact, 20))
    share = builder.fdiv(_floats(1), builder.fadd(a, _floats(5)))
    t = _multiply_add(builder, share, _floats(-10), _floats(1))
    return builder.fmul(_polynomial(builder, coefficients, t), share)


@_lanewise
def mantissa(builder: Any, x: Any) -> Any:
    """The ``m`` in [1, 2) of a positive ``x = m * 2**e``."""
    fraction = builder.and_(builder.bitcast(x, _BITS), _bits(2**52 - 1))
    return builder.bitcast(builder.or_(fraction, _bits(1023 << 52)), _FLOATS)


@_lanewise
def exponent(builder: Any, x: Any) -> Any:
    """The ``e`` of a positive ``x = m * 2**e``."""
    # Set in the lowest bits of 2**52, a whole number is read as a float without converting.
    biased = builder.lshr(builder.bitcast(x, _BITS), _bits(52))
    shifted = builder.bitcast(builder.or_(biased, _bits(1075 << 52)), _FLOATS)
    return builder.fsub(shifted, _floats(2**52 + 1023))


def _extract(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


# lane(x, k) is the number in lane k of x.
lane: Any = intrinsic(lambda typing, x, index: (types.float64(x, index), _extract))


def _add_up(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (x,), count = values, WIDTH
    while count := count // 2:
        index = ir.VectorType(ir.IntType(32), count)
        halves = (index(list(range(first, first + count))) for first in (0, count))
        x = builder.fadd(*(builder.shuffle_vector(x, x, half) for half in halves))
    return builder.extract_element(x, ir.IntType(32)(0))


# total(x) is the sum over the lanes of x, by halves and so always in the same order.
total: Any = intrinsic(lambda typing, x: (types.float64(x), _add_up))


def _accumulate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, k, *factors = values
    narrow, index = ir.VectorType(ir.DoubleType(), NARROW), ir.VectorType(ir.IntType(32), NARROW)
    place = builder.gep(builder.inttoptr(address, narrow.as_pointer()), [k])
    found = builder.load(place)
    for first in range(0, WIDTH, NARROW):
        part = index(list(range(first, first + NARROW)))
        a, b = (builder.shuffle_vector(x, x, part) for x in factors)
        found = _multiply_add(builder, a, b, found)
    builder.store(found, place)
    return context.get_dummy_value()


# accumulate(address, k, a, b) adds the lanes of a * b into group k of NARROW numbers there.
accumulate: Any = intrinsic(
    lambda typing, address, k, a, b: (types.void(types.intp, types.intp, a, b), _accumulate)
)


def _widen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = builder.inttoptr(values[0], ir.VectorType(ir.FloatType(), WIDTH).as_pointer())
    return builder.fpext(builder.load(builder.gep(start, [values[1]]), align=4), _FLOATS)


# widened(address, k) is block k of the single-precision numbers at an address.
widened: Any = intrinsic(lambda typing, address, k: (_LANES(types.intp, types.intp), _widen))


def _pointer_to(item: Any) -> Any:
    pointer = types.CPointer(item)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.inttoptr(values[0], context.get_value_type(pointer))
        return builder.gep(start, [values[1]])

    return intrinsic(lambda typing, address, skip: (pointer(types.intp, types.intp), lower))


# Each takes an address and a number of items to skip. Nothing checks an index into the result.
lanes_at = _pointer_to(_LANES)
floats_at = _pointer_to(types.float64)
integers_at = _pointer_to(types.int64)


def aligned_zeros(*shape: int) -> Any:
    """Return an array of shape (..., WIDTH) that starts where lanes must."""
    memory = np.zeros((math.prod(shape) + 1) * WIDTH)
    first = -memory.ctypes.data % ALIGNMENT // memory.itemsize
    return memory[first : first + memory.size - WIDTH].reshape(*shape, WIDTH)


def in_lanes(vectors: Any) -> Any:
    """Copy (count, size) to (count, blocks, WIDTH), with zeros after each vector."""
    count, size = vectors.shape
    padded = aligned_zeros(count, -(-size // WIDTH))
    padded.reshape(count, -1)[:, :size] = vectors
    return padded
