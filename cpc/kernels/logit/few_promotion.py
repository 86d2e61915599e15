"""The promotion rule of `cpc.kernels.logit.promotion` for fixed tastes and segments, with a segment in each lane."""

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import lean_kernel
from cpc.kernels.logit.few_draws import Design, Scratch, Smoothed, add, fill_parts, pull_back, to_odds, to_parts
from cpc.kernels.simd.lanes import for_few, load_few, store_few
from cpc.kernels.simd.vector_math import log_positive

FEW_SPARE_ARRAYS = 6
_TOTAL, _BOUGHT, _MIXED, _PULL, _INVERSE, _MULTIPLIER = range(FEW_SPARE_ARRAYS)
_BOOSTED = 2


@lean_kernel
def few_promotion(
    design: Design,
    smoothed: Smoothed,
    beta: Floats,
    work: Scratch,
    log_likelihood: Floats,
    gradient: Floats,
    kind: NDArray,
    treatment: Ints,
    boost: Floats,
    first_place: int,
    cut_place: int,
    spare: Floats,
    present: NDArray,
) -> None:
    """Do as `few_logit` does. `boost` is (people, FEW), and `spare` has rows for the kinds or the processes."""
    n_processes = np.uint64(treatment.shape[1])
    store_few(spare, (_MULTIPLIER, 0), for_few(0.0))
    store_few(spare, (_MULTIPLIER, 1), for_few(1.0))
    for i in range(len(beta)):
        person = for_few(0.0)
        fill_parts(design, smoothed, beta, i, work)
        store_few(spare, (_MULTIPLIER, _BOOSTED), load_few(boost, i))
        for t in range(design.person_start[i], design.person_start[i + 1]):
            first, end = design.occasion_start[t], design.occasion_start[t + 1]
            total, _, value = to_odds(design, first, end, work)
            person += value
            per_odds, signals, seen, count = 1.0 / total, 0, 0, 0
            for row in range(first, end):
                if not seen >> kind[row] & 1:
                    for array in (_TOTAL, _BOUGHT, _MIXED, _PULL):
                        store_few(spare, (array, kind[row]), for_few(0.0))
                    present[count] = kind[row]
                    signals, seen, count = signals | (kind[row] & 3), seen | (1 << kind[row]), count + 1
                add(spare, _TOTAL, kind[row], per_odds * load_few(work.rows, row - first))
            for p in range(n_processes):
                z = for_few(0.0)
                for n in range(count):
                    multiplier = load_few(spare, (_MULTIPLIER, treatment[signals, p, present[n]]))
                    z += multiplier * load_few(spare, (_TOTAL, present[n]))
                inverse = 1.0 / z
                store_few(spare, (_INVERSE, p), inverse)
                for n in range(count):
                    multiplier = load_few(spare, (_MULTIPLIER, treatment[signals, p, present[n]]))
                    add(spare, _MIXED, present[n], load_few(beta, (i, first_place + p)) * inverse * multiplier)
            for row in range(first, end):
                if design.units[row]:
                    mixed = load_few(spare, (_MIXED, kind[row]))
                    pressure = design.units[row] / mixed
                    person += design.units[row] * log_positive(mixed) + 0.0 * pressure  # NaN if it was impossible
                    add(spare, _BOUGHT, kind[row], pressure)
            if not len(gradient):
                continue
            for p in range(n_processes):
                inverse, by_weight = load_few(spare, (_INVERSE, p)), for_few(0.0)
                for n in range(count):
                    multiplier = load_few(spare, (_MULTIPLIER, treatment[signals, p, present[n]]))
                    by_weight += load_few(spare, (_BOUGHT, present[n])) * multiplier * inverse
                add(gradient, i, first_place + p, by_weight)
                for n in range(count):
                    c, way = present[n], treatment[signals, p, present[n]]
                    part = load_few(beta, (i, first_place + p)) * inverse * load_few(spare, (_MULTIPLIER, way))
                    add(spare, _PULL, c, part * by_weight)
                    if way == _BOOSTED:
                        excess = load_few(spare, (_BOUGHT, c)) - by_weight * load_few(spare, (_TOTAL, c))
                        add(gradient, i, cut_place, part * excess)
            for row in range(first, end):
                expected = per_odds * load_few(work.rows, row - first) * load_few(spare, (_PULL, kind[row]))
                to_parts(design, row, design.units[row] - expected, work)
        store_few(log_likelihood, i, person)
        if len(gradient):
            pull_back(design, smoothed, beta, i, work, gradient)
