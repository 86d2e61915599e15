"""Array types, and the index arithmetic of ragged arrays."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
Bools = NDArray[np.bool_]
Keys = NDArray[np.uint64]


def starts_of(sizes: NDArray) -> Ints:
    """Where each group starts, and after them where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def owners(starts: Ints) -> Ints:
    """The group of each element."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def sum_by(groups: Ints, values: Floats, size: int = 0) -> Floats:
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def sum_runs(values: Floats, starts: Ints) -> Floats:
    """Sums along the last axis over consecutive groups, some of which may be empty."""
    sums, filled = np.zeros((*values.shape[:-1], len(starts) - 1)), np.diff(starts) > 0
    sums[..., filled] = np.add.reduceat(values, starts[:-1][filled], axis=-1)
    return sums


def members(starts: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """The elements of the given groups, in that order, and the starts of the groups among them."""
    return spans(starts[groups], starts[groups + 1])


def spans(firsts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The numbers from each first up to its end, one span after another, and where each span starts among them."""
    starts = starts_of(sizes := ends - firsts)
    return np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], sizes), starts


def runs(starts: Ints, most_groups: int, most_elements: int) -> Iterator[slice]:
    """Consecutive groups in runs within both limits. A group too large for a run stands alone."""
    first, count = 0, len(starts) - 1
    while first < count:
        fitting = int(np.searchsorted(starts, starts[first] + most_elements, side="right")) - 1
        last = max(first + 1, min(fitting, first + most_groups))
        yield slice(first, last)
        first = last


def mix(bits: Keys) -> Keys:
    """SplitMix64: every bit of the result depends on every bit of the input."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def branch(keys: Keys, numbers: Ints | int) -> Keys:
    """A key of its own for each number."""
    return mix(mix(keys) + np.asarray(numbers).astype(np.uint64))


def aligned(*shape: int, dtype: type = np.float64) -> Floats:
    """An unfilled array that starts on a cache line. Vector loads that straddle two lines cost double."""
    size = math.prod(shape)
    spare: Floats = np.empty(size + 16, dtype)
    first = -spare.__array_interface__["data"][0] % 64 // spare.itemsize
    return spare[first : first + size].reshape(shape)
