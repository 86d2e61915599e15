"""Small matrices with one person in each lane: (rows, columns, WIDTH). At these sizes BLAS is mostly overhead."""

import numpy as np

from cpc.arrays import Floats
from cpc.kernels.compiling import routine
from cpc.kernels.simd.lanes import WIDTH, across, broadcast, load, root, store


@routine
def matrix(rows: int, columns: int) -> Floats:
    """Unfilled, and starting on a cache line."""
    size = rows * columns * WIDTH
    spare = np.empty(size + 8)
    first = -np.int64(spare.ctypes.data) % 64 // 8
    return spare[first : first + size].reshape((rows, columns, WIDTH))


@routine
def gather(source: Floats, first: int) -> Floats:
    """From (people, rows, columns), starting at one person. The last person fills any spare lanes."""
    target = matrix(source.shape[1], source.shape[2])
    for i in range(source.shape[1]):
        for lane in range(WIDTH):
            person = np.uint64(min(first + lane, len(source) - 1))
            for j in range(source.shape[2]):
                target[i, j, lane] = source[person, i, j]
    return target


@routine
def scatter(source: Floats, target: Floats, first: int) -> None:
    """The way back, of as many columns as the target has."""
    for i in range(target.shape[1]):
        for lane in range(min(WIDTH, len(target) - first)):
            for j in range(target.shape[2]):
                target[np.uint64(first + lane), i, j] = source[i, j, lane]


@routine
def transposed(source: Floats) -> Floats:
    target = matrix(source.shape[1], source.shape[0])
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            store(target, (j, i), load(source, (i, j)))
    return target


@routine
def matmul(left: Floats, right: Floats) -> Floats:
    """The product, over as many of the left's columns as the right has rows, or the reverse.

    Zeros at either end of the left's rows are skipped, as it is often diagonal or triangular.
    """
    product = matrix(left.shape[0], right.shape[1])
    for i in range(left.shape[0]):
        first, end = 0, min(left.shape[1], right.shape[0])
        while first < end and across(load(left, (i, first)) * load(left, (i, first))) == 0.0:
            first += 1
        while first < end and across(load(left, (i, end - 1)) * load(left, (i, end - 1))) == 0.0:
            end -= 1
        for j in range(right.shape[1]):
            total = broadcast(0.0)
            for k in range(first, end):
                total += load(left, (i, k)) * load(right, (k, j))
            store(product, (i, j), total)
    return product


@routine
def add(target: Floats, weight: float, source: Floats) -> None:
    """Add `weight` times `source` to `target`."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            store(target, (i, j), load(target, (i, j)) + weight * load(source, (i, j)))


@routine
def cholesky_solve(system: Floats) -> Floats:
    """From [C | r], which is overwritten, to [E | P^-1 r], where P = I + C and E is upper with E E' = P^-1.

    NaN if P is not positive definite.
    """
    size = len(system)
    solution = matrix(size, size + 1)
    for j in range(size):
        scale = broadcast(1.0)
        for c in range(j, size + 1):
            left = load(system, (j, c)) + (1.0 if c == j else 0.0)
            for k in range(j):
                left -= load(system, (k, j)) * load(system, (k, c))
            if c == j:
                scale = 1.0 / root(left)
            store(system, (j, c), left * scale)
    for j in range(size - 1, -1, -1):
        scale = 1.0 / load(system, (j, j))
        for c in range(size + 1):
            left = load(system, (j, c)) if c == size else broadcast(1.0 if c == j else 0.0)
            for k in range(j + 1, min(c + 1, size)):
                left -= load(system, (j, k)) * load(solution, (k, c))
            store(solution, (j, c), left * scale)
    return solution
