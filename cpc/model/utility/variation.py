"""How each coefficient's column varies within choice sets, which is all that choices can reveal."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpc.arrays import Bools, Floats, Ints, owners
from cpc.model.utility.arrays import ChoiceArrays

_ROUNDING = 1e-12
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Variation:
    """One entry for each coefficient."""

    occasions: Ints
    """In how many occasions its column varies."""
    squared_range: Floats
    """Summed over those."""
    highest_chosen: Ints
    """In how many of those only alternatives with its highest value were chosen."""
    lowest_chosen: Ints
    decided: Ints
    """In how many of those the chosen alternatives alone had the extreme value."""
    gram: Floats
    """Cross-products of the columns, centred within occasions."""
    n_occasions: int

    @property
    def occurs(self) -> Bools:
        return self.occasions > 0

    @cached_property
    def identified(self) -> Bools:
        """Not a fixed combination of the columns before it."""
        redundant = collinear_columns(self.gram)
        return np.array([index not in redundant for index in range(len(self.gram))])


def measure_variation(choices: ChoiceArrays, size: int) -> Variation:
    """Measure how each of `size` columns varies within choice sets, which decides what the data identify."""
    occasions, highest, lowest, decided = np.zeros((4, size), np.int64)
    squared_range, gram = np.zeros(size), np.zeros((size, size))
    for _, block in choices.flat_blocks(size):
        design, starts = block.dense(size), block.occasion_start[:-1]
        top, bottom = np.maximum.reduceat(design, starts), np.minimum.reduceat(design, starts)
        informative = np.add.reduceat(block.units, starts)[:, None] > 0
        varies = informative & (top - bottom > _ROUNDING * np.maximum(np.abs(top), np.abs(bottom)))
        occasions += varies.sum(axis=0)
        squared_range += ((top - bottom) ** 2 * varies).sum(axis=0)
        occasion, chosen = owners(block.occasion_start), block.units[:, None] > 0
        for extreme, count in ((top, highest), (bottom, lowest)):
            at_extreme = design == extreme[occasion]
            count += (varies & ~np.logical_or.reduceat(chosen & ~at_extreme, starts)).sum(axis=0)
            decided += (varies & ~np.logical_or.reduceat(chosen != at_extreme, starts)).sum(axis=0)
        deviations = centred(design, block) * varies[occasion]
        gram += deviations.T @ deviations
    return Variation(occasions, squared_range, highest, lowest, decided, gram, len(choices.occasion_start) - 1)


def typical_ranges(parts: Collection[Variation]) -> Floats:
    """The root mean square range of each column within the choice sets where it varies; 1 if it never does."""
    occasions, squared = sum(part.occasions for part in parts), sum(part.squared_range for part in parts)
    return np.where(occasions, np.sqrt(squared / np.maximum(occasions, 1)), 1.0)


def centred(design: Floats, choices: ChoiceArrays) -> Floats:
    """Return the design (rows, columns) less each choice set's means."""
    sizes = np.diff(choices.occasion_start)
    means = np.add.reduceat(design, choices.occasion_start[:-1]) / sizes[:, None]
    return design - np.repeat(means, sizes, axis=0)


def collinear_columns(gram: Floats) -> dict[int, Ints]:
    """Each column that is a combination of earlier ones, and those: none, for a column of zeros."""
    lengths = np.sqrt(np.diag(gram))
    correlation = gram / np.outer(*[np.where(lengths > 0, lengths, 1.0)] * 2)
    # Row j of `basis` writes the j-th orthonormal direction in terms of the columns.
    basis, found = np.zeros(gram.shape), {}
    for index in range(len(gram)):
        overlap = basis[:index] @ correlation[index]
        weights, left = overlap @ basis[:index], correlation[index, index] - overlap @ overlap
        if left < _COLLINEAR:
            found[index] = np.flatnonzero(np.abs(weights) > 1e-4)
        else:
            basis[index] = -weights / np.sqrt(left)
            basis[index, index] = 1 / np.sqrt(left)
    return found
