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
    """Fill `factor` (draws, rows) with Q, and the log-likelihood's derivatives.

    `treatment` (4, processes, kinds) indexes (0, 1, boost), given the two lowest bits of the kinds on offer.
    `weights` is (people, processes, draws). `by_own` (processes + 1, draws, occasions) ends with the log boost's.
    """
    n_processes, n_kinds = treatment.shape[1:]
    total, bought, q, pull = np.empty(n_kinds), np.empty(n_kinds), np.empty(n_kinds), np.empty(n_kinds)
    inverse, multiplier, present = np.empty(n_processes), np.array([0.0, 1.0, 1.0]), np.empty(n_kinds, np.int64)
    for i in range(len(person_start) - 1):
        for r in range(len(shares)):
            multiplier[2] = math.exp(log_boost[i, r])
            for t in range(person_start[i], person_start[i + 1]):
                signals, seen, count = 0, 0, 0
                for row in range(occasion_start[t], occasion_start[t + 1]):
                    c = kind[row]
                    if not seen >> c & 1:
                        total[c] = bought[c] = q[c] = pull[c] = 0.0
                        present[count] = c
                        signals, seen, count = signals | (c & 3), seen | (1 << c), count + 1
                    total[c] += shares[r, row]
                    bought[c] += units[row]
                table = treatment[signals]
                for p in range(n_processes):
                    z = 0.0
                    for c in present[:count]:
                        z += multiplier[table[p, c]] * total[c]
                    inverse[p] = 1 / z
                    for c in present[:count]:
                        q[c] += weights[i, p, r] * multiplier[table[p, c]] * inverse[p]
                for c in present[:count]:
                    bought[c] /= q[c] + _TINY
                by_boost = 0.0
                for p in range(n_processes):
                    by_weight = 0.0
                    for c in present[:count]:
                        by_weight += bought[c] * multiplier[table[p, c]] * inverse[p]
                    by_own[p, r, t] = by_weight
                    for c in present[:count]:
                        part = weights[i, p, r] * multiplier[table[p, c]] * inverse[p]
                        pull[c] += part * by_weight
                        by_boost += part * (bought[c] - by_weight * total[c]) * (table[p, c] == 2)
                by_own[n_processes, r, t] = by_boost
                for row in range(occasion_start[t], occasion_start[t + 1]):
                    factor[r, row] = q[kind[row]]
                    by_utility[r, row] = units[row] - shares[r, row] * pull[kind[row]]
