"""Choice probabilities of single occasions, under the stationary law of the probit's errors."""

import numpy as np

from cpc.arrays import Floats, Ints, Keys
from cpc.kernels.compiling import kernel
from cpc.kernels.rows.hashing import scrambled
from cpc.kernels.simd.normal import cumulative, density, quantile, stratified
from cpc.kernels.simd.vector_math import dot, log_positive


@kernel
def stationary_shares(
    occasion_start: Ints, levels: Keys, utility: Floats, deviations: Floats, count: int, shares: Floats
) -> None:
    """`levels` is (rows, 1 + attributes), with 0 for none, and `deviations` (occasions, 1 + attributes).

    A draw takes the attribute errors and a value for the best utility. Given those, each product is the best in
    proportion to its hazard there.
    """
    widest = np.diff(occasion_start).max()
    means, normals = np.empty((widest, count)), np.empty((widest, count))
    known, uniforms, best, weight = np.empty(widest, np.uint64), np.empty(count), np.empty(count), np.empty(count)
    for t in range(len(occasion_start) - 1):
        first, size, salt = occasion_start[t], occasion_start[t + 1] - occasion_start[t], scrambled(np.uint64(t))
        for j in range(size):
            means[j] = utility[first + j] / deviations[t, 0]
        for k in range(1, levels.shape[1]):
            n_known, scale = 0, deviations[t, k] / deviations[t, 0]
            for j in range(size):
                level, place = levels[first + j, k], 0
                while place < n_known and known[place] != level:
                    place += 1
                own, normal = means[j], normals[place]
                if place == n_known:
                    known[place], n_known = level, n_known + 1
                    stratified(salt ^ level, uniforms)
                    for r in range(count):
                        normal[r] = quantile(uniforms[r]) * (level != 0)
                for r in range(count):
                    own[r] += scale * normal[r]

        best[:] = -1e300
        for own in means[:size]:
            for r in range(count):
                best[r] = own[r] if own[r] > best[r] else best[r]
        stratified(salt, uniforms)
        for r in range(count):  # a logistic draw, which is wide enough for the unlikeliest product
            best[r] += 0.6 + 0.7 * log_positive(uniforms[r] / (1 - uniforms[r]))
            weight[r] = 1 / (uniforms[r] * (1 - uniforms[r]))
        for j in range(size):
            own = means[j]
            for r in range(count):
                height = density(best[r] - own[r])
                below = cumulative(best[r] - own[r], height)
                both = weight[r] * below
                own[r], weight[r] = height / below, both if both > 1e-150 else 0.0
        total = 0.0
        for j in range(size):
            shares[first + j] = dot(means[j], weight)
            total += shares[first + j]
        for j in range(size):
            shares[first + j] /= total
