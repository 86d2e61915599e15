"""The logit's log-likelihood and gradient at each chain's coefficients."""

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import lean_kernel
from cpc.kernels.logit.lines import LOWEST
from cpc.kernels.simd.lanes import for_chains, larger, load_chains, store_chains
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive


@lean_kernel
def chain_logit(
    person_start: Ints,
    occasion_start: Indices,
    column: Indices,
    value: Floats,
    bought: Floats,
    chosen: Floats,
    beta: Floats,
    work: Floats,
    log_likelihood: Floats,
    gradient: Floats,
) -> None:
    """Fill in sum_t sum_j units_j log P_j and its gradient.

    `column` and `value` have as many entries for each row, so that no branch is mispredicted. `chosen` is each person's
    sum of units x design, and `work` has a row for each alternative of the largest choice set.
    """
    for i in range(len(beta)):
        person = for_chains(0.0)
        for k in range(beta.shape[1]):
            person += chosen[i, k] * load_chains(beta, (i, k))
            store_chains(gradient, (i, k), for_chains(chosen[i, k]))
        for t in range(person_start[i], person_start[i + 1]):
            first, end, top = occasion_start[t], occasion_start[t + 1], for_chains(LOWEST)
            for row in range(first, end):
                utility = for_chains(0.0)
                for entry in range(column.shape[1]):
                    utility += value[row, entry] * load_chains(beta, (i, column[row, entry]))
                store_chains(work, row - first, utility)
                top = larger(utility, top)
            total = for_chains(0.0)
            for j in range(end - first):
                odds = exp_nonpositive(load_chains(work, j) - top)
                store_chains(work, j, odds)
                total += odds
            person -= bought[t] * (top + log_positive(total))
            per_odds = bought[t] / total
            for row in range(first, end):
                expected = per_odds * load_chains(work, row - first)
                for entry in range(column.shape[1]):
                    place = (i, column[row, entry])
                    store_chains(gradient, place, load_chains(gradient, place) - value[row, entry] * expected)
        store_chains(log_likelihood, i, person)
