"""The `last` variable: what each person bought the time before."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cpc.arrays import Ints, owners, spans
from cpc.data.casts import as_labels, codes
from cpc.data.columns import OCCASION
from cpc.data.dataset import Dataset
from cpc.data.history import levels_bought, levels_offered
from cpc.errors import Key, SpecError, listing
from cpc.model.state.recurrence import Recurrence
from cpc.spec.datasets import Last


@dataclass(frozen=True)
class LastBought:
    """The variable that is 1 for the levels of a person's latest purchase."""

    name: str
    rule: Last
    levels: list[str]
    latest: NDArray[np.int32]
    """For each occasion, the latest earlier one with a purchase, whoever made it, or -1."""
    person_of: Ints
    marked: Ints
    """Sorted values of state * levels + level for the levels bought in each state.

    A state is the occasion that is remembered, or -1 - person before there is one.
    """

    remembers = True
    accumulates = False
    recurrence = Recurrence(0.0, marks=True)

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.rule.last, OCCASION})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        labels = as_labels(frame[self.rule.last])
        level = codes(labels, self.levels).fill_null(-1).to_numpy()
        occasions, width = frame[OCCASION].to_numpy(), len(self.levels)
        begins = np.diff(occasions, prepend=-1) != 0
        latest, person = self.latest[occasions[begins]], self.person_of[occasions[begins]]
        origins = np.where((latest >= 0) & (self.person_of[latest] == person), latest, -1 - person) * width
        marks, starts = spans(*np.searchsorted(self.marked, [origins, origins + width]))
        table = np.zeros((len(origins), width + 1), bool)  # The last column is that of level -1.
        table[owners(starts), self.marked[marks] % max(width, 1)] = True
        found = pl.Series(table[np.cumsum(begins) - 1, level].astype(np.int64))
        return found.set(labels.is_null(), None) if labels.has_nulls() else found

    @property
    def remembered(self) -> str:
        return self.rule.last

    def at_estimates(self, values: Mapping[str, float]) -> Self:
        return self

    def describe(self) -> str:
        start = f", at first {self.rule.initial}" if self.rule.initial else ""
        return f"last {self.rule.last} bought{start}"


def last_bought(name: str, rule: Last, key: Key, dataset: Dataset) -> LastBought:
    """Make a `last` variable from the dataset's purchases."""
    bought, initial = levels_bought(rule.last, (*key, "last"), dataset), _initial_levels(rule, key, dataset)
    levels = pl.concat([bought["level"].unique(), initial["level"]]).unique().sort().to_list()
    marked = np.concatenate([initial["state"], bought[OCCASION]])
    marked *= len(levels)  # In place and with narrow codes, as a chain's receipts reach their peak of memory here.
    marked += np.concatenate([own["level"].cast(pl.Enum(levels)).to_physical() for own in (initial, bought)])
    marked.sort()
    latest, buying = np.full(dataset.occasions.height + 1, -1, np.int32), bought[OCCASION].to_numpy()
    latest[buying + 1] = buying
    return LastBought(name, rule, levels, np.maximum.accumulate(latest[:-1]), dataset.person_of, marked)


def _initial_levels(rule: Last, key: Key, dataset: Dataset) -> pl.DataFrame:
    if rule.initial is None:
        return pl.DataFrame(schema={"state": pl.Int64, "level": pl.String})
    everyone = np.arange(dataset.people.height)
    levels = as_labels(dataset.of_people([rule.initial], everyone, (*key, "initial"))[rule.initial])
    if (offered := levels_offered(rule.last, dataset, dataset.shelves)) is not None:
        given = levels.drop_nulls().unique()
        unknown = given.filter(~given.is_in(offered.implode())).sort()
        if 0 < len(unknown) == len(given):
            raise SpecError(
                (*key, "initial"), f"none of its values ({listing(unknown, 5)}) is a {rule.last}. Name another column."
            )
        if len(unknown):
            dataset.notes.append(
                f"'{rule.initial}' names a {rule.last} that is never on offer, which counts as none: "
                f"{listing(unknown)}."
            )
    return pl.DataFrame({"state": -1 - everyone, "level": levels}).drop_nulls()
