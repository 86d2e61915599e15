"""Adaptive importance sampling, one person at a time; `cpc.model.tastes.proposal` explains the symbols.

These would be a few lines of NumPy each, but threads then spend their time handing over the GIL.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats
from cpc.kernels.compiling import helper, kernel
from cpc.kernels.vector_math import exp_nonpositive, sum_of


@kernel
def look_up_points(points: NDArray, shifts: NDArray, table: NDArray, z: Floats, log_density: Floats) -> None:
    """Shift `points` (Q, R) digitally for each person, and read value and density off `table`."""
    size, draws = points.shape
    for i in range(len(shifts)):
        for r in range(draws):
            z[i, size, r], log_density[i, r] = 1.0, 0.0
        for q in range(size):
            shift = shifts[i, q]
            for r in range(draws):
                node = points[q, r] ^ shift
                z[i, q, r] = table[node, 0]
                log_density[i, r] += table[node, 1]


@kernel
def propose(
    mean: Floats, factor: Floats, slope: Floats, curvature: Floats, to_u: Floats, to_latent: Floats, pull: Floats
) -> None:
    """Fill to_u = [E | c], to_latent = factor to_u + [0 | mean], and pull = [A factor | h - A mean]."""
    terms, size = factor.shape[1:]
    prior, system = np.empty((terms, size + 1)), np.empty((size, size + 1))
    for i in range(len(mean)):
        for k in range(terms):
            for q in range(size):
                prior[k, q] = factor[i, k, q]
            prior[k, size] = -mean[i, k, 0]
        np.dot(curvature[i], prior, pull[i])
        for k in range(terms):
            pull[i, k, size] += slope[i, k, 0]
        np.dot(factor[i].T, pull[i], system)
        _solve(system, to_u[i])
        np.dot(factor[i], to_u[i], to_latent[i])
        for k in range(terms):
            to_latent[i, k, size] += mean[i, k, 0]


@kernel
def solve_each(systems: Floats, solutions: Floats) -> None:
    for i in range(len(systems)):
        _solve(systems[i], solutions[i])


@kernel
def place(to_u: Floats, to_latent: Floats, z: Floats, log_density: Floats, latent: Floats, log_ratio: Floats) -> None:
    """Fill the draws' latent tastes, and the log of prior over proposal at each."""
    size, draws = to_u.shape[1], z.shape[2]
    u = np.empty((size, draws))
    for i in range(len(z)):
        np.dot(to_latent[i], z[i], latent[i])
        np.dot(to_u[i], z[i], u)
        log_volume = 0.0
        for q in range(size):
            log_volume += math.log(to_u[i, q, q])
        for r in range(draws):
            log_ratio[i, r] = log_volume - log_density[i, r]
        for q in range(size):
            for r in range(draws):
                log_ratio[i, r] -= 0.5 * u[q, r] * u[q, r]


@kernel
def accumulate(
    z: Floats, values: Floats, log_ratio: Floats, gradient: Floats, log_total: Floats, of_gradient: Floats, of_z: Floats
) -> None:
    """Fold more draws into the log of the weights' sum, and the weighted means of gradient z' and z z'."""
    weights, weighted = np.empty(z.shape[2]), np.empty(z.shape[1:])
    new_gradient, new_z = np.empty(of_gradient.shape[1:]), np.empty(of_z.shape[1:])
    for i in range(len(z)):
        top = log_total[i]
        for r in range(len(weights)):
            weights[r] = values[i, r] + log_ratio[i, r]
            top = max(top, weights[r])
        for r in range(len(weights)):
            weights[r] = exp_nonpositive(weights[r] - top)
        earlier = math.exp(log_total[i] - top)
        total = earlier + sum_of(weights)
        log_total[i] = top + math.log(total)
        for q in range(len(weighted)):
            for r in range(len(weights)):
                weighted[q, r] = z[i, q, r] * weights[r]
        np.dot(gradient[i], weighted.T, new_gradient)
        np.dot(z[i], weighted.T, new_z)
        _blend(of_gradient[i], earlier / total, new_gradient, 1 / total)
        _blend(of_z[i], earlier / total, new_z, 1 / total)


@kernel
def pull_back(
    factor: Floats, to_u: Floats, pull: Floats, of_gradient: Floats, of_z: Floats, by_mean: Floats, by_factor: Floats
) -> None:
    """The gradient of the log integral in the prior's mean and factor, through c and the Cholesky factor too."""
    terms, size = factor.shape[1:]
    by_to_u, of_u, by_system = (np.empty((size, size + 1)), np.empty((size, size + 1)), np.empty((size, size + 1)))
    root, both, through = np.empty((size, size)), np.empty((size, size + 1)), np.empty((terms, size))
    for i in range(len(factor)):
        for q in range(size):
            for p in range(size):
                root[q, p] = to_u[i, q, p]
        np.dot(factor[i].T, of_gradient[i], by_to_u)
        np.dot(to_u[i], of_z[i], of_u)
        _blend(by_to_u, 1.0, of_u, -1.0)
        # E' by_E, mirrored from its upper half; the 1 is the log volume's part.
        np.dot(root.T, by_to_u, of_u)
        for q in range(size):
            of_u[q, q] += 1.0
            for p in range(q):
                of_u[q, p] = of_u[p, q]
        np.dot(root, of_u, both)
        # by_system = [-(E mirrored E' + y c' + c y') | y], where y = P^-1 by_c is the last column of `both`.
        np.dot(both, to_u[i].T, root)
        for q in range(size):
            for p in range(size):
                by_system[q, p] = -root[q, p] - to_u[i, q, size] * both[p, size]
            by_system[q, size] = both[q, size]
        np.dot(of_gradient[i], to_u[i].T, by_factor[i])
        np.dot(pull[i], by_system.T, through)
        _blend(by_factor[i], 1.0, through, 1.0)
        for k in range(terms):
            by_mean[i, k, 0] = of_gradient[i, k, size]
            for q in range(size):
                by_mean[i, k, 0] -= pull[i, k, q] * both[q, size]


@helper
def _solve(system: Floats, solution: Floats) -> None:
    """From [C | r], which is overwritten, to [E | P^-1 r], where P = I + C and E is upper with E E' = P^-1.

    NaN if P is not positive definite. LAPACK's overhead outweighs the work at these sizes.
    """
    size = len(system)
    for j in range(size):
        system[j, j] += 1.0
    for j in range(size):
        scale = 1.0 / math.sqrt(system[j, j]) if system[j, j] > 0.0 else math.nan
        for c in range(j, size + 1):
            system[j, c] *= scale
        for k in range(j + 1, size):
            overlap = system[j, k]
            for c in range(size + 1):
                system[k, c] -= overlap * system[j, c]
    for j in range(size - 1, -1, -1):
        for c in range(size):
            solution[j, c] = 1.0 if c == j else 0.0
        solution[j, size] = system[j, size]
        for k in range(j + 1, size):
            overlap = system[j, k]
            for c in range(size + 1):
                solution[j, c] -= overlap * solution[k, c]
        scale = 1.0 / system[j, j]
        for c in range(size + 1):
            solution[j, c] *= scale


@helper
def _blend(target: Floats, keep: float, source: Floats, add: float) -> None:
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = keep * target[row, column] + add * source[row, column]
