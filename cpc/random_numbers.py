"""Random numbers that depend only on what they decide, so that a scenario and its baseline share them."""

import zlib
from collections.abc import Iterable

import numpy as np

from cpc.arrays import Floats, Ints, Keys, mix, owners


def keys_of(labels: Iterable[str]) -> Keys:
    return mix(np.array([zlib.crc32(label.encode()) for label in labels], np.uint64))


def uniform(keys: Keys) -> Floats:
    """In (0, 1)."""
    return ((mix(keys) >> np.uint64(12)) + 0.5) / 2**52


def winners(probability: Floats, starts: Ints, keys: Keys) -> Ints:
    """One row from each run. Each has its own random number, so a rival's gain never moves a choice to a third row."""
    score = probability / -np.log(uniform(keys))
    best = np.flatnonzero(score == np.maximum.reduceat(score, starts[:-1])[owners(starts)])
    return best[np.searchsorted(best, starts[:-1])]
