"""Each person's proposal, and the way back through it. The symbols are those of `tastes.integration.importance`."""

from cpc.arrays import Floats
from cpc.kernels.compiling import kernel
from cpc.kernels.simd.lanes import WIDTH, load, store
from cpc.kernels.simd.matrices import add, cholesky_solve, gather, matmul, matrix, scatter, transposed


@kernel
def propose(mean: Floats, factor: Floats, slope: Floats, curvature: Floats, to_u: Floats, pull: Floats) -> None:
    """Fill to_u = [E | c] and pull = [A factor | h - A mean]'."""
    terms, size = factor.shape[1:]
    by_u = transposed(gather(factor, len(factor)))
    prior = matrix(size + 1, terms)
    for first in range(0, len(mean), WIDTH):
        means, slopes = gather(mean, first), gather(slope, first)
        for k in range(terms):
            for q in range(size):
                store(prior, (q, k), load(by_u, (q, k)))
            store(prior, (size, k), 0.0 - load(means, (k, 0)))
        pulls = matmul(prior, gather(curvature, first))
        for k in range(terms):
            store(pulls, (size, k), load(pulls, (size, k)) + load(slopes, (k, 0)))
        scatter(pulls, pull, first)
        scatter(cholesky_solve(matmul(by_u, transposed(pulls))), to_u, first)


@kernel
def solve_each(systems: Floats, solutions: Floats) -> None:
    """Solve each person's system by Cholesky's method, WIDTH people at a time."""
    for first in range(0, len(systems), WIDTH):
        scatter(cholesky_solve(gather(systems, first)), solutions, first)


@kernel
def pull_back(
    factor: Floats, to_u: Floats, pull: Floats, of_gradient: Floats, of_z: Floats, by_mean: Floats, by_factor: Floats
) -> None:
    """The gradient of the log integral in the prior's mean and factor, through c and the Cholesky factor too."""
    terms, size = factor.shape[1:]
    by_u = transposed(gather(factor, len(factor)))
    for first in range(0, len(to_u), WIDTH):
        affine, gradient, pulls = gather(to_u, first), gather(of_gradient, first), gather(pull, first)
        by_affine = matmul(by_u, gradient)
        add(by_affine, -1.0, matmul(affine, gather(of_z, first)))
        # E' by_E, mirrored from its upper half; the 1 is the log volume's part.
        mirrored = matmul(transposed(affine)[:size], by_affine)
        for q in range(size):
            store(mirrored, (q, q), load(mirrored, (q, q)) + 1.0)
            for p in range(q):
                store(mirrored, (q, p), load(mirrored, (p, q)))
        # The system's gradient is -[E mirrored E' + y c' + c y' | -y], where y = P^-1 by_c ends `both`.
        both = matmul(affine, mirrored)
        square, demand_against = matmul(affine, transposed(both)), matrix(size, size + 1)
        for q in range(size):
            for p in range(size):
                store(demand_against, (q, p), load(square, (q, p)) + load(both, (q, size)) * load(affine, (p, size)))
            store(demand_against, (q, size), 0.0 - load(both, (q, size)))
        by_rows = matmul(affine, transposed(gradient))
        add(by_rows, -1.0, matmul(demand_against, pulls))
        scatter(transposed(by_rows), by_factor, first)
        by_means = matrix(terms, 1)
        for k in range(terms):
            total = load(gradient, (k, size))
            for q in range(size):
                total -= load(pulls, (q, k)) * load(both, (q, size))
            store(by_means, (k, 0), total)
        scatter(by_means, by_mean, first)
