"""Ragged choice arrays: all that the kernels see of the data."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cpc.arrays import Bools, Floats, Indices, Ints, members, owners, runs, starts_of, sum_by, sum_runs
from cpc.data.answers.stages import Stages
from cpc.data.columns import CATEGORY_PRICE
from cpc.model.rules.incidence.arrays import TripArrays
from cpc.model.state.experience.utility import ExperienceUtility
from cpc.model.utility.smoothed_terms import Extras, SmoothedTerms

_CELLS = 1_000_000


@dataclass(frozen=True)
class ChoiceArrays:
    """People have occasions, and occasions have rows, one for each alternative.

    Each term of the utility touches one coefficient on a row (a level's, or its only one), so a row's utility is
    the sum over terms of `value * coefficients[column]`, read on the row's line.
    """

    person_start: Ints
    occasion_start: Ints
    column: NDArray[np.int32]
    """(lines, terms)"""
    value: Floats
    """(lines, terms)"""
    units: Floats
    unique_row: Indices | None = None
    """Each row's line, where rows that are alike share one. Otherwise each row is a line."""
    extras: Extras = field(default_factory=dict)
    """Whatever else the model must know of each row."""
    smoothed_terms: SmoothedTerms | None = None
    """Completes the values of the last terms."""
    attractions: ExperienceUtility | None = None
    """What experience adds to the utility."""
    trip_arrays: TripArrays | None = None
    """The same people's trips, where the model has purchase incidence."""

    @classmethod
    def none(cls, n_people: int) -> Self:
        empty = np.zeros((0, 1))
        return cls(np.zeros(n_people + 1, np.int64), np.zeros(1, np.int64), empty.astype(np.int32), empty, np.zeros(0))

    def __getstate__(self) -> dict[str, Any]:
        """A block that travels to a cluster takes only its own lines."""
        if self.unique_row is None:
            return vars(self)
        used, unique_row = np.unique(self.unique_row, return_inverse=True)
        return vars(self) | {
            "column": self.column[used],
            "value": self.value[used],
            "unique_row": unique_row.astype(np.uint32),
        }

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
        part = self._with_rows(self.rows_of(people), occasions - occasions[0], starts - starts[0])
        return part if self.trip_arrays is None else replace(part, trip_arrays=self.trip_arrays.of(people))

    def taking(self, people: Ints) -> Self:
        """Return these people's, in this order. One at -1 has no occasions. Trips are not supported."""
        assert self.trip_arrays is None
        starts = np.append(self.person_start, self.person_start[-1])
        occasions, person_start = members(starts, np.where(people < 0, self.n_people, people))
        rows, occasion_start = members(self.occasion_start, occasions)
        return self._with_rows(rows, person_start, occasion_start)

    def keeping(self, rows: Bools) -> Self:
        """Only these rows, and only the occasions that still have one."""
        starts = starts_of(rows)[self.occasion_start]
        person_start = starts_of(np.diff(starts) > 0)[self.person_start]
        return self._with_rows(np.flatnonzero(rows), person_start, np.unique(starts))

    def in_stages(self, stages: Stages, occasions: Ints) -> Self:
        """With an occasion for each stage of these occasions, which are the arrays' own. Each row must be a line."""
        owner = np.searchsorted(occasions, stages.occasions)
        staged = self._with_rows(stages.rows, np.searchsorted(owner, self.person_start), stages.starts)
        units = sum_runs(self.units, self.occasion_start)[owner][owners(stages.starts)] * stages.chosen
        return replace(staged, value=staged.value * stages.signs[:, None], units=units)

    def flat(self, coefficients: Floats | None = None) -> Self:
        """With a line for each row, and final values: at the smoothing constants among these coefficients."""
        column, value = self.column, self.value
        if self.unique_row is not None:
            column, value = column.take(self.unique_row, axis=0), value.take(self.unique_row, axis=0)
        if self.smoothed_terms:
            value, factors = value.copy(), self.smoothed_terms.compute(self.extras, coefficients)
            for term, (factor, _) in enumerate(factors, -len(factors)):
                value[:, term] *= factor
        return replace(self, column=column, value=value, unique_row=None, smoothed_terms=None)

    def runs_of_people(self, width: int = 0) -> Iterator[slice]:
        """Runs of people whose rows fit in memory, also as a dense matrix of this width."""
        return runs(self.person_row_start, self.n_people, _CELLS // max(width, self.value.shape[1]))

    def flat_blocks(self, width: int = 0) -> Iterator[tuple[slice, Self]]:
        return ((people, self.of(people).flat()) for people in self.runs_of_people(width))

    def without_jumps(self, nudged: Self) -> Self:
        """The arrays after a tiny change in price, but for terms that jump there, such as price < 1."""
        before, after = self.flat(), nudged.flat()
        smooth, extras = _is_near(before.value, after.value) & (after.column == before.column), dict(self.extras)
        if self.smoothed_terms:
            rows = smooth[:, -len(self.smoothed_terms.terms) :].all(axis=1)
            for name, values in nudged.extras.items():
                if isinstance(values, pl.Series) and not values.equals(extras[name]):
                    extras[name] = values.zip_with(pl.Series(rows), extras[name].cast(values.dtype))
        if CATEGORY_PRICE in extras:
            extras[CATEGORY_PRICE] = _smoothly(extras[CATEGORY_PRICE], nudged.extras[CATEGORY_PRICE])
        trip_arrays = self.trip_arrays
        if trip_arrays and nudged.trip_arrays:
            trip_arrays = replace(trip_arrays, design=_smoothly(trip_arrays.design, nudged.trip_arrays.design))
        return replace(self, value=np.where(smooth, nudged.value, self.value), extras=extras, trip_arrays=trip_arrays)

    def smooth_change(self, nudged: Self, weights: Floats, coefficients: Floats) -> Floats:
        """The change in each coefficient's column, summed over each person's rows with these weights."""
        before, after, size = self.flat(coefficients), self.without_jumps(nudged).flat(coefficients), len(coefficients)
        cells = self.person_of_rows()[:, None] * size + self.column
        change = (after.value - before.value) * weights[:, None]
        return sum_by(cells.ravel(), change.ravel(), self.n_people * size).reshape(-1, size)

    def dense(self, n_coefficients: int) -> Floats:
        """The design matrix, (rows, coefficients)."""
        flat, design = self.flat(), np.zeros((len(self.units), n_coefficients))
        rows = np.arange(len(design))
        for column, value in zip(flat.column.T, flat.value.T, strict=True):
            design[rows, column] += value
        return design

    def _with_rows(self, rows: slice | Ints, person_start: Ints, occasion_start: Ints) -> Self:
        unique_rows = rows if self.unique_row is None else slice(None)
        return replace(
            self,
            person_start=person_start,
            occasion_start=occasion_start,
            column=self.column[unique_rows],
            value=self.value[unique_rows],
            units=self.units[rows],
            unique_row=None if self.unique_row is None else self.unique_row[rows],
            extras={name: values[rows] for name, values in self.extras.items()},
        )


def _is_near(before: Floats, after: Floats) -> Bools:
    return np.abs(after - before) < 1e-2 * (1 + np.abs(before))


def _smoothly(before: Floats, after: Floats) -> Floats:
    return np.where(_is_near(before, after), after, before)
