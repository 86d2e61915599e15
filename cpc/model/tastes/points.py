"""Sobol points, scrambled for each person, as normal or slightly heavier-tailed draws."""

import threading
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats, Keys, aligned, mix
from cpc.kernels.sampling import look_up_points
from cpc.model.nodes import Draws

_BITS = 16
_CHUNK = 256
_STRETCH = 1 / 40
_making_tables = threading.Lock()


def points(keys: Keys, dimensions: int, draws: Draws, *, heavy: bool) -> Iterator[tuple[Floats, Floats]]:
    """The draws in chunks, so that memory does not grow with their number.

    Each chunk is z (people, dimensions + 1, draws), whose last row is 1 so that one product gives an affine
    map, and its log density (people, draws) without the normal's constant.
    """
    with _making_tables:
        sobol, table = _sobol(dimensions, draws.count, draws.stream), _quantiles(heavy)
    salts = mix(np.arange(dimensions, dtype=np.uint64) + np.uint64(draws.stream << 32))
    shifts = (mix(keys[:, None] ^ salts) >> np.uint64(64 - _BITS)).astype(np.uint16)
    for first in range(0, draws.count, _CHUNK):
        chunk = sobol[:, first : first + _CHUNK].copy()
        z, log_density = (aligned(len(keys), dimensions + 1, chunk.shape[1]), aligned(len(keys), chunk.shape[1]))
        look_up_points(chunk, shifts, table, z, log_density)
        yield z, log_density


@lru_cache(maxsize=256)
def _sobol(dimensions: int, count: int, stream: int) -> NDArray[np.uint16]:
    from scipy.stats import qmc  # slow to import, and fixed tastes never need it

    if dimensions == 0:
        return np.zeros((0, count), np.uint16)
    uniform = qmc.Sobol(dimensions, rng=stream).random_base2((count - 1).bit_length())[:count]
    return (uniform.T * 2**_BITS).astype(np.uint16)


@cache
def _quantiles(heavy: bool) -> NDArray[np.float32]:
    """Value and log density at the middle of each of 2^16 equally likely intervals. Singles stay in cache."""
    from scipy.special import ndtri

    normal = ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
    stretch = _STRETCH if heavy else 0.0
    log_density = -0.5 * normal**2 - np.log1p(3 * stretch * normal**2)
    return np.column_stack([normal + stretch * normal**3, log_density]).astype(np.float32)
