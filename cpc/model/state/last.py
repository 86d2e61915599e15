"""The `last` variable: what each person bought the time before."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints
from cpc.data.casts import as_labels, codes
from cpc.data.columns import OCCASION
from cpc.data.dataset import Dataset
from cpc.data.history import levels_bought, levels_offered
from cpc.errors import Key, SpecError, listing
from cpc.spec.datasets import Last


@dataclass(frozen=True)
class LastBought:
    """The variable that is 1 for the levels of a person's latest purchase."""

    name: str
    rule: Last
    levels: list[str]
    state: Ints
    """For each occasion, the earlier occasion that it remembers, or -1 - person before there is one."""
    marked: Ints
    """Sorted values of state * levels + level for the levels bought in each state."""

    remembers = True
    accumulates = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset({self.rule.last, OCCASION})

    def values(self, frame: pl.DataFrame) -> pl.Series:
        labels = as_labels(frame[self.rule.last])
        level = codes(labels, self.levels).fill_null(-1).to_numpy()
        wanted = self.state[frame[OCCASION].to_numpy()] * len(self.levels) + level
        found = self.marked[np.searchsorted(self.marked[:-1], wanted)] == wanted
        return pl.Series(found & (level >= 0)).cast(pl.Int64).set(labels.is_null(), None)

    @property
    def remembered(self) -> str:
        return self.rule.last

    def at_estimates(self, values: Mapping[str, float]) -> Self:
        return self

    def after(self, state: Floats, shares: Floats, first: Bools) -> Floats:
        return 1.0 * (shares > 0)

    def describe(self) -> str:
        start = f", at first {self.rule.initial}" if self.rule.initial else ""
        return f"last {self.rule.last} bought{start}"


def last_bought(name: str, rule: Last, key: Key, dataset: Dataset) -> LastBought:
    """Make a `last` variable from the dataset's purchases."""
    bought, initial = levels_bought(rule.last, (*key, "last"), dataset), _initial_levels(rule, key, dataset)
    levels = pl.concat([bought["level"].unique(), initial["level"]]).unique().sort().to_list()
    marks = [(initial["state"], initial["level"]), (bought[OCCASION], bought["level"])]
    marked = [(state * len(levels) + codes(level, levels)).to_numpy() for state, level in marks]

    # Each occasion's latest earlier one with a purchase, unless that was another person's.
    latest = np.full(dataset.occasions.height + 1, -1)
    latest[bought[OCCASION].to_numpy() + 1] = bought[OCCASION].to_numpy()
    latest, person = np.maximum.accumulate(latest[:-1]), dataset.person_of
    state = np.where((latest >= 0) & (person[latest] == person), latest, -1 - person)
    return LastBought(name, rule, levels, state, np.sort(np.concatenate([*marked, [np.iinfo(np.int64).max]])))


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
