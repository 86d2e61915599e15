"""The nested logit for many draws at once.

With u = utility / nest less its highest value in the nest, and S the sum of exp(u) over an occasion's rows in the
nest, the nest's utility is V = nest x (highest + log S), and P_j = exp(u_j) / S x logit(V).
"""

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import lean_kernel
from cpc.kernels.logit.lines import (
    LOWEST,
    Lines,
    Results,
    Work,
    add,
    clear,
    hand_over,
    pull_attractions,
    pull_line,
    smaller,
    take_draws,
    utility_of,
)
from cpc.kernels.simd.lanes import WIDTH, across, broadcast, larger, load, read, store
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive

SPARE_ARRAYS = 7
_UNUSED = 1e-100
"""Stands in for the coefficient of zero in lanes beyond the last draw."""


@lean_kernel
def mixed_nested(
    lines: Lines,
    beta: Floats,
    work: Work,
    results: Results,
    first_place: int,
    spare: Floats,
    counts: Floats,
    last: Ints,
) -> None:
    """Fill in the results at `beta` (people, coefficients, draws), which has nest 1's at `first_place`.

    Nest 0 has a coefficient of 1. `spare` is (SPARE_ARRAYS, nests, WIDTH); `counts` and `last` are (nests,).
    """
    nest, inverse, tops, sums, logs, upper, pulls = spare[0], spare[1], spare[2], spare[3], spare[4], spare[5], spare[6]
    n_nests, sloped, kind, turn = len(nest), results.gradient.size > 0, lines.line_kind, 0
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, work.own)
            clear(work.by_own)
            for m in range(n_nests):
                store(nest, m, broadcast(1.0))
                if m:
                    store(nest, m, larger(load(work.own, first_place + m - 1), _UNUSED))
                store(inverse, m, 1.0 / load(nest, m))
                last[m] = 0
            person, least = broadcast(0.0), broadcast(1.0)
            for group in range(lines.person_group[i], lines.person_group[i + 1]):
                first, count = lines.group_line[group], lines.group_line[group + 1] - lines.group_line[group]
                for m in range(n_nests):
                    store(tops, m, broadcast(LOWEST))
                for j in range(count):
                    utility = utility_of(lines, first + j, work.own)
                    store(work.utility, j, utility)
                    store(tops, kind[first + j], larger(utility, load(tops, kind[first + j])))
                for j in range(count):
                    scaled = (load(work.utility, j) - load(tops, kind[first + j])) * load(inverse, kind[first + j])
                    person += lines.line_units[first + j] * scaled
                    store(work.utility, j, scaled)
                    store(work.odds, j, exp_nonpositive(scaled))
                    store(work.residual, j, broadcast(0.0))

                for t in range(lines.group_occasion[group], lines.group_occasion[group + 1]):
                    begin, end = lines.occasion_start[t], lines.occasion_start[t + 1]
                    turn += 1  # A nest is on offer if `last` holds this turn.
                    for row in range(begin, end):
                        own = kind[first + lines.row_line[row]]
                        if last[own] != turn:
                            last[own], counts[own] = turn, 0.0
                            store(sums, own, broadcast(0.0))
                        add(sums, own, load(work.odds, lines.row_line[row]))
                        counts[own] += lines.row_units[row]
                    top, total = broadcast(LOWEST), broadcast(0.0)
                    for m in range(n_nests):
                        if last[m] == turn:
                            least = smaller(load(sums, m), least)
                            store(logs, m, log_positive(load(sums, m)))
                            store(upper, m, load(tops, m) + load(nest, m) * load(logs, m))
                            top = larger(load(upper, m), top)
                    for m in range(n_nests):
                        if last[m] == turn:
                            person += counts[m] * (load(upper, m) - top - load(logs, m))
                            store(upper, m, exp_nonpositive(load(upper, m) - top))
                            total += load(upper, m)
                    person -= lines.bought[t] * log_positive(total)

                    if sloped:
                        per_odds = lines.bought[t] / total
                        for m in range(n_nests):
                            if last[m] == turn:
                                surprise = counts[m] - per_odds * load(upper, m)
                                store(pulls, m, (counts[m] - load(nest, m) * surprise) / load(sums, m))
                                if m:
                                    add(work.by_own, first_place + m - 1, surprise * load(logs, m))
                        for row in range(begin, end):
                            add(work.residual, lines.row_line[row], load(pulls, kind[first + lines.row_line[row]]))
                    if results.probability.size:
                        weight = read(results.weights, (i, r))
                        for m in range(n_nests):
                            if last[m] == turn:
                                store(pulls, m, weight * load(upper, m) / (total * load(sums, m)))
                        for row in range(begin, end):
                            per_odds = load(pulls, kind[first + lines.row_line[row]])
                            results.probability[row] += across(load(work.odds, lines.row_line[row]) * per_odds)

                if sloped:
                    for j in range(count):
                        own = kind[first + j]
                        residual = lines.line_units[first + j] - load(work.odds, j) * load(work.residual, j)
                        residual *= load(inverse, own)
                        store(work.residual, j, residual)
                        pull_line(lines, first + j, residual, work.by_own)
                        if own:
                            add(work.by_own, first_place + own - 1, 0.0 - residual * load(work.utility, j))
                    pull_attractions(lines, first, count, work)
            hand_over(results, i, r, person, least, work.by_own)
