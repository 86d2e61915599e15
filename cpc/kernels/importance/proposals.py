"""Each person's proposal, and the way back through it; `cpc.model.tastes.integration.importance` explains the symbols."""

from cpc.arrays import Floats
from cpc.kernels.compiling import kernel
from cpc.kernels.simd.lanes import WIDTH, load, store
from cpc.kernels.simd.matrices import add, give, matrix, solved, taken, times, turned


@kernel
def propose(mean: Floats, factor: Floats, slope: Floats, curvature: Floats, to_u: Floats, pull: Floats) -> None:
    """Fill to_u = [E | c] and pull = [A factor | h - A mean]'."""
    terms, size = factor.shape[1:]
    by_u = turned(taken(factor, len(factor)))
    prior = matrix(size + 1, terms)
    for first in range(0, len(mean), WIDTH):
        means, slopes = taken(mean, first), taken(slope, first)
        for k in range(terms):
            for q in range(size):
                store(prior, (q, k), load(by_u, (q, k)))
            store(prior, (size, k), 0.0 - load(means, (k, 0)))
        pulls = times(prior, taken(curvature, first))
        for k in range(terms):
            store(pulls, (size, k), load(pulls, (size, k)) + load(slopes, (k, 0)))
        give(pulls, pull, first)
        give(solved(times(by_u, turned(pulls))), to_u, first)


@kernel
def solve_each(systems: Floats, solutions: Floats) -> None:
    for first in range(0, len(systems), WIDTH):
        give(solved(taken(systems, first)), solutions, first)


@kernel
def pull_back(
    factor: Floats, to_u: Floats, pull: Floats, of_gradient: Floats, of_z: Floats, by_mean: Floats, by_factor: Floats
) -> None:
    """The gradient of the log integral in the prior's mean and factor, through c and the Cholesky factor too."""
    terms, size = factor.shape[1:]
    by_u = turned(taken(factor, len(factor)))
    for first in range(0, len(to_u), WIDTH):
        affine, gradient, pulls = taken(to_u, first), taken(of_gradient, first), taken(pull, first)
        by_affine = times(by_u, gradient)
        add(by_affine, -1.0, times(affine, taken(of_z, first)))
        # E' by_E, mirrored from its upper half; the 1 is the log volume's part.
        mirrored = times(turned(affine)[:size], by_affine)
        for q in range(size):
            store(mirrored, (q, q), load(mirrored, (q, q)) + 1.0)
            for p in range(q):
                store(mirrored, (q, p), load(mirrored, (p, q)))
        # The system's gradient is -[E mirrored E' + y c' + c y' | -y], where y = P^-1 by_c ends `both`.
        both = times(affine, mirrored)
        square, against = times(affine, turned(both)), matrix(size, size + 1)
        for q in range(size):
            for p in range(size):
                store(against, (q, p), load(square, (q, p)) + load(both, (q, size)) * load(affine, (p, size)))
            store(against, (q, size), 0.0 - load(both, (q, size)))
        by_rows = times(affine, turned(gradient))
        add(by_rows, -1.0, times(against, pulls))
        give(turned(by_rows), by_factor, first)
        by_means = matrix(terms, 1)
        for k in range(terms):
            total = load(gradient, (k, size))
            for q in range(size):
                total -= load(pulls, (q, k)) * load(both, (q, size))
            store(by_means, (k, 0), total)
        give(by_means, by_mean, first)
