"""Some people's occasions, one after another, in all replications at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count as counting

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, Ints, Keys, branch, members
from cpc.data.columns import LABEL, OCCASION, PERSON, UNITS
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.model.model import Model
from cpc.model.protocols import TasteSample
from cpc.model.state.protocol import Cohort, Tracker, Visit
from cpc.model.utility.arrays import ChoiceArrays
from cpc.random_numbers import keys_of, uniform, winners


@dataclass(frozen=True)
class Bought:
    """A row for each unit."""

    replication: Ints
    occasion: Ints
    shelf_row: Ints


@dataclass(frozen=True)
class _ObservedQuantity:
    """Each occasion buys as many units as it really did."""

    units: Floats

    def buys(self, visitors: Ints, unit: int, chance: Floats) -> Bools:
        return self.units[visitors] > unit

    def add(self, visitors: Ints, rows: Ints) -> None:
        pass


class Forward:
    """Draws choices on one dataset's shelves."""

    def __init__(self, model: Model, dataset: Dataset, replications: Keys) -> None:
        """`replications` has the key of each."""
        self._model, self._dataset, self._replications = model, dataset, replications
        labels = dataset.shelves[LABEL].unique().sort()
        self._product_keys = keys_of(labels)[labels.search_sorted(dataset.shelves[LABEL]).to_numpy()]
        self._states = model.states(dataset)

    def run(self, occasions: Ints, coefficients: Floats) -> Bought:
        """Simulate occasions that are consecutive for each person, at `coefficients` (people, K, replications)."""
        dataset, count = self._dataset, len(self._replications)
        _, starts, lengths = np.unique(dataset.person_of[occasions], return_index=True, return_counts=True)
        cohort = Cohort(occasions[starts], lengths.max(), coefficients)
        trackers = [state.track(cohort) for state in self._states]
        world, found = self._copies(occasions, lengths, cohort, trackers), []
        for step in range(cohort.steps):
            active = np.flatnonzero(lengths > step)
            replication, who = np.repeat(np.arange(count), len(active)), np.tile(active, count)
            copies, real = replication * len(starts) + who, occasions[starts[who] + step]
            choice_sets = world.choice_sets(replication * len(occasions) + starts[who] + step)
            keys, observed = branch(self._replications[replication], real), dataset.occasions[UNITS].to_numpy()[real]
            choices, quantity = self._encoded(choice_sets), _ObservedQuantity(observed)
            visit = Visit(copies, real, keys, choice_sets, choices, cohort.tastes[copies], quantity)
            for tracker in trackers:
                tracker.arrive(visit)
            visitors, rows = map(np.concatenate, zip(*self._units(visit), strict=True))
            for tracker in trackers:
                tracker.leave(visit, visitors, rows)
            found.append([replication[visitors], real[visitors], choice_sets.shelf_rows[rows]])
        return Bought(*np.hstack(found))

    def _copies(self, occasions: Ints, lengths: Ints, cohort: Cohort, trackers: list[Tracker]) -> Dataset:
        """A dataset of these people once for each replication, whose variables follow what they now choose."""
        dataset, lengths, numbers = self._dataset, cohort.copied(lengths), pl.int_range(pl.len())
        tracked = {variable.name: variable for tracker in trackers for variable in tracker.variables()}
        return replace(
            dataset,
            people=dataset.people[cohort.copied(dataset.person_of[cohort.firsts])].with_columns(numbers.alias(PERSON)),
            occasions=dataset.occasions[cohort.copied(occasions)].with_columns(
                numbers.alias(OCCASION), pl.Series(PERSON, np.repeat(np.arange(len(lengths)), lengths))
            ),
            variables=tuple(tracked.get(v.name, v) if v.remembers else v for v in dataset.variables),
            on_trips=False,
            histories={},
        )

    def _encoded(self, choice_sets: ChoiceSets) -> ChoiceArrays:
        """The replications differ only in what they remember, so the rest is encoded once."""
        utility, count, starts = self._model.utility, len(self._replications), choice_sets.starts
        first = choice_sets.dataset.choice_sets(choice_sets.occasions[: len(choice_sets.occasions) // count])
        one = utility.encode(first, with_units=False)
        column, value = np.tile(one.column, (count, 1)), np.tile(one.value, (count, 1))
        extras = {name: np.concatenate([values] * count) for name, values in one.extras.items()}
        copies = ChoiceArrays(np.arange(len(starts)), starts, column, value, np.zeros(choice_sets.size), None, extras)
        return utility.reencode(copies, choice_sets, PERSON)

    def _units(self, visit: Visit) -> Iterator[tuple[Ints, Ints]]:
        """For each unit in turn: which visitors buy one, and its row."""
        visitors, choice_sets, chances = np.arange(len(visit.keys)), visit.choice_sets, visit.chances
        if chances is None:
            tastes = TasteSample(visit.coefficients, np.ones((len(visitors), 1)))
            chances = self._model.rule.probabilities(visit.choices, tastes)
        for unit in counting():
            keys = branch(visit.keys[visitors], unit)
            buys = visit.quantity.buys(visitors, unit, uniform(keys))
            visitors, keys = visitors[buys], keys[buys]
            if not len(visitors):
                yield visitors, visitors
                return
            rows, starts = members(choice_sets.starts, visitors)
            row_keys = np.repeat(keys, np.diff(starts)) ^ self._product_keys[choice_sets.shelf_rows[rows]]
            rows = rows[winners(chances[rows], starts, row_keys)]
            visit.quantity.add(visitors, rows)
            yield visitors, rows
