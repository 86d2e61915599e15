"""Small products of each person's tastes. Four sums run side by side, as each must wait for its last term."""

from cpc.arrays import Floats, Ints
from cpc.kernels.compiling import helper, lean_kernel
from cpc.kernels.simd.lanes import load_chains, store_chains

_IN_CACHE = 12


@helper
def _four_from(first: int, count: int) -> tuple[int, int, int, int]:
    """Beyond the end, the last is repeated."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)


@lean_kernel
def add_products(matrix: Floats, source: Floats, read: Ints, target: Floats, written: Ints) -> None:
    """For each person, add the matrix times `source[read]` to `target[written]`."""
    for first in range(0, len(source), 4):
        a, b, c, d = _four_from(first, len(source))
        for k in range(len(written)):
            place = written[k]
            of_a, of_b = load_chains(target, (a, place)), load_chains(target, (b, place))
            of_c, of_d = load_chains(target, (c, place)), load_chains(target, (d, place))
            for j in range(len(read)):
                entry = load_chains(matrix, (k, j))
                of_a += entry * load_chains(source, (a, read[j]))
                of_b += entry * load_chains(source, (b, read[j]))
                of_c += entry * load_chains(source, (c, read[j]))
                of_d += entry * load_chains(source, (d, read[j]))
            store_chains(target, (a, place), of_a)
            store_chains(target, (b, place), of_b)
            store_chains(target, (c, place), of_c)
            store_chains(target, (d, place), of_d)


@lean_kernel
def add_outer_products(left: Floats, read: Ints, right: Floats, total: Floats) -> None:
    """Add to `total` the sum over people of `left[read]` times the transpose of `right`."""
    for first in range(0, len(left), _IN_CACHE):
        for k in range(len(read)):
            for j in range(0, right.shape[1], 4):
                a, b, c, d = _four_from(j, right.shape[1])
                of_a, of_b = load_chains(total, (k, a)), load_chains(total, (k, b))
                of_c, of_d = load_chains(total, (k, c)), load_chains(total, (k, d))
                for i in range(first, min(first + _IN_CACHE, len(left))):
                    entry = load_chains(left, (i, read[k]))
                    of_a += entry * load_chains(right, (i, a))
                    of_b += entry * load_chains(right, (i, b))
                    of_c += entry * load_chains(right, (i, c))
                    of_d += entry * load_chains(right, (i, d))
                store_chains(total, (k, a), of_a)
                store_chains(total, (k, b), of_b)
                store_chains(total, (k, c), of_c)
                store_chains(total, (k, d), of_d)


@lean_kernel
def add_multiples(diagonal: Floats, source: Floats, read: Ints, target: Floats, written: Ints) -> None:
    """Do what `add_products` does, for a matrix that has only its diagonal."""
    for i in range(len(source)):
        for k in range(len(read)):
            place, product = (i, written[k]), load_chains(diagonal, (k, k)) * load_chains(source, (i, read[k]))
            store_chains(target, place, load_chains(target, place) + product)


@lean_kernel
def add_own_products(left: Floats, read: Ints, right: Floats, total: Floats) -> None:
    """Do what `add_outer_products` does, for the diagonal alone."""
    for i in range(len(left)):
        for k in range(len(read)):
            product = load_chains(left, (i, read[k])) * load_chains(right, (i, k))
            store_chains(total, (k, k), load_chains(total, (k, k)) + product)


@lean_kernel
def kick_and_drift(
    covariance: Floats, gradient: Floats, kick: Floats, velocity: Floats, drift: Floats, u: Floats
) -> None:
    """Add kick x covariance @ gradient to each person's velocity, and then drift x velocity to their u."""
    push, move, size = load_chains(kick, 0), load_chains(drift, 0), u.shape[1]
    for i in range(len(u)):
        for k in range(0, size, 4):
            a, b, c, d = _four_from(k, size)
            of_a, of_b = load_chains(velocity, (i, a)), load_chains(velocity, (i, b))
            of_c, of_d = load_chains(velocity, (i, c)), load_chains(velocity, (i, d))
            for j in range(size):
                force = push * load_chains(gradient, (i, j))
                of_a += covariance[i, a, j] * force
                of_b += covariance[i, b, j] * force
                of_c += covariance[i, c, j] * force
                of_d += covariance[i, d, j] * force
            store_chains(velocity, (i, a), of_a)
            store_chains(velocity, (i, b), of_b)
            store_chains(velocity, (i, c), of_c)
            store_chains(velocity, (i, d), of_d)
        for k in range(size):
            store_chains(u, (i, k), load_chains(u, (i, k)) + move * load_chains(velocity, (i, k)))


@lean_kernel
def solve_factor(factor: Floats, transposed: bool, rows: Floats) -> None:
    """Replace each of the rows x by S^-1 x or, if `transposed`, by S'^-1 x."""
    size = len(factor)
    for step in range(size):
        k = size - 1 - step if transposed else step
        inverse = 1.0 / load_chains(factor, (k, k))
        for i in range(len(rows)):
            total = load_chains(rows, (i, k))
            if transposed:
                for j in range(k + 1, size):
                    total -= load_chains(factor, (j, k)) * load_chains(rows, (i, j))
            else:
                for j in range(k):
                    total -= load_chains(factor, (k, j)) * load_chains(rows, (i, j))
            store_chains(rows, (i, k), total * inverse)
