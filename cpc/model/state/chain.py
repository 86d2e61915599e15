"""Exact probabilities where people remember only their latest purchase, and buy one unit at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, owners, runs
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import INSIDE, PERSON, UNITS
from cpc.data.dataset import Dataset
from cpc.data.variables import Variable
from cpc.kernels.state.chain import carry
from cpc.model.model import Model
from cpc.model.protocols import TasteSample
from cpc.model.state.protocol import Latest
from cpc.model.utility.linear_index import LinearIndex

_CELLS = 4_000_000
"""States times draws times rows, at once."""
_MARKS = "#marks of "


@dataclass(frozen=True)
class _Marks:
    """Stands in for a `last` variable, with the values that the choice sets are given."""

    variable: Variable

    remembers = True

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({_MARKS + self.name, PERSON})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return frame[_MARKS + self.name]

    def describe(self) -> str:
        return self.variable.describe()


class Chain:
    """The Markov chain whose states are what each person came with, and each combination of levels on the shelves."""

    def __init__(self, model: Model, dataset: Dataset, memories: Sequence[Latest]) -> None:
        self._model, self._memories, inside = model, memories, dataset.shelves[INSIDE].to_numpy()
        levels = pl.DataFrame([memory.level_of[inside] for memory in memories], orient="col")
        self._state_of = np.zeros(len(inside), np.int64)
        self._state_of[inside] = levels.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
        self._levels = levels.unique().sort(pl.all()).to_numpy()
        marks = {memory.variable.name: _Marks(memory.variable) for memory in memories}
        variables = tuple(marks.get(v.name, v) if v.remembers else v for v in dataset.variables)
        self._dataset = replace(dataset, variables=variables)

    @property
    def n_states(self) -> int:
        return 1 + len(self._levels)

    def purchases(self, choice_sets: ChoiceSets, tastes: TasteSample) -> Floats:
        """Return each row's expected units, on occasions that are consecutive for each person."""
        choice_sets, units = replace(choice_sets, dataset=self._dataset), choice_sets.per_row(UNITS)
        most_rows = max(1, _CELLS // (self.n_states * tastes.weights.shape[1]))
        parts = runs(choice_sets.starts[choice_sets.person_start], len(tastes.weights), most_rows)
        people = (np.arange(part.start, part.stop) for part in parts)
        return units * np.concatenate([self._probabilities(choice_sets.of(own), tastes.of(own)) for own in people])

    def _probabilities(self, choice_sets: ChoiceSets, tastes: TasteSample) -> Floats:
        utility, beta, starts = self._model.utility, tastes.coefficients, choice_sets.person_start
        levels = [memory.level_of[choice_sets.shelf_rows] for memory in self._memories]
        person, firsts = owners(choice_sets.starts[starts]), choice_sets.occasions[starts[:-1]]
        came_with = [memory.at(firsts)[person, own] for memory, own in zip(self._memories, levels, strict=True)]
        choices = utility.encode(self._marked(choice_sets, levels, came_with), with_units=False)
        shares = np.empty((self.n_states, beta.shape[2], choice_sets.size))
        for state in range(self.n_states):
            if state:
                marks = [own == level for own, level in zip(levels, self._levels[state - 1], strict=True)]
                choices = utility.reencode(choices, self._marked(choice_sets, levels, marks), PERSON)
            shares[state] = self._model.rule.shares(choices, LinearIndex(choices, beta).utility(), beta)
        buys = self._dataset.occasions[UNITS].to_numpy()[choice_sets.occasions] > 0
        probability, leads_to = np.zeros(choice_sets.size), self._state_of[choice_sets.shelf_rows]
        carry(starts, choice_sets.starts, buys, leads_to, shares, np.ascontiguousarray(tastes.weights), probability)
        return probability

    def _marked(self, choice_sets: ChoiceSets, levels: Sequence[Ints], marks: Sequence[np.ndarray]) -> ChoiceSets:
        columns = (
            pl.Series(_MARKS + memory.variable.name, np.where(level < 0, np.nan, own), nan_to_null=True).cast(pl.Int64)
            for memory, level, own in zip(self._memories, levels, marks, strict=True)
        )
        return replace(choice_sets, replaced=(*choice_sets.replaced, *columns))
