"""exp, log and the normal distribution on lanes in single precision. Good to about 1e-6."""

from typing import Any

from llvmlite import ir

from cpc.arrays import Floats
from cpc.kernels.compiling import helper
from cpc.kernels.simd.lanes import Lanes, elementwise, for_singles, larger, root, where_less
from cpc.kernels.simd.normal import LEAST_T, PEAK, fitted, scaled_mills_ratio, scaled_quantile

LN_2 = 0.6931471805599453
_LN2_HIGH = 0.693359375
_ROUNDER = 1.5 * 2.0**23
"""Adding this leaves a float's nearest integer in its lowest bits."""
_SQRT_HALF_BITS = 0x3F3504F3
_MILLS, _QUANTILE = fitted(scaled_mills_ratio, 10), fitted(scaled_quantile, 16)


@helper
def exp(x: Lanes) -> Lanes:
    """For x up to 88. Below -87 it stays at 1e-38."""
    x = larger(x, -87.0)
    rounded = x * (1 / LN_2) + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * (LN_2 - _LN2_HIGH)
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _two_to_the(rounded)


@helper
def log_positive(x: Lanes) -> Lanes:
    m = mantissa(x)
    s = (m - 1.0) / (m + 1.0)
    t = s * s
    return exponent(x) * LN_2 + s * (2.0 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7))))


@helper
def density(x: Lanes) -> Lanes:
    """Return the standard normal density at x."""
    return PEAK * exp(-0.5 * x * x)


@helper
def below_and_above(x: Lanes, density_there: Lanes) -> tuple[Lanes, Lanes]:
    """Return the standard normal's probabilities on both sides of x. The smaller keeps all its digits."""
    size = larger(x, 0.0 - x)
    inverse = 1.0 / (size + 4.0)
    tail = density_there * _polynomial(_MILLS, (size - 4.0) * inverse) * inverse
    return where_less(x, 0.0, tail, 1.0 - tail), where_less(x, 0.0, 1.0 - tail, tail)


@helper
def quantile(below: Lanes, above: Lanes) -> Lanes:
    """Return the x that has these probabilities on its two sides."""
    spread = root(1.0 - log_positive(4.0 * below * above) * (1 / 6))
    return (below - above) * spread * _polynomial(_QUANTILE, (1.0 / spread - LEAST_T) * (2 / (1 - LEAST_T)) - 1.0)


@elementwise
def exponent(builder: Any, x: Any) -> Any:
    """The n for which x is `mantissa` times 2^n."""
    return builder.sitofp(_nearest_power(builder, x), x.type)


@elementwise
def mantissa(builder: Any, x: Any) -> Any:
    """It lies between the roots of 1/2 and of 2."""
    n = _nearest_power(builder, x)
    return builder.bitcast(builder.sub(_bits(builder, x), builder.shl(n, n.type(23))), x.type)


@helper
def _polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    """Of an even number of terms. The odd and the even ones are summed side by side."""
    square, even, odd = x * x, for_singles(coefficients[-2]), for_singles(coefficients[-1])
    for k in range(len(coefficients) - 4, -1, -2):
        even, odd = even * square + coefficients[k], odd * square + coefficients[k + 1]
    return even + x * odd


@elementwise
def _two_to_the(builder: Any, rounded: Any) -> Any:
    bits = _bits(builder, rounded)
    return builder.bitcast(builder.shl(builder.add(bits, bits.type(127)), bits.type(23)), rounded.type)


def _nearest_power(builder: Any, x: Any) -> Any:
    bits = _bits(builder, x)
    return builder.ashr(builder.sub(bits, bits.type(_SQRT_HALF_BITS)), bits.type(23))


def _bits(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, ir.VectorType(ir.IntType(32), x.type.count))
