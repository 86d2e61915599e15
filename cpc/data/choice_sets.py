"""The choice sets of some of a dataset's occasions."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, members, spans, starts_of
from cpc.data.answers.stages import Stages
from cpc.data.columns import INSIDE, LABEL, OCCASION, PERSON, UNITS
from cpc.data.variables import dependencies_of
from cpc.memo import cached

if TYPE_CHECKING:
    from cpc.data.dataset import Dataset


@dataclass(frozen=True)
class ChoiceSets:
    """The choice sets of some occasions: a row per occasion and alternative."""

    dataset: "Dataset"
    occasions: Ints
    starts: Ints
    shelf_rows: Ints
    replaced: tuple[pl.Series, ...] = ()

    @property
    def size(self) -> int:
        return len(self.shelf_rows)

    @cached
    def people(self) -> Ints:
        return np.unique(self.dataset.person_of[self.occasions])

    @cached
    def person_start(self) -> Ints:
        """Where each of those people's occasions start among these."""
        return np.append(np.searchsorted(self.dataset.person_of[self.occasions], self.people), len(self.occasions))

    @cached
    def occasion_of(self) -> Ints:
        return np.repeat(self.occasions, np.diff(self.starts))

    @cached
    def inside(self) -> Bools:
        return self.dataset.shelves[INSIDE].to_numpy()[self.shelf_rows]

    @cached
    def units(self) -> Floats:
        """Units bought on each row."""
        dataset, units = self.dataset, np.zeros(self.size)
        if not self.size:
            return units
        (labels, label_of), numbers = dataset.labels, dataset.purchases[OCCASION].to_numpy()
        own = spans(*np.searchsorted(numbers, [self.occasions, self.occasions + 1]))[0]
        label = dataset.purchases[LABEL][own].cast(labels, strict=False).to_physical().cast(pl.Int64).fill_null(-1)
        width = len(labels.categories) + 1
        keys, wanted = self.occasion_of * width + label_of[self.shelf_rows], numbers[own] * width + label.to_numpy()
        order = np.argsort(keys, kind="stable")
        rows = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), self.size - 1)]
        found = keys[rows] == wanted
        units[rows[found]] = dataset.purchases[UNITS].to_numpy()[own[found]]
        return units

    @cached
    def stages(self) -> Stages | None:
        """The choices that these occasions' answers stand for, unless each has just one answer."""
        return None if self.dataset.stages is None else Stages.of(self.dataset.stages, self.raw({LABEL}))

    @cached
    def demand_weight(self) -> Floats:
        return self.dataset.demand_weight[self.occasion_of]

    @property
    def shelf_times(self) -> pl.Series:
        """Each occasion's time: its shelf's, such as a week, where the shelves have one, and otherwise its own."""
        times, shelves = self.dataset.times, self.dataset.shelves
        assert times is not None
        # The first row is not the outside good's, which may have no time.
        return (
            shelves["time"][self.shelf_rows[self.starts[:-1]]] if "time" in shelves.columns else times[self.occasions]
        )

    def per_row(self, column: str) -> Floats:
        """A column of the occasions, such as UNITS or WEIGHT, repeated on each of their rows."""
        return np.repeat(self.dataset.occasions[column].to_numpy()[self.occasions], np.diff(self.starts))

    def columns(self, names: Iterable[str]) -> pl.DataFrame:
        """Columns of any table, and variables."""
        dependencies = dependencies_of(names, self.dataset.variables)
        return dependencies.apply(self.raw(dependencies.columns))

    def as_filed(self, column: str) -> pl.Series:
        """A column itself, even where a variable has taken its name."""
        return self.raw({column})[column]

    def keeping(self, rows: Bools) -> Self:
        """Only these rows of the same occasions, some of which may be left empty."""
        replaced = tuple(values.filter(rows) for values in self.replaced)
        return replace(self, starts=starts_of(rows)[self.starts], shelf_rows=self.shelf_rows[rows], replaced=replaced)

    def of(self, people: Ints) -> Self:
        """Only the occasions of some of `people`, given by their places there."""
        occasions = members(self.person_start, people)[0]
        rows, starts = members(self.starts, occasions)
        replaced = tuple(values.gather(rows) for values in self.replaced)
        return type(self)(self.dataset, self.occasions[occasions], starts, self.shelf_rows[rows], replaced)

    def row(self, index: int) -> dict[str, Any]:
        """Everything that the files say about one row."""
        shelf = self.dataset.shelves.row(int(self.shelf_rows[index]), named=True)
        occasion = self.dataset.occasions.row(int(self.occasion_of[index]), named=True)
        return self.dataset.people.row(occasion[PERSON], named=True) | occasion | shelf

    def replacing(self, column: str, values: pl.Series) -> Self:
        """The same choice sets with other values in one column; variables follow."""
        return replace(self, replaced=(*self.replaced, *(values.alias(name) for name in self.dataset.aliases(column))))

    def raw(self, columns: Collection[str]) -> pl.DataFrame:
        """Columns as they are before any variable, and OCCASION."""
        replaced = {values.name: values for values in self.replaced if values.name in columns}
        wanted = sorted({OCCASION, *columns} - replaced.keys())
        on_shelf = [name for name in wanted if name in self.dataset.shelves.columns]
        others = [name for name in wanted if name not in (*on_shelf, OCCASION)]
        frame = self.dataset.of_occasions(others, self.occasion_of) if others else pl.DataFrame()
        numbers = [] if OCCASION in (*on_shelf, *replaced) else [pl.Series(OCCASION, self.occasion_of)]
        shelved = self.dataset.shelves[on_shelf][self.shelf_rows] if on_shelf else pl.DataFrame()
        return pl.DataFrame([*numbers, *frame, *shelved, *replaced.values()])
