"""How each coefficient's column varies within choice sets, which is all that choices can reveal."""

import operator
from collections.abc import Collection
from dataclasses import dataclass, fields
from functools import cached_property, reduce

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.kernels.rows.extremes import centre_and_bound
from cpc.model.utility.arrays import ChoiceArrays
from cpc.parallel.executors import Each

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

    def __add__(self, other: "Variation") -> "Variation":
        return Variation(*(getattr(self, own.name) + getattr(other, own.name) for own in fields(self)))

    @property
    def occurs(self) -> Bools:
        return self.occasions > 0

    @cached_property
    def identified(self) -> Bools:
        """Not a fixed combination of the columns before it."""
        redundant = collinear_columns(self.gram)
        return np.array([index not in redundant for index in range(len(self.gram))])


def measure_variation(choices: ChoiceArrays, size: int, each: Each = map) -> Variation:
    """Measure how each of `size` columns varies within choice sets, which decides what the data identify."""
    parts = each(lambda people: _of_block(choices.of(people).flat(), size), choices.runs_of_people(size))
    return reduce(operator.add, parts, _of_block(ChoiceArrays.none(0), size))


def _of_block(flat: ChoiceArrays, size: int) -> Variation:
    count, design = len(flat.occasion_start) - 1, np.zeros((len(flat.units), size))
    high, low, marks = np.full((2, count, size), -np.inf), np.full((2, count, size), np.inf), np.empty((count, size))
    rows = flat.occasion_start, flat.column.view(np.uint32), flat.value, flat.units
    centre_and_bound(*rows, _ROUNDING, design, high, low, marks, np.empty(size))
    (other_high, chosen_high), (other_low, chosen_low), varies = high, low, marks > 0
    alone = (chosen_low > other_high) | (chosen_high < other_low)
    top, bottom = high.max(axis=0), low.min(axis=0)
    at_top, at_bottom = varies & (chosen_low == top), varies & (chosen_high == bottom)
    return Variation(
        occasions=varies.sum(axis=0),
        squared_range=np.square(np.where(varies, top - bottom, 0.0)).sum(axis=0),
        highest_chosen=at_top.sum(axis=0),
        lowest_chosen=at_bottom.sum(axis=0),
        decided=((at_top | at_bottom) & alone).sum(axis=0),
        gram=design.T @ design,
        n_occasions=count,
    )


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
