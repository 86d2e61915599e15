"""Exponentially smoothed purchase shares, and their derivative in the smoothing constant."""

import numpy as np

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import kernel


@kernel
def smoothed_shares(
    occasion: Indices,
    level: Indices,
    first_occasion: Ints,
    bought_start: Ints,
    bought_level: Ints,
    bought_share: Floats,
    smoothing: float,
    n_levels: int,
    jump_start: bool,
    work: Floats,
    result: Floats,
) -> None:
    """Fill `result` (2, rows) with each row's level's loyalty on arriving at its occasion, and the derivative.

    Occasions are numbered by person and time. `work` is (2, levels). Rows in that order cost one pass.
    """
    state, slope = work[0], work[1]
    origin, at, fresh = -1, -1, True
    row, end, one = np.uint64(0), np.uint64(len(occasion)), np.uint64(1)
    while row < end:
        if occasion[row] != at and (first_occasion[occasion[row]] != origin or occasion[row] < at):
            origin = at = first_occasion[occasion[row]]
            fresh = True
            for k in range(len(state)):
                state[k], slope[k] = 1 / n_levels, 0.0
        while at < occasion[row]:
            if bought_start[at + 1] > bought_start[at]:
                if fresh and jump_start:
                    rest = 1 / (n_levels - 1)
                    for k in range(len(state)):
                        state[k], slope[k] = (1 - smoothing) * rest, -rest
                    gain, gain_slope = smoothing - (1 - smoothing) * rest, 1 + rest
                else:
                    for k in range(len(state)):
                        slope[k] = smoothing * slope[k] + state[k]
                        state[k] *= smoothing
                    gain, gain_slope = 1 - smoothing, -1.0
                for entry in range(bought_start[at], bought_start[at + 1]):
                    state[bought_level[entry]] += gain * bought_share[entry]
                    slope[bought_level[entry]] += gain_slope * bought_share[entry]
                fresh = False
            at += 1
        while row < end and occasion[row] == at:
            result[0, row], result[1, row] = state[level[row]], slope[level[row]]
            row += one
