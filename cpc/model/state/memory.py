"""The state of a variable that remembers levels, such as `last` and `loyalty`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, starts_of
from cpc.data.casts import as_labels, codes
from cpc.data.columns import INSIDE, OCCASION, PERSON
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.data.history import levels_offered
from cpc.data.variables import Variable, dependencies_of
from cpc.errors import InputError
from cpc.model.state.protocol import Cohort, Remembering, State, Tracker, Visit
from cpc.model.utility.terms import refuse_empty


class Memory(State):
    """The state behind a `last` or `loyalty` variable."""

    def __init__(self, variable: Remembering, dataset: Dataset) -> None:
        self._variable, self._dataset, self.name = variable, dataset, f"'{variable.name}'"
        self.attributes = (variable.remembered,) * variable.accumulates

    def track(self, cohort: Cohort) -> Tracker:
        variable, levels, firsts, person_of = self._variable, self._levels, cohort.firsts, self._dataset.person_of
        rows = {OCCASION: np.repeat(firsts, len(levels)), variable.remembered: levels * len(firsts)}
        values = variable.values(pl.DataFrame(rows))
        state = np.tile(values.cast(pl.Float64).to_numpy().reshape(len(firsts), -1), (cohort.n_replications, 1))
        origin, start = np.searchsorted(self._buying, [np.searchsorted(person_of, person_of[firsts]), firsts])
        return _MemoryTracker(variable, levels, state, cohort.copied(origin == start), values.dtype)

    @cached_property
    def _levels(self) -> list[str]:
        column = self._variable.remembered
        if (levels := levels_offered(column, self._dataset, self._dataset.shelves)) is None:
            raise InputError(f"'{column}' is no column of the shelf, so a simulation cannot remember it. Put it there.")
        return levels.sort().to_list()

    @cached_property
    def _buying(self) -> Ints:
        return np.unique(self._dataset.purchases.filter(INSIDE)[OCCASION])


@dataclass(frozen=True)
class _MemoryTracker(Tracker):
    """It is also the variable that reads its values."""

    variable: Remembering
    levels: Sequence[str]
    state: Floats
    """(people, levels)"""
    first: Bools
    """Who has bought nothing yet."""
    dtype: pl.DataType

    remembers = True

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.variable.remembered, PERSON})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        level = self.positions(frame[self.variable.remembered])
        values = pl.Series(self.state[frame[PERSON].to_numpy(), level.fill_null(0).to_numpy()])
        return values.cast(self.dtype).set(level.is_null(), None)

    def positions(self, column: pl.Series) -> pl.Series:
        return codes(as_labels(column), self.levels)

    def variables(self) -> list[Variable]:
        return [self]

    def leave(self, visit: Visit, visitors: Ints, rows: Ints) -> None:
        offered, column = visit.choice_sets, self.variable.remembered
        visitors, rows = visitors[offered.inside[rows]], rows[offered.inside[rows]]
        if not len(rows):
            return
        bought = ChoiceSets(
            offered.dataset, offered.occasion_of[rows], starts_of(np.ones(len(rows))), offered.shelf_rows[rows]
        )
        earlier = takewhile(lambda variable: variable is not self, offered.dataset.variables)
        dependencies = dependencies_of([column], list(earlier))
        levels = dependencies.apply(bought.raw(dependencies.columns))[column]
        refuse_empty(levels, bought)
        people, who = np.unique(visit.copies[visitors], return_inverse=True)
        units = np.zeros((len(people), len(self.levels)))
        np.add.at(units, (who, self.positions(levels).to_numpy()), 1.0)
        shares = units / units.sum(axis=1, keepdims=True)
        self.state[people] = self.variable.after(self.state[people], shares, self.first[people])
        self.first[people] = False

    def describe(self) -> str:
        return self.variable.describe()
