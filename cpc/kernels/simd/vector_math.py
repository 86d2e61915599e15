"""exp, log and sums in plain arithmetic, on floats or lanes. A call to libm would stop vectorising."""

from typing import Any

from llvmlite import ir

from cpc.arrays import Floats
from cpc.kernels.compiling import helper, summing_helper
from cpc.kernels.simd.lanes import Lanes, elementwise, larger

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
"""Adding this leaves a float's nearest integer in its lowest bits."""
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@helper
def exp_nonpositive(x: Lanes) -> Lanes:
    """exp(x) for x <= 0, to about one unit in the last place. Below -700 it stays at 1e-304."""
    x = larger(x, -700.0)
    rounded = x * _LOG2_E + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    # Taylor's series in pairs (Estrin's scheme): a shorter chain of dependent operations than Horner's.
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return series * _two_to_the(rounded)


@helper
def log_positive(x: Lanes) -> Lanes:
    """log(x) for a normal x > 0: x = m * 2^n with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    m, n = _mantissa(x), _exponent(x) - _ROUNDER
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    series = (((1 / 19 * t + 1 / 17) * t + 1 / 15) * t + 1 / 13) * t + 1 / 11
    series = ((((series * t + 1 / 9) * t + 1 / 7) * t + 1 / 5) * t + 1 / 3) * t + 1.0
    return n * _LN2_HIGH + (2.0 * s * series + n * _LN2_LOW)


@elementwise
def _two_to_the(builder: Any, rounded: Any) -> Any:
    """2^n, from n + _ROUNDER."""
    bits = _bits(builder, rounded)
    return builder.bitcast(builder.shl(builder.add(bits, bits.type(1023)), bits.type(52)), rounded.type)


@elementwise
def _exponent(builder: Any, x: Any) -> Any:
    """n + _ROUNDER."""
    n = _nearest_power(builder, x)
    return builder.bitcast(builder.add(n, n.type(_ROUNDER_BITS)), x.type)


@elementwise
def _mantissa(builder: Any, x: Any) -> Any:
    n = _nearest_power(builder, x)
    return builder.bitcast(builder.sub(_bits(builder, x), builder.shl(n, n.type(52))), x.type)


def _nearest_power(builder: Any, x: Any) -> Any:
    bits = _bits(builder, x)
    return builder.ashr(builder.sub(bits, bits.type(_SQRT_HALF_BITS)), bits.type(52))


def _bits(builder: Any, x: Any) -> Any:
    whole = ir.IntType(64)
    return builder.bitcast(x, ir.VectorType(whole, x.type.count) if isinstance(x.type, ir.VectorType) else whole)


@summing_helper
def sum_of(values: Floats) -> float:
    total = 0.0
    for r in range(len(values)):
        total += values[r]
    return total


@summing_helper
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for r in range(len(first)):
        total += first[r] * second[r]
    return total
