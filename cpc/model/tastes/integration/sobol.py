"""Sobol points, scrambled for each person, as normal or slightly heavier-tailed draws."""

import threading
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats, Keys, aligned, mix
from cpc.kernels.importance.sampling import look_up_points
from cpc.model.protocols import Draws

_BITS = 16
_CHUNK = 128
_STRETCH = 1 / 40
_making_tables = threading.Lock()


def points(keys: Keys, dimensions: int, draws: Draws, *, heavy: bool) -> Iterator[tuple[Floats, Floats]]:
    """The draws in chunks, so that memory does not grow with their number.

    Each chunk is z (people, dimensions + 1, draws), whose last row is 1 so that one product gives an affine
    map, and its log density (people, draws) without the normal's constant.
    """
    with _making_tables:
        sobol, normals = _sobol(dimensions, draws.count, draws.stream), _normals()
    salts = mix(np.arange(dimensions, dtype=np.uint64) + np.uint64(draws.stream << 32))
    shifts = (mix(salts if draws.in_turn else keys[:, None] ^ salts) >> np.uint64(64 - _BITS)).astype(np.uint16)
    if draws.in_turn:  # A run of 2^m points is the first such run, shifted by its own first point.
        firsts = keys.astype(np.int64) * draws.count
        shifts = np.ascontiguousarray(shifts ^ _sobol(dimensions, int(firsts.max()) + 1, draws.stream)[:, firsts].T)
    for first in range(0, draws.count, _CHUNK):
        chunk = sobol[:, first : first + _CHUNK].copy()
        z, log_density = (aligned(len(keys), dimensions + 1, chunk.shape[1]), aligned(len(keys), chunk.shape[1]))
        look_up_points(chunk, shifts, normals, _STRETCH if heavy else 0.0, z, log_density)
        yield z, log_density


@cache
def sobol_directions() -> NDArray[np.uint16]:
    """Return the leading bits of Joe and Kuo's (2008) direction numbers, (dimensions, 20). See sobol.LICENSE.

    scripts/sobol.py takes them from SciPy ahead of time, as importing `scipy.stats` takes longer than a fit.
    """
    return np.load(Path(__file__).with_name("sobol.npy"))


@lru_cache(maxsize=256)
def _sobol(dimensions: int, count: int, stream: int) -> NDArray[np.uint16]:
    """With Matousek's scramble: each bit of a direction also flips a random set of the bits below it."""
    bits = (1 << np.arange(_BITS)).astype(np.uint16)
    flips = bits | np.random.default_rng(stream).integers(0, bits, (dimensions, 1, _BITS), np.uint16)
    directions = np.bitwise_xor.reduce(flips * (sobol_directions()[:dimensions, :, None] & bits > 0), axis=2)
    sobol = np.zeros((dimensions, 1), np.uint16)
    for direction in directions.T[: (count - 1).bit_length()]:
        sobol = np.hstack([sobol, sobol ^ direction[:, None]])
    return sobol[:, :count]


@cache
def _normals() -> NDArray[np.float32]:
    """At the middle of each of 2^16 equally likely intervals. Singles stay in cache."""
    middles = (np.arange(2 ** (_BITS - 1)) + 0.5) / 2**_BITS
    lower = np.array([*map(NormalDist().inv_cdf, middles.tolist())], np.float32)  # SciPy is slower to import than this.
    return np.concatenate([lower, -lower[::-1]])
