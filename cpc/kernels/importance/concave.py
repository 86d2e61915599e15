"""The nearest positive semi-definite matrices, by Jacobi's rotations, with one person in each lane."""

from cpc.arrays import Floats
from cpc.kernels.compiling import helper, kernel
from cpc.kernels.simd.lanes import WIDTH, Lanes, broadcast, highest, larger, load, root, store
from cpc.kernels.simd.matrices import gather, matrix, scatter

_MOST_SWEEPS = 30
_SMALL = 1e-26
"""Of the squares off the diagonal, as a part of all squares."""
_TINY = 1e-300


@kernel
def drop_negative_part(symmetric: Floats) -> None:
    """Set the negative eigenvalues of each of these matrices (people, size, size) to zero."""
    size = symmetric.shape[1]
    vectors = matrix(size, size)
    for first in range(0, len(symmetric), WIDTH):
        own = gather(symmetric, first)
        for p in range(size):
            for q in range(size):
                store(vectors, (p, q), broadcast(1.0 if p == q else 0.0))
        for _ in range(_MOST_SWEEPS):
            if _is_diagonal(own):
                break
            for p in range(size):
                for q in range(p + 1, size):
                    _rotate(own, vectors, p, q)
        for k in range(size):
            length = root(larger(load(own, (k, k)), 0.0))
            for p in range(size):
                store(vectors, (k, p), length * load(vectors, (k, p)))
        for p in range(size):
            for q in range(p + 1):
                total = broadcast(0.0)
                for k in range(size):
                    total += load(vectors, (k, p)) * load(vectors, (k, q))
                store(own, (p, q), total)
                store(own, (q, p), total)
        scatter(own, symmetric, first)


@helper
def _is_diagonal(own: Floats) -> bool:
    on, off = broadcast(0.0), broadcast(0.0)
    for p in range(len(own)):
        on += load(own, (p, p)) * load(own, (p, p))
        for q in range(p + 1, len(own)):
            off += load(own, (p, q)) * load(own, (p, q))
    return highest(off - _SMALL * on) <= 0.0


@helper
def _rotate(own: Floats, vectors: Floats, p: int, q: int) -> None:
    """Make entry (p, q) zero. Only the upper half of `own` is kept up, and each row of `vectors` is an eigenvector."""
    across, gap = load(own, (p, q)), 0.5 * (load(own, (q, q)) - load(own, (p, p)))
    sign = (gap + _TINY) / larger(gap + _TINY, 0.0 - (gap + _TINY))
    tangent = across / (gap + sign * root(gap * gap + across * across + _TINY))
    cosine = 1.0 / root(1.0 + tangent * tangent)
    sine = tangent * cosine
    store(own, (p, p), load(own, (p, p)) - tangent * across)
    store(own, (q, q), load(own, (q, q)) + tangent * across)
    store(own, (p, q), broadcast(0.0))
    for k in range(len(own)):
        if k != p and k != q:
            _turn(own, (min(k, p), max(k, p)), (min(k, q), max(k, q)), cosine, sine)
        _turn(vectors, (p, k), (q, k), cosine, sine)


@helper
def _turn(array: Floats, first: tuple[int, int], second: tuple[int, int], cosine: Lanes, sine: Lanes) -> None:
    x, y = load(array, first), load(array, second)
    store(array, first, cosine * x - sine * y)
    store(array, second, sine * x + cosine * y)
