"""The logit's log-likelihood for many draws at once, on the arrays of `UniqueRows`."""

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import kernel
from cpc.kernels.logit.probabilities import take_draws
from cpc.kernels.simd.lanes import WIDTH, broadcast, highest, larger, load, store, write
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive

_DEEPEST = 600.0
"""How far a choice set's log-sum may lie below its group's highest utility before `exp` loses it."""


@kernel
def log_likelihoods(
    person_group: Ints,
    group_unique: Ints,
    group_occasion: Ints,
    unique_entry: Indices,
    column: Indices,
    value: Floats,
    unique_units: Floats,
    occasion_start: Indices,
    unique_row: Indices,
    bought: Floats,
    beta: Floats,
    work: Floats,
    log_likelihood: Floats,
    gradient: Floats,
) -> bool:
    """Fill `log_likelihood` (people, draws) with sum_t sum_j units_j log P_j, and any `gradient` with its gradient.

    `beta` is (people, coefficients, draws). `work` is (rows, WIDTH), with two rows for each coefficient and each line
    of the largest group. Returns False if some group's utilities lie too far apart.
    """
    size, depth = beta.shape[1], broadcast(0.0)
    half = len(work) // 2
    own, odds, by_own, demand = work[:size], work[size:half], work[half : half + size], work[half + size :]
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, own)
            person = broadcast(0.0)
            for k in range(size):
                store(by_own, k, person)
            for group in range(person_group[i], person_group[i + 1]):
                first, count = group_unique[group], group_unique[group + 1] - group_unique[group]
                top = broadcast(-1e300)
                for j in range(count):
                    utility = broadcast(0.0)
                    for entry in range(unique_entry[first + j], unique_entry[first + j + 1]):
                        utility += value[entry] * load(own, column[entry])
                    store(odds, j, utility)
                    top = larger(utility, top)
                for j in range(count):
                    utility = load(odds, j) - top
                    person += unique_units[first + j] * utility
                    store(odds, j, exp_nonpositive(utility))
                    store(demand, j, broadcast(0.0))
                for t in range(group_occasion[group], group_occasion[group + 1]):
                    total = broadcast(0.0)
                    for row in range(occasion_start[t], occasion_start[t + 1]):
                        total += load(odds, unique_row[row])
                    log_sum = log_positive(total)
                    person -= bought[t] * log_sum
                    depth = larger(0.0 - log_sum, depth)
                    if gradient.size:
                        per_odds = bought[t] / total
                        for row in range(occasion_start[t], occasion_start[t + 1]):
                            store(demand, unique_row[row], load(demand, unique_row[row]) + per_odds)
                for j in range(count if gradient.size else 0):
                    residual = unique_units[first + j] - load(odds, j) * load(demand, j)
                    for entry in range(unique_entry[first + j], unique_entry[first + j + 1]):
                        store(by_own, column[entry], load(by_own, column[entry]) + value[entry] * residual)
            write(log_likelihood, (i, r), person)
            for k in range(gradient.shape[1]):
                write(gradient, (i, k, r), load(by_own, k))
    return highest(depth) < _DEEPEST
