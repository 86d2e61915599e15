"""The promotion rule for many draws at once.

With T_c the sum of the odds of an occasion's rows of kind c, and m[p, c] 0, 1 or the boost, process p has the
denominator Z_p = sum_c m[p, c] T_c. A row's probability is its odds times Q_c = sum_p weight_p m[p, c] / Z_p.
"""

from typing import NamedTuple

from cpc.arrays import Floats, Indices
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
from cpc.kernels.simd.lanes import WIDTH, across, broadcast, larger, load, read, store
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive

SPARE_ARRAYS = 6


class Cases(NamedTuple):
    """For each set of kinds on offer, as bits. Processes that treat all of them alike form a class."""

    kinds: Indices
    """(sets, 1 + kinds): how many there are, and which."""
    set_class: Indices
    """Where each set's classes start."""
    processes: Indices
    """(classes, 1 + processes): how many there are, and which."""
    treatment: Indices
    """(classes, kinds): 0 if left out, 2 if boosted, else 1."""


@lean_kernel
def mixed_promotion(
    lines: Lines,
    beta: Floats,
    work: Work,
    results: Results,
    cases: Cases,
    first_place: int,
    cut_place: int,
    spare: Floats,
    counts: Floats,
) -> None:
    """Fill in the results at `beta` (people, coefficients, draws), which has the log boost and the processes' weights.

    `spare` is (SPARE_ARRAYS, kinds or processes, WIDTH), and `counts` is (kinds,).
    """
    totals, factors, per_factor, pulls, inverses, parts = spare[0], spare[1], spare[2], spare[3], spare[4], spare[5]
    sloped, forecast, kind, zero = (
        results.gradient.size > 0,
        results.probability.size > 0,
        lines.line_kind,
        broadcast(0.0),
    )
    for i in range(len(beta)):
        for r in range(0, beta.shape[2], WIDTH):
            take_draws(beta, i, r, work.own)
            clear(work.by_own)
            cut = load(work.own, cut_place)
            above, below = exp_nonpositive(smaller(cut, zero)), exp_nonpositive(0.0 - larger(cut, zero))
            boost, person, least = above / below, zero, above * below
            for group in range(lines.person_group[i], lines.person_group[i + 1]):
                first, count = lines.group_line[group], lines.group_line[group + 1] - lines.group_line[group]
                person = fill_odds(lines, first, count, work, person)[1]
                for t in range(lines.group_occasion[group], lines.group_occasion[group + 1]):
                    begin, end, offered = lines.occasion_start[t], lines.occasion_start[t + 1], 0
                    for row in range(begin, end):
                        c = kind[first + lines.row_line[row]]
                        if offered >> c & 1:
                            add(totals, c, load(work.odds, lines.row_line[row]))
                            counts[c] += lines.row_units[row]
                        else:
                            offered, counts[c] = offered | 1 << c, lines.row_units[row]
                            store(totals, c, load(work.odds, lines.row_line[row]))
                    present = cases.kinds[offered, 1 : 1 + cases.kinds[offered, 0]]
                    first_class, n_classes = (
                        cases.set_class[offered],
                        cases.set_class[offered + 1] - cases.set_class[offered],
                    )

                    for k in range(n_classes):
                        plain = boosted = weight = zero
                        for c in present:
                            if cases.treatment[first_class + k, c] == 1:
                                plain += load(totals, c)
                            elif cases.treatment[first_class + k, c] == 2:
                                boosted += load(totals, c)
                        for n in range(cases.processes[first_class + k, 0]):
                            weight += load(work.own, first_place + cases.processes[first_class + k, n + 1])
                        inverse = 1.0 / (plain + boost * boosted)
                        store(inverses, k, inverse)
                        store(parts, k, weight * inverse)
                    for c in present:
                        least = smaller(load(totals, c), least)
                        if counts[c] or forecast:
                            plain = boosted = zero
                            for k in range(n_classes):
                                if cases.treatment[first_class + k, c] == 1:
                                    plain += load(parts, k)
                                elif cases.treatment[first_class + k, c] == 2:
                                    boosted += load(parts, k)
                            factor = plain + boost * boosted
                            store(factors, c, factor)
                            if not forecast:
                                least = smaller(factor, least)
                                person += counts[c] * log_positive(factor)
                                store(per_factor, c, counts[c] / factor)
                                add(work.by_own, cut_place, load(per_factor, c) * boost * boosted)

                    if sloped:
                        for k in range(n_classes):
                            by_weight = zero
                            for c in present:
                                if counts[c] and cases.treatment[first_class + k, c]:
                                    raised = cases.treatment[first_class + k, c] == 2
                                    by_weight += load(per_factor, c) * boost if raised else load(per_factor, c)
                            by_weight *= load(inverses, k)
                            for n in range(cases.processes[first_class + k, 0]):
                                add(work.by_own, first_place + cases.processes[first_class + k, n + 1], by_weight)
                            store(parts, k, load(parts, k) * by_weight)
                        for c in present:
                            plain = boosted = zero
                            for k in range(n_classes):
                                if cases.treatment[first_class + k, c] == 1:
                                    plain += load(parts, k)
                                elif cases.treatment[first_class + k, c] == 2:
                                    boosted += load(parts, k)
                            store(pulls, c, plain + boost * boosted)
                            add(work.by_own, cut_place, 0.0 - boost * boosted * load(totals, c))
                        for row in range(begin, end):
                            add(work.residual, lines.row_line[row], load(pulls, kind[first + lines.row_line[row]]))
                    if forecast:
                        weight = read(results.weights, (i, r))
                        for row in range(begin, end):
                            factor = load(factors, kind[first + lines.row_line[row]])
                            results.probability[row] += across(load(work.odds, lines.row_line[row]) * factor * weight)
                if sloped:
                    pull_odds(lines, first, count, work)
            hand_over(results, i, r, person, least, work.by_own)
