"""The number that each person's draws are derived from."""

import zlib

import numpy as np

from cpc.arrays import Floats, Ints, Keys, mix, sum_by
from cpc.model.utility.arrays import ChoiceArrays


def person_keys(choices: ChoiceArrays, covariates: Floats, rows: Ints, column_ranges: Floats, label: str) -> Keys:
    """Keys made from what people saw and chose, not from their ids.

    So renaming ids, shuffling rows or changing a column's unit leaves every draw, and the answer, as it was.
    `covariates` must be free of units. `label` holds the seed and the dataset.
    """
    per_unit = _irrational(len(column_ranges)) / column_ranges
    signature = np.abs(covariates) @ _irrational(covariates.shape[1])
    for people, block in choices.flat_blocks():
        of_rows = np.abs((block.value * per_unit[block.column]).sum(axis=1)) * (1 + np.e * block.units)
        signature[people] += sum_by(block.person_of_rows(), of_rows, block.n_people)
    # The lowest bits hold rounding noise.
    rounded = (signature.view(np.uint64) + np.uint64(2**19)) >> np.uint64(20)
    has_choices = np.diff(choices.person_start) > 0
    twin = np.where(has_choices, _count_among_equals(rounded), rows).astype(np.uint64)
    return mix(mix(rounded ^ np.uint64(zlib.crc32(label.encode()) << 32)) + twin)


def _irrational(count: int) -> Floats:
    return 2 + np.sin(np.arange(1.0, count + 1))


def _count_among_equals(values: Keys) -> Ints:
    order = np.argsort(values, kind="stable")
    counts = np.empty(len(values), np.int64)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts
