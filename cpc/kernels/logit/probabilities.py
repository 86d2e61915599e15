"""The logit's probabilities on ragged choice sets, for many draws at once.

The arrays are those of `ChoiceArrays`; `beta` is (people, coefficients, draws). `work` is (rows, WIDTH),
with a row for each coefficient and then one for each alternative of the largest choice set.
"""

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import helper, kernel
from cpc.kernels.logit.lines import LOWEST, take_draws
from cpc.kernels.simd.lanes import WIDTH, Lanes, across, broadcast, larger, load, read, store, write
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive


@kernel
def mean_probabilities(
    person_start: Ints,
    occasion_start: Ints,
    column: Ints,
    value: Floats,
    beta: Floats,
    weights: Floats,
    work: Floats,
    probability: Floats,
) -> None:
    """Add to each row's probability its sum over draws with `weights` (people, draws)."""
    own, odds = work[: beta.shape[1]], work[beta.shape[1] :]
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, own)
            for t in range(person_start[i], person_start[i + 1]):
                first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
                total = _odds(first, size, column, value, own, broadcast(LOWEST), odds)[1]
                weight = read(weights, (i, r)) / total
                for j in range(size):
                    probability[first + j] += across(load(odds, j) * weight)


@kernel
def pool_rivals(
    person_start: Ints,
    occasion_start: Ints,
    column: Ints,
    value: Floats,
    margins: Floats,
    beta: Floats,
    work: Floats,
    log_sums: Floats,
    mean_margins: Floats,
) -> None:
    """For each occasion and draw, the rows' log-sum, and their mean margin given that one of them is chosen."""
    own, odds = work[: beta.shape[1]], work[beta.shape[1] :]
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, own)
            for t in range(person_start[i], person_start[i + 1]):
                first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
                top, total = _odds(first, size, column, value, own, broadcast(LOWEST), odds)
                total, earned = larger(total, 1.0), broadcast(0.0)  # there may be no row
                for j in range(size):
                    earned += margins[first + j] * load(odds, j)
                write(log_sums, (t, r), top + log_positive(total))
                write(mean_margins, (t, r), earned / total)


@kernel
def face_rivals(
    person_start: Ints,
    occasion_start: Ints,
    column: Ints,
    value: Floats,
    beta: Floats,
    weights: Floats,
    log_sums: Floats,
    mean_margins: Floats,
    work: Floats,
    probability: Floats,
    margin: Floats,
) -> None:
    """Add each row's probability beside the pooled rivals, and each occasion's expected margin on those."""
    own, odds = work[: beta.shape[1]], work[beta.shape[1] :]
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, own)
            for t in range(person_start[i], person_start[i + 1]):
                first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
                pooled = read(log_sums, (t, r))
                top, total = _odds(first, size, column, value, own, pooled, odds)
                theirs = exp_nonpositive(pooled - top)
                weight = read(weights, (i, r)) / (total + theirs)
                for j in range(size):
                    probability[first + j] += across(load(odds, j) * weight)
                margin[t] += across(theirs * weight * read(mean_margins, (t, r)))


@helper
def _odds(
    first: int, size: int, column: Ints, value: Floats, beta: Floats, top: Lanes, odds: Floats
) -> tuple[Lanes, Lanes]:
    """Fill in exp(utility - top). Returns `top`, raised to the highest utility, and the sum of the odds."""
    for j in range(size):
        utility = broadcast(0.0)
        for term in range(value.shape[1]):
            if value[first + j, term] != 0.0:
                utility += value[first + j, term] * load(beta, column[first + j, term])
        store(odds, j, utility)
        top = larger(utility, top)
    total = broadcast(0.0)
    for j in range(size):
        own = exp_nonpositive(load(odds, j) - top)
        store(odds, j, own)
        total += own
    return top, total
