"""exp, log and sums in plain arithmetic, which the compiler can vectorise. A call to libm would stop that."""

import numpy as np

from cpc.arrays import Floats
from cpc.kernels.compiling import helper, summing_helper

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
"""Adding this leaves a float's nearest integer in its lowest bits."""
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@helper
def exp_nonpositive(x: float) -> float:
    """exp(x) for x <= 0, to about one unit in the last place. Below -700 it stays at 1e-304."""
    x = x if x > -700.0 else -700.0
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
    return series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)


@helper
def log_positive(x: float) -> float:
    """log(x) for a normal x > 0: x = m * 2^n with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (exponent << 52)).view(np.float64)
    n = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    series = (((1 / 19 * t + 1 / 17) * t + 1 / 15) * t + 1 / 13) * t + 1 / 11
    series = ((((series * t + 1 / 9) * t + 1 / 7) * t + 1 / 5) * t + 1 / 3) * t + 1.0
    return n * _LN2_HIGH + (2.0 * s * series + n * _LN2_LOW)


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
