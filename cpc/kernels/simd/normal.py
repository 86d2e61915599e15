"""The normal distribution in plain arithmetic, which the compiler can vectorise. Good to about 1e-9."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri

from cpc.arrays import Floats
from cpc.kernels.compiling import helper
from cpc.kernels.rows.hashing import scrambled
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive

PEAK = 1 / math.sqrt(2 * math.pi)
LEAST_T = math.sqrt(6 / 106)
"""Of `quantile`, which serves probabilities above 1e-44."""


def fitted(function: Callable[[Floats], Floats], terms: int) -> Floats:
    """The coefficients of a polynomial that matches it on [-1, 1]."""
    return Chebyshev.interpolate(function, terms - 1).convert(kind=Polynomial).coef.astype(float)


def scaled_mills_ratio(t: Floats) -> Floats:
    x = 4 * (1 + t) / (1 - t)
    return math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2)) * (x + 4)


def scaled_quantile(s: Floats) -> Floats:
    t = LEAST_T + (s + 1) / 2 * (1 - LEAST_T)
    w = 6 / t**2 - 6
    gap = np.sqrt(-np.expm1(-w))
    return -ndtri(np.exp(-w) / (2 * (1 + gap))) / gap * t


_MILLS, _QUANTILE = fitted(scaled_mills_ratio, 16), fitted(scaled_quantile, 24)


@helper
def density(x: float) -> float:
    """Return the standard normal density at x."""
    return PEAK * exp_nonpositive(-0.5 * x * x)


@helper
def cumulative(x: float, density_there: float) -> float:
    """Return the standard normal distribution function at x, given the density there."""
    inverse = 1 / (abs(x) + 4)
    t = (abs(x) - 4) * inverse
    t2 = t * t
    t4, c = t2 * t2, _MILLS
    low = (c[0] + t * c[1] + t2 * (c[2] + t * c[3])) + t4 * (c[4] + t * c[5] + t2 * (c[6] + t * c[7]))
    high = (c[8] + t * c[9] + t2 * (c[10] + t * c[11])) + t4 * (c[12] + t * c[13] + t2 * (c[14] + t * c[15]))
    tail = density_there * (low + t4 * t4 * high) * inverse
    return tail if x < 0 else 1 - tail


@helper
def quantile(p: float) -> float:
    """Return the x at which the standard normal distribution function is p."""
    root = math.sqrt(1 - log_positive(4 * p * (1 - p)) * (1 / 6))
    s = (1 / root - LEAST_T) * (2 / (1 - LEAST_T)) - 1
    s2 = s * s
    s4, c = s2 * s2, _QUANTILE
    s8 = s4 * s4
    low = (c[0] + s * c[1] + s2 * (c[2] + s * c[3])) + s4 * (c[4] + s * c[5] + s2 * (c[6] + s * c[7]))
    middle = (c[8] + s * c[9] + s2 * (c[10] + s * c[11])) + s4 * (c[12] + s * c[13] + s2 * (c[14] + s * c[15]))
    high = (c[16] + s * c[17] + s2 * (c[18] + s * c[19])) + s4 * (c[20] + s * c[21] + s2 * (c[22] + s * c[23]))
    return (2 * p - 1) * root * (low + s8 * (middle + s8 * high))


@helper
def stratified(key: np.uint64, uniforms: Floats) -> None:
    """Fill an array whose length is a power of two with one uniform from each slice of (0, 1), in a shuffled order."""
    first, second = scrambled(key), scrambled(~key)
    mask, width = np.int32(len(uniforms) - 1), 1 / len(uniforms)
    a, b, c, d = np.int32(first), np.int32(first >> np.uint64(16)), np.int32(first >> np.uint64(32)), np.int32(second)
    within = (float(second >> np.uint64(40)) + 0.5) / 2**24
    for r in range(len(uniforms)):
        slot = np.int32(np.int32(np.int32(r) ^ a) * np.int32(b | 1)) & mask
        slot = np.int32(np.int32(slot ^ (slot >> 3)) * np.int32(c | 1)) & mask
        uniforms[r] = (float(np.int32(np.int32(slot ^ (slot >> 4)) + d) & mask) + within) * width
