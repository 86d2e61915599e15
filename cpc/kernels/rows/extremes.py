"""The range of each coefficient's column within each choice set."""

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import lean_kernel


@lean_kernel
def centre_and_bound(
    occasion_start: Ints,
    column: NDArray[np.uint32],
    value: Floats,
    units: Floats,
    rounding: float,
    design: Floats,
    highest: Floats,
    lowest: Floats,
    varies: Floats,
    means: Floats,
) -> None:
    """Fill `design` (rows, coefficients), which starts as zeros, with the columns less each choice set's means.

    `highest` and `lowest` (2, occasions, coefficients) get the extremes of the rows that were not chosen, and then of
    those that were. `varies` is 1 where something is chosen and those differ by more than rounding. Elsewhere it is 0,
    and so is the design.
    """
    size = design.shape[1]
    for t in range(len(occasion_start) - 1):
        first, end, informative = occasion_start[t], occasion_start[t + 1], False
        for k in range(size):
            means[k] = 0.0
        for row in range(first, end):
            own, chosen = design[row], int(units[row] > 0)
            high, low, informative = highest[chosen, t], lowest[chosen, t], informative or chosen > 0
            for term in range(value.shape[1]):
                own[column[row, term]] += value[row, term]
            for k in range(size):
                high[k] = own[k] if own[k] > high[k] else high[k]
                low[k] = own[k] if own[k] < low[k] else low[k]
                means[k] += own[k]
        kept = varies[t]
        for k in range(size):
            top, bottom = max(highest[0, t, k], highest[1, t, k]), min(lowest[0, t, k], lowest[1, t, k])
            kept[k] = informative and top - bottom > rounding * max(abs(top), abs(bottom))
            means[k] /= end - first
        for row in range(first, end):
            own = design[row]
            for k in range(size):
                own[k] = (own[k] - means[k]) * kept[k]
