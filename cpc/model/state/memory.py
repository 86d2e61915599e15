"""A variable that remembers, in a simulation: it follows the simulated choices instead of the observed ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.casts import as_labels, codes
from cpc.data.columns import OCCASION, PERSON
from cpc.data.variables import Variable


@runtime_checkable
class Remembering(Variable, Protocol):
    @property
    def remembered(self) -> str:
        """The column whose levels it remembers."""

    def after(self, state: Floats, shares: Floats, first: Bools) -> Floats:
        """People's values for each level after a purchase with these shares, which is the `first` of some."""


@dataclass(frozen=True)
class Memory:
    variable: Remembering
    levels: Sequence[str]
    state: Floats
    """(people, levels)"""
    first: Bools
    """Who has bought nothing yet."""
    dtype: pl.DataType

    remembers = True

    @classmethod
    def at(cls, variable: Remembering, levels: Sequence[str], occasions: Ints, first: Bools) -> Self:
        """A person for each of these occasions, as they arrived there."""
        # Level by level, a loyalty would replay each history anew.
        distinct, which = np.unique(occasions, return_inverse=True)
        rows = {OCCASION: np.repeat(distinct, len(levels)), variable.remembered: [*levels] * len(distinct)}
        values = variable.values(pl.DataFrame(rows))
        state = values.cast(pl.Float64).to_numpy().reshape(len(distinct), -1)[which]
        return cls(variable, levels, state, first.copy(), values.dtype)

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

    def record(self, buyers: Ints, levels: pl.Series) -> None:
        """One occasion's inside units: who bought each, and its level."""
        people, who = np.unique(buyers, return_inverse=True)
        units = np.zeros((len(people), len(self.levels)))
        np.add.at(units, (who, self.positions(levels).to_numpy()), 1.0)
        shares = units / units.sum(axis=1, keepdims=True)
        self.state[people] = self.variable.after(self.state[people], shares, self.first[people])
        self.first[people] = False

    def describe(self) -> str:
        return self.variable.describe()
