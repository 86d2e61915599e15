"""Telling which rows are alike, without sorting them."""

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Floats, Indices, Ints, Keys
from cpc.kernels.compiling import helper, lean_kernel

_ODD = np.uint64(0xD6E8FEB86659FD93)


def row_hashes(column: NDArray[np.int32], value: Floats, groups: NDArray | int = 0) -> Keys:
    """Return a key for each row of these arrays. Rows of different groups get different keys."""
    hashes = np.full(len(value), groups, np.uint64)
    _add_terms(np.ascontiguousarray(column), np.ascontiguousarray(value).view(np.uint64), hashes)
    return hashes


def numbered(keys: NDArray) -> tuple[Indices, Ints]:
    """Number the distinct integers in the order in which they appear. Return each one's number, and each first."""
    numbers, firsts = np.empty(len(keys), np.uint32), np.empty(len(keys), np.int64)
    table = np.zeros(2 << len(keys).bit_length(), np.uint32)
    return numbers, firsts[: _number(keys.astype(np.uint64), table, numbers, firsts)].copy()


@helper
def scrambled(bits: np.uint64) -> np.uint64:
    """`cpc.arrays.mix`, for one key."""
    bits = np.uint64(bits) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@lean_kernel
def _add_terms(column: NDArray[np.int32], bits: Keys, hashes: Keys) -> None:
    for row in range(len(hashes)):
        own = scrambled(hashes[row])
        for term in range(bits.shape[1]):
            own = scrambled(own ^ bits[row, term]) + np.uint64(column[row, term]) * _ODD
        hashes[row] = own


@lean_kernel
def _number(keys: Keys, table: Indices, numbers: Indices, firsts: Ints) -> int:
    """The table, whose length is a power of two, holds numbers counted from 1."""
    count, mask, one = 0, np.uint64(len(table) - 1), np.uint64(1)
    for at in range(len(keys)):
        slot = scrambled(keys[at]) & mask
        while table[slot] and keys[np.uint64(firsts[table[slot] - one])] != keys[at]:
            slot = (slot + one) & mask
        if not table[slot]:
            firsts[count] = at
            count += 1
            table[slot] = count
        numbers[at] = table[slot] - one
    return count
