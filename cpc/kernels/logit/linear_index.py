"""The linear part of utility, and the way back from it, for a few draws: fixed tastes or segments.

The arrays are those of `ChoiceArrays`. `beta` and `gradient` are (people, draws, coefficients), and
`utility` and `residual` are (draws, rows). Indices are unsigned, which spares Numba's test for negative ones.
"""

import numpy as np

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import kernel


@kernel
def utilities(
    row_start: Ints, unique_row: Indices, column: Indices, value: Floats, factors: Floats, beta: Floats, utility: Floats
) -> None:
    """The last terms' values are multiplied by `factors`, which has a row for each of them."""
    n_plain = value.shape[1] - len(factors)
    for i in range(len(row_start) - 1):
        for r in range(beta.shape[1]):
            own = beta[i, r]
            for row in range(np.uint64(row_start[i]), np.uint64(row_start[i + 1])):
                at, total = unique_row[row], 0.0
                for n in range(np.uint64(n_plain)):
                    total += value[at, n] * own[column[at, n]]
                for f in range(np.uint64(len(factors))):
                    last = np.uint64(n_plain) + f
                    total += factors[f, row] * value[at, last] * own[column[at, last]]
                utility[r, row] = total


@kernel
def add_gradient(
    row_start: Ints,
    unique_row: Indices,
    column: Indices,
    value: Floats,
    factors: Floats,
    residual: Floats,
    gradient: Floats,
) -> None:
    """`residual` is the derivative of each person's log-likelihood in each of their rows' utility."""
    n_plain = value.shape[1] - len(factors)
    for i in range(len(row_start) - 1):
        for r in range(gradient.shape[1]):
            sums = gradient[i, r]
            for row in range(np.uint64(row_start[i]), np.uint64(row_start[i + 1])):
                at, weight = unique_row[row], residual[r, row]
                for n in range(np.uint64(n_plain)):
                    sums[column[at, n]] += weight * value[at, n]
                for f in range(np.uint64(len(factors))):
                    last = np.uint64(n_plain) + f
                    sums[column[at, last]] += weight * factors[f, row] * value[at, last]


@kernel
def add_slope(
    row_start: Ints,
    unique_row: Indices,
    column: Indices,
    value: Floats,
    term: int,
    slope: Floats,
    beta: Floats,
    residual: Floats,
    gradient: Floats,
) -> None:
    """Add to `gradient` (people, draws) the derivative in something that moves one term's factor by `slope`."""
    n = np.uint64(term)
    for i in range(len(row_start) - 1):
        for r in range(beta.shape[1]):
            own, total = beta[i, r], 0.0
            for row in range(np.uint64(row_start[i]), np.uint64(row_start[i + 1])):
                total += residual[r, row] * slope[row] * value[unique_row[row], n] * own[column[unique_row[row], n]]
            gradient[i, r] += total
