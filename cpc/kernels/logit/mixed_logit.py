"""The logit's log-likelihood for many draws at once."""

from cpc.arrays import Floats
from cpc.kernels.compiling import lean_kernel
from cpc.kernels.logit.lines import (
    Lines,
    Results,
    Work,
    add,
    clear,
    fill_odds,
    hand_over,
    pull_odds,
    smaller,
    take_draws,
)
from cpc.kernels.simd.lanes import WIDTH, across, broadcast, load, read
from cpc.kernels.simd.vector_math import log_positive


@lean_kernel
def mixed_logit(lines: Lines, beta: Floats, work: Work, results: Results) -> None:
    """Fill in sum_t sum_j units_j log P_j and any gradient or probabilities. `beta` is (people, K, draws)."""
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, work.own)
            clear(work.by_own)
            person, least = broadcast(0.0), broadcast(1.0)
            for group in range(lines.person_group[i], lines.person_group[i + 1]):
                first, count = lines.group_line[group], lines.group_line[group + 1] - lines.group_line[group]
                person = fill_odds(lines, first, count, work, person)[1]
                for t in range(lines.group_occasion[group], lines.group_occasion[group + 1]):
                    total = broadcast(0.0)
                    for row in range(lines.occasion_start[t], lines.occasion_start[t + 1]):
                        total += load(work.odds, lines.row_line[row])
                    person -= lines.bought[t] * log_positive(total)
                    least = smaller(total, least)
                    if results.probability.size:
                        weight = read(results.weights, (i, r)) / total
                        for row in range(lines.occasion_start[t], lines.occasion_start[t + 1]):
                            results.probability[row] += across(weight * load(work.odds, lines.row_line[row]))
                    if results.gradient.size:
                        per_odds = lines.bought[t] / total
                        for row in range(lines.occasion_start[t], lines.occasion_start[t + 1]):
                            add(work.residual, lines.row_line[row], per_odds)
                if results.gradient.size:
                    pull_odds(lines, first, count, work)
            hand_over(results, i, r, person, least, work.by_own)
