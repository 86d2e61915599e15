"""Ragged choice arrays: all that the kernels see of the data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Bools, Floats, Ints, owners, starts_of, sum_by


@dataclass(frozen=True)
class Choices:
    """People have occasions, and occasions have rows, one for each alternative.

    Each term of the utility touches one coefficient on a row (a level's, or its only one), so a row's utility is
    the sum over terms of `value * coefficients[column]`.
    """

    person_start: Ints
    occasion_start: Ints
    column: NDArray[np.int32]
    """(rows, terms)"""
    value: Floats
    """(rows, terms)"""
    units: Floats

    @classmethod
    def none(cls, n_people: int) -> Self:
        empty = np.zeros((0, 1))
        return cls(np.zeros(n_people + 1, np.int64), np.zeros(1, np.int64), empty.astype(np.int32), empty, np.zeros(0))

    @property
    def n_people(self) -> int:
        return len(self.person_start) - 1

    @property
    def person_row_start(self) -> Ints:
        return self.occasion_start[self.person_start]

    def person_of_rows(self) -> Ints:
        return owners(self.person_row_start)

    def rows_of(self, people: slice) -> slice:
        return slice(*self.occasion_start[self.person_start[[people.start, people.stop]]])

    def of(self, people: slice) -> Self:
        occasions = self.person_start[people.start : people.stop + 1]
        starts = self.occasion_start[occasions[0] : occasions[-1] + 1]
        rows = self.rows_of(people)
        return type(self)(
            occasions - occasions[0], starts - starts[0], self.column[rows], self.value[rows], self.units[rows]
        )

    def keeping(self, rows: Bools) -> Self:
        """Only these rows, and only the occasions that still have one."""
        starts = starts_of(rows)[self.occasion_start]
        person_start = starts_of(np.diff(starts) > 0)[self.person_start]
        return type(self)(person_start, np.unique(starts), self.column[rows], self.value[rows], self.units[rows])

    def without_jumps(self, nudged: Self) -> Floats:
        """The values after a tiny change in price, but for terms that jump there, such as price < 1."""
        smooth = (nudged.column == self.column) & (np.abs(nudged.value - self.value) < 1e-2 * (1 + np.abs(self.value)))
        return np.where(smooth, nudged.value, self.value)

    def smooth_change(self, nudged: Self, weights: Floats, n_coefficients: int) -> Floats:
        """The change in each coefficient's column, summed over each person's rows with these weights."""
        cells = self.person_of_rows()[:, None] * n_coefficients + self.column
        change = (self.without_jumps(nudged) - self.value) * weights[:, None]
        return sum_by(cells.ravel(), change.ravel(), self.n_people * n_coefficients).reshape(-1, n_coefficients)

    def dense(self, n_coefficients: int) -> Floats:
        """The design matrix, (rows, coefficients)."""
        design = np.zeros((len(self.units), n_coefficients))
        rows = np.arange(len(design))
        for column, value in zip(self.column.T, self.value.T, strict=True):
            design[rows, column] += value
        return design
