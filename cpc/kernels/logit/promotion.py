"""A mixture of logits that differ only in which kinds of row they leave out or boost.

Under process p, the odds of a row of kind c are its logit share times m[p, c], which is 0, 1 or the boost. So with
Z_p the sum of those odds, its probability is its logit share times Q_c = sum_p weight_p m[p, c] / Z_p.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import kernel

_TINY = 1e-200


@kernel
def mix_processes(
    person_start: Ints,
    occasion_start: Ints,
    kind: NDArray,
    treatment: Ints,
    units: Floats,
    shares: Floats,
    weights: Floats,
    log_boost: Floats,
    factor: Floats,
    by_utility: Floats,
    by_own: Floats,
) -> None:
    """Fill `factor` (draws, rows) with Q and, unless `by_own` is empty, the log-likelihood's derivatives.

    `treatment` (4, processes, kinds) indexes (0, 1, boost), given the two lowest bits of the kinds on offer.
    `weights` is (people, processes, draws). `by_own` (processes + 1, draws, occasions) ends with the log boost's.
    """
    n_processes, n_kinds = np.uint64(treatment.shape[1]), treatment.shape[2]
    total, bought, q, pull = np.empty(n_kinds), np.empty(n_kinds), np.empty(n_kinds), np.empty(n_kinds)
    inverse, multiplier, present = np.empty(n_processes), np.empty(treatment.shape), np.empty(n_kinds, np.uint64)
    boost = math.nan
    for i in range(len(person_start) - 1):
        for r in range(len(shares)):
            if math.exp(log_boost[i, r]) != boost:
                boost = math.exp(log_boost[i, r])
                for index in np.ndindex(treatment.shape):
                    multiplier[index] = boost if treatment[index] == 2 else treatment[index]
            for t in range(np.uint64(person_start[i]), np.uint64(person_start[i + 1])):
                first, end = np.uint64(occasion_start[t]), np.uint64(occasion_start[t + np.uint64(1)])
                on_offer, seen, n_present = 0, 0, 0
                for row in range(first, end):
                    c = np.uint64(kind[row])
                    if not seen >> kind[row] & 1:
                        total[c] = bought[c] = q[c] = pull[c] = 0.0
                        present[n_present] = c
                        on_offer, seen, n_present = on_offer | (kind[row] & 3), seen | (1 << kind[row]), n_present + 1
                    total[c] += shares[r, row]
                    bought[c] += units[row]
                signals, count = np.uint64(on_offer), np.uint64(n_present)
                for p in range(n_processes):
                    z = 0.0
                    for n in range(count):
                        z += multiplier[signals, p, present[n]] * total[present[n]]
                    inverse[p] = 1 / z
                for n in range(count):
                    c, mixed = present[n], 0.0
                    for p in range(n_processes):
                        mixed += weights[i, p, r] * multiplier[signals, p, c] * inverse[p]
                    q[c] = mixed
                    bought[c] /= mixed + _TINY
                for row in range(first, end):
                    factor[r, row] = q[np.uint64(kind[row])]
                if not by_own.size:
                    continue
                by_boost = 0.0
                for p in range(n_processes):
                    by_weight = 0.0
                    for n in range(count):
                        by_weight += bought[present[n]] * multiplier[signals, p, present[n]] * inverse[p]
                    by_own[p, r, t] = by_weight
                    for n in range(count):
                        c = present[n]
                        part = weights[i, p, r] * multiplier[signals, p, c] * inverse[p]
                        pull[c] += part * by_weight
                        if treatment[signals, p, c] == 2:
                            by_boost += part * (bought[c] - by_weight * total[c])
                by_own[n_processes, r, t] = by_boost
                for row in range(first, end):
                    by_utility[r, row] = units[row] - shares[r, row] * pull[np.uint64(kind[row])]
