"""Adaptive importance sampling, one person at a time. The symbols are those of `tastes.integration.importance`."""

import math

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats
from cpc.kernels.compiling import kernel, routine
from cpc.kernels.simd.lanes import WIDTH, across, broadcast, highest, larger, load, read, store, write
from cpc.kernels.simd.matrices import matrix
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive


@kernel
def look_up_points(
    points: NDArray, shifts: NDArray, normals: NDArray, stretch: float, z: Floats, log_density: Floats
) -> None:
    """Shift `points` (Q, R) digitally for each person, and turn each one's normal x into x + stretch * x^3."""
    size, draws = points.shape
    for i in range(len(shifts)):
        for q in range(size):
            shift, own, row = shifts[i, q], points[q], z[i, q]
            for r in range(draws):
                row[r] = normals[own[r] ^ shift]
        for r in range(0, draws, WIDTH):
            squares, slopes = broadcast(0.0), broadcast(1.0)
            for q in range(size):
                x = read(z, (i, q, r))
                squares += x * x
                slopes *= 1.0 + 3 * stretch * (x * x)
                write(z, (i, q, r), x + stretch * x * (x * x))
            write(z, (i, size, r), broadcast(1.0))
            write(log_density, (i, r), -0.5 * squares - log_positive(slopes))


@kernel
def place(
    mean: Floats, factor: Floats, to_u: Floats, z: Floats, log_density: Floats, latent: Floats, log_ratio: Floats
) -> None:
    """Fill the draws' latent tastes, and the log of prior over proposal at each."""
    terms, size = factor.shape[1:]
    u, spans = matrix(1, size + 1)[0], np.empty((terms, 2), np.int64)
    for k in range(terms):
        first, end = size, 0
        for q in range(size):
            if factor[0, k, q] != 0.0:
                first, end = min(first, q), q + 1
        spans[k, 0], spans[k, 1] = first, end
    for i in range(len(z)):
        log_volume = 0.0
        for q in range(size):
            log_volume += math.log(to_u[i, q, q])
        for r in range(0, z.shape[2], WIDTH):
            for q in range(size):
                store(u, q, read(z, (i, q, r)))
            squares = broadcast(0.0)
            for q in range(size):
                total = broadcast(to_u[i, q, size])
                for p in range(q, size):
                    total += to_u[i, q, p] * load(u, p)
                store(u, q, total)
                squares += total * total
            write(log_ratio, (i, r), log_volume - read(log_density, (i, r)) - 0.5 * squares)
            for k in range(terms):
                total = broadcast(mean[i, k, 0])
                for q in range(spans[k, 0], spans[k, 1]):
                    total += factor[0, k, q] * load(u, q)
                write(latent, (i, k, r), total)


@kernel
def accumulate(
    z: Floats, values: Floats, log_ratio: Floats, gradient: Floats, log_total: Floats, of_gradient: Floats, of_z: Floats
) -> None:
    """Fold more draws into the log of the weights' sum, and the weighted means of gradient z' and z z'."""
    size, draws = z.shape[1:]
    tiles = (draws + WIDTH - 1) // WIDTH
    weighted, row = matrix(size + 3, tiles), matrix(1, tiles)[0]
    weighted[size:] = 0.0
    for i in range(len(z)):
        tops = broadcast(log_total[i])
        for tile in range(tiles):
            at = (i, tile * WIDTH)
            # z's last row is 1, and 0 beyond the last draw.
            absent = (read(z, (i, size - 1, tile * WIDTH)) - 1.0) * 1e300
            store(row, tile, read(values, at) + read(log_ratio, at) + absent)
            tops = larger(load(row, tile), tops)
        top, totals = highest(tops), broadcast(0.0)
        for tile in range(tiles):
            weights = exp_nonpositive(load(row, tile) - top)
            totals += weights
            for q in range(size):
                store(weighted, (q, tile), weights * read(z, (i, q, tile * WIDTH)))
        earlier = math.exp(log_total[i] - top)
        total = earlier + across(totals)
        log_total[i] = top + math.log(total)
        _blend(of_gradient[i], earlier / total, gradient[i], weighted, 1 / total, False, row)
        _blend(of_z[i], earlier / total, z[i], weighted, 1 / total, True, row)


@routine
def _blend(target: Floats, keep: float, left: Floats, right: Floats, add: float, symmetric: bool, row: Floats) -> None:
    """target = keep * target + add * left right', four entries at a time. `right` has three spare rows."""
    size = target.shape[1]
    for k in range(len(target)):
        for tile in range(len(row)):
            store(row, tile, add * read(left, (k, tile * WIDTH)))
        for q in range(k if symmetric else 0, size, 4):
            a = b = c = d = broadcast(0.0)
            for tile in range(len(row)):
                own = load(row, tile)
                a += own * load(right, (q, tile))
                b += own * load(right, (q + 1, tile))
                c += own * load(right, (q + 2, tile))
                d += own * load(right, (q + 3, tile))
            sums = (across(a), across(b), across(c), across(d))
            for p in range(min(4, size - q)):
                target[k, q + p] = keep * target[k, q + p] + sums[p]
        for q in range(k if symmetric else 0):
            target[k, q] = target[q, k]
