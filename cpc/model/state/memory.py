"""The state of a variable that remembers levels, such as `last` and `loyalty`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.casts import as_labels, codes
from cpc.data.columns import INSIDE, OCCASION, PERSON
from cpc.data.dataset import Dataset
from cpc.data.variables import Variable, dependencies_of
from cpc.errors import InputError
from cpc.model.state.protocol import Cohort, Latest, Remembering, State, Tracker, Visit

_LEVEL = "#level of "


class Memory(State):
    """The state behind a `last` or `loyalty` variable."""

    def __init__(self, variable: Remembering, dataset: Dataset) -> None:
        self.variable, self._dataset, self.name = variable, dataset, f"'{variable.name}'"
        self.attributes = (variable.remembered,) * variable.accumulates
        self.follows = (variable.remembered,)

    @property
    def latest(self) -> Latest | None:
        return None if self.variable.accumulates else self

    def track(self, cohort: Cohort) -> Tracker:
        state = np.tile(self.at(cohort.firsts), (cohort.n_replications, 1))
        return _MemoryTracker(self.variable, self.level_of, state, cohort.copied(self.are_new(cohort.firsts)))

    def are_new(self, occasions: Ints) -> Bools:
        """Tell who comes to these occasions without ever having bought."""
        person_of = self._dataset.person_of
        origin, start = np.searchsorted(self._buying, [np.searchsorted(person_of, person_of[occasions]), occasions])
        return origin == start

    @property
    def n_levels(self) -> int:
        return len(self._levels)

    def at(self, occasions: Ints) -> Floats:
        levels = pl.Series(self._levels, dtype=pl.String)
        rows = {
            OCCASION: np.repeat(occasions, len(levels)),
            self.variable.remembered: levels[np.tile(np.arange(len(levels)), len(occasions))],
        }
        return self.variable.values(pl.DataFrame(rows)).cast(pl.Float64).to_numpy().reshape(len(occasions), -1)

    @cached_property
    def level_of(self) -> Ints:
        return codes(self._labels, self._levels).fill_null(-1).to_numpy()

    @cached_property
    def _levels(self) -> list[str]:
        return self._labels.drop_nulls().unique().sort().to_list()

    @cached_property
    def _labels(self) -> pl.Series:
        column, shelves = self.variable.remembered, self._dataset.shelves
        earlier = takewhile(lambda variable: variable is not self.variable, self._dataset.variables)
        dependencies = dependencies_of([column], list(earlier))
        if not dependencies.columns <= set(shelves.columns):
            raise InputError(f"'{column}' is no column of the shelf, so a simulation cannot remember it. Put it there.")
        return as_labels(dependencies.apply(shelves)[column]).set(~shelves[INSIDE], None)

    @cached_property
    def _buying(self) -> Ints:
        return np.unique(self._dataset.purchases.filter(INSIDE)[OCCASION])


@dataclass(frozen=True)
class _MemoryTracker(Tracker):
    """It is also the variable that reads its values."""

    variable: Remembering
    level_of: Ints
    state: Floats
    """(people, levels)"""
    first: Bools
    """Who has bought nothing yet."""

    remembers = True

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({_LEVEL + self.name, PERSON})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        level = frame[_LEVEL + self.name].to_numpy()
        values = np.where(level < 0, np.nan, self.state[frame[PERSON].to_numpy(), level])
        return pl.Series(values, nan_to_null=True).cast(pl.Float64 if self.variable.accumulates else pl.Int64)

    def variables(self) -> list[Variable]:
        return [self]

    def columns(self) -> list[pl.Series]:
        return [pl.Series(_LEVEL + self.name, self.level_of)]

    def leave(self, visit: Visit, visitors: Ints, rows: Ints) -> None:
        offered, width = visit.choice_sets, self.state.shape[1]
        visitors, rows = visitors[offered.inside[rows]], rows[offered.inside[rows]]
        levels = self.level_of[offered.shelf_rows[rows]]
        if (levels < 0).any():
            raise offered.dataset.empty_value(self.variable.remembered, offered.row(int(rows[levels.argmin()])))
        units = np.bincount(visitors * width + levels, minlength=len(visit.copies) * width).reshape(-1, width)
        totals = np.bincount(visitors, minlength=len(visit.copies))
        people, shares = visit.copies[totals > 0], units[totals > 0] / totals[totals > 0, None]
        self.state[people] = self.variable.recurrence.after(self.state[people], shares, self.first[people])
        self.first[people] = False

    def describe(self) -> str:
        return self.variable.describe()
