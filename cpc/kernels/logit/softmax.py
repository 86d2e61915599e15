"""Logit probabilities from utilities that are laid out as (draws, rows)."""

import math

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import kernel
from cpc.kernels.simd.vector_math import exp_nonpositive


@kernel
def softmax(occasion_start: Ints, utility: Floats, probability: Floats, log_sums: Floats) -> None:
    """Fill `probability`, and `log_sums` (draws, occasions) with the log of each denominator."""
    for r in range(len(utility)):
        own, odds = utility[r], probability[r]
        for t in range(len(occasion_start) - 1):
            first, end, top = np.uint64(occasion_start[t]), np.uint64(occasion_start[t + 1]), -1e300
            for row in range(first, end):
                top = own[row] if own[row] > top else top
            for row in range(first, end):
                odds[row] = own[row] - top
            log_sums[r, t] = top
        # One long loop, which vectorises however small the choice sets are.
        for row in range(len(odds)):
            odds[row] = exp_nonpositive(odds[row])
        for t in range(len(occasion_start) - 1):
            first, end, total = np.uint64(occasion_start[t]), np.uint64(occasion_start[t + 1]), 0.0
            for row in range(first, end):
                total += odds[row]
            for row in range(first, end):
                odds[row] *= 1 / total
            log_sums[r, t] += math.log(total)


@kernel
def score_logit(
    occasion_start: Ints, units: Floats, utility: Floats, log_sums: Floats, probability: Floats, values: Floats
) -> None:
    """Fill `values` (draws, occasions) with log-likelihoods, and turn `probability` into their derivatives."""
    for t in range(len(occasion_start) - 1):
        first, end, bought = np.uint64(occasion_start[t]), np.uint64(occasion_start[t + 1]), 0.0
        for r in range(len(utility)):
            values[r, t] = 0.0
        for row in range(first, end):
            if units[row] != 0.0:
                bought += units[row]
                for r in range(len(utility)):
                    values[r, t] += units[row] * (utility[r, row] - log_sums[r, t])
        for r in range(len(utility)):
            for row in range(first, end):
                probability[r, row] = units[row] - bought * probability[r, row]
