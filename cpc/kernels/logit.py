"""The logit on ragged choice sets. Every innermost loop runs over draws, so that it is vectorised.

The arrays are those of `cpc.data.choices.Choices`; `beta` is (people, coefficients, draws), and `work` has
three rows more than the largest choice set.
"""

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import helper, kernel
from cpc.kernels.vector_math import dot, exp_nonpositive, log_positive


@kernel
def log_likelihoods(
    person_start: Ints,
    occasion_start: Ints,
    column: Ints,
    value: Floats,
    units: Floats,
    beta: Floats,
    work: Floats,
    log_likelihood: Floats,
    gradient: Floats,
) -> None:
    """Fill `log_likelihood` (people, draws) with sum_t sum_j units_j log P_j, and `gradient` with its gradient.

    With an empty `gradient`, that part is skipped.
    """
    draws = beta.shape[2]
    top, total = work[-1], work[-2]
    for i in range(len(person_start) - 1):
        person = log_likelihood[i]
        for r in range(draws):
            person[r] = 0.0
        for k in range(gradient.shape[1]):
            for r in range(draws):
                gradient[i, k, r] = 0.0
        for t in range(person_start[i], person_start[i + 1]):
            first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
            bought = 0.0
            for j in range(size):
                bought += units[first + j]
            if bought == 0.0:
                continue
            _utilities(first, size, column, value, beta[i], work, top)
            for j in range(size):
                count = units[first + j]
                if count != 0.0:
                    for r in range(draws):
                        person[r] += count * (work[j, r] - top[r])
            _exponentiate(size, work, top, total)
            for r in range(draws):
                person[r] -= bought * log_positive(total[r])
                total[r] = bought / total[r]
            if gradient.size:
                _add_gradient(first, size, column, value, units, work, total, gradient[i])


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
    """Each row's probability, summed over draws with `weights` (people, draws)."""
    top, total = work[-1], work[-2]
    for i in range(len(person_start) - 1):
        for t in range(person_start[i], person_start[i + 1]):
            first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
            _utilities(first, size, column, value, beta[i], work, top)
            _exponentiate(size, work, top, total)
            for r in range(len(total)):
                total[r] = weights[i, r] / total[r]
            for j in range(size):
                probability[first + j] = dot(work[j], total)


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
    top, total = work[-1], work[-2]
    for i in range(len(person_start) - 1):
        for t in range(person_start[i], person_start[i + 1]):
            first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
            _utilities(first, size, column, value, beta[i], work, top)
            _exponentiate(size, work, top, total)
            for r in range(len(top)):
                log_sums[t, r] = top[r] + log_positive(max(total[r], 1.0))
                mean_margins[t, r] = 0.0
            for j in range(size):
                for r in range(len(top)):
                    mean_margins[t, r] += margins[first + j] * work[j, r] / total[r]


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
    """Each row's probability beside the pooled rivals, and each occasion's expected margin on those."""
    top, total = work[-1], work[-2]
    for i in range(len(person_start) - 1):
        for t in range(person_start[i], person_start[i + 1]):
            first, size = occasion_start[t], occasion_start[t + 1] - occasion_start[t]
            _utilities(first, size, column, value, beta[i], work, top)
            for r in range(len(top)):
                work[size, r] = log_sums[t, r]
                top[r] = log_sums[t, r] if log_sums[t, r] > top[r] else top[r]
            _exponentiate(size + 1, work, top, total)
            for r in range(len(top)):
                total[r] = weights[i, r] / total[r]
                work[size, r] *= mean_margins[t, r]
            for j in range(size):
                probability[first + j] = dot(work[j], total)
            margin[t] = dot(work[size], total)


@helper
def _utilities(first: int, size: int, column: Ints, value: Floats, beta: Floats, work: Floats, top: Floats) -> None:
    draws = len(top)
    for r in range(draws):
        top[r] = -1e300
    for j in range(size):
        for r in range(draws):
            work[j, r] = 0.0
        for term in range(value.shape[1]):
            x = value[first + j, term]
            if x != 0.0:
                k = column[first + j, term]
                for r in range(draws):
                    work[j, r] += x * beta[k, r]
        for r in range(draws):
            top[r] = work[j, r] if work[j, r] > top[r] else top[r]


@helper
def _exponentiate(size: int, work: Floats, top: Floats, total: Floats) -> None:
    for r in range(len(total)):
        total[r] = 0.0
    for j in range(size):
        for r in range(len(total)):
            odds = exp_nonpositive(work[j, r] - top[r])
            work[j, r] = odds
            total[r] += odds


@helper
def _add_gradient(
    first: int, size: int, column: Ints, value: Floats, units: Floats, odds: Floats, per_odds: Floats, gradient: Floats
) -> None:
    for j in range(size):
        count = units[first + j]
        for r in range(len(per_odds)):
            odds[j, r] = count - odds[j, r] * per_odds[r]
        for term in range(value.shape[1]):
            x = value[first + j, term]
            if x != 0.0:
                k = column[first + j, term]
                for r in range(len(per_odds)):
                    gradient[k, r] += x * odds[j, r]
