"""Some people's occasions, one after another, in all replications at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count as counting

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, Keys, branch, members
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import OCCASION, PERSON, UNITS
from cpc.data.dataset import Dataset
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

    def chance_of(self, visitors: Ints, unit: int) -> Floats:
        return np.clip(self.units[visitors] - unit, 0.0, 1.0)

    def add(self, visitors: Ints, rows: Ints) -> None:
        pass


@dataclass(frozen=True)
class _Step:
    """One occasion of each copy that still has one."""

    visit: Visit
    rows: Ints
    """Those of the first replication, among all the choice sets' rows. The other replications repeat them."""
    visitors: Ints
    bought: Ints
    """For each unit, its visitor and its row of the visit."""
    expected: Floats
    """Each row's expected units, given the history so far."""


class Forward:
    """Draws choices on one dataset's shelves.

    Its methods take choice sets whose occasions are consecutive for each person, and coefficients
    (people, K, replications).
    """

    def __init__(self, model: Model, dataset: Dataset, replications: Keys) -> None:
        """`replications` has the key of each."""
        self._model, self._dataset, self._replications = model, dataset, replications
        labels, label_of = dataset.labels
        self._product_keys = keys_of(labels.categories)[label_of]
        self._states = model.states(dataset)

    def run(self, choice_sets: ChoiceSets, coefficients: Floats) -> Bought:
        """Return the units that are drawn."""
        found = []
        for step in self._steps(choice_sets, coefficients):
            visit = step.visit
            replication = visit.copies[step.visitors] // len(coefficients)
            found.append([replication, visit.occasions[step.visitors], visit.choice_sets.shelf_rows[step.bought]])
        return Bought(*np.hstack(found))

    def purchases(self, choice_sets: ChoiceSets, tastes: TasteSample) -> Floats:
        """Return each row's expected units, with a replication for each draw of the tastes.

        Only the history is drawn. Adding up probabilities, and not the units that were drawn, removes most noise.
        """
        total, weights = np.zeros(choice_sets.size), tastes.weights.T.ravel()
        for step in self._steps(choice_sets, tastes.coefficients):
            weighted = step.expected * np.repeat(weights[step.visit.copies], np.diff(step.visit.choice_sets.starts))
            total[step.rows] = weighted.reshape(len(self._replications), -1).sum(axis=0)
        return total

    def _steps(self, choice_sets: ChoiceSets, coefficients: Floats) -> Iterator[_Step]:
        dataset, count, occasions = self._dataset, len(self._replications), choice_sets.occasions
        _, starts, lengths = np.unique(dataset.person_of[occasions], return_index=True, return_counts=True)
        cohort = Cohort(occasions[starts], lengths.max(), coefficients)
        trackers = [state.track(cohort) for state in self._states]
        world, observed = self._copies(occasions, lengths, cohort, trackers), dataset.occasions[UNITS].to_numpy()
        # The replications differ only in what they remember, so the rest is encoded once.
        first = replace(choice_sets, dataset=world, occasions=np.arange(len(occasions)))
        encoded = self._model.utility.encode(first, with_units=False)
        for step in range(cohort.steps):
            active = np.flatnonzero(lengths > step)
            replication, who = np.repeat(np.arange(count), len(active)), np.tile(active, count)
            copies, real = replication * len(starts) + who, occasions[starts[who] + step]
            rows, row_start = members(first.starts, starts[who] + step)
            replaced = tuple(values.gather(rows) for values in first.replaced)
            numbers = replication * len(occasions) + starts[who] + step
            offered = ChoiceSets(world, numbers, row_start, first.shelf_rows[rows], replaced)
            keys, quantity = branch(self._replications[replication], real), _ObservedQuantity(observed[real])
            choices = self._remembered(encoded, rows, offered)
            visit = Visit(copies, real, keys, offered, choices, cohort.tastes[copies], quantity)
            for tracker in trackers:
                tracker.arrive(visit)
            visitors, bought, expected = self._draw(visit)
            for tracker in trackers:
                tracker.leave(visit, visitors, bought)
            yield _Step(visit, rows[: len(rows) // count], visitors, bought, expected)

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
            shelves=dataset.shelves.with_columns(column for tracker in trackers for column in tracker.columns()),
            variables=tuple(tracked.get(v.name, v) if v.remembers else v for v in dataset.variables),
            on_trips=False,
            histories={},
        )

    def _remembered(self, encoded: ChoiceArrays, rows: Ints, offered: ChoiceSets) -> ChoiceArrays:
        """These rows of the arrays, with a person for each occasion, and with what each now remembers."""
        column, value = encoded.column.take(rows, axis=0), encoded.value.take(rows, axis=0)
        extras, people = {name: values[rows] for name, values in encoded.extras.items()}, np.arange(len(offered.starts))
        copies = ChoiceArrays(people, offered.starts, column, value, np.zeros(offered.size), None, extras)
        return self._model.utility.reencode(copies, offered, PERSON)

    def _draw(self, visit: Visit) -> tuple[Ints, Ints, Floats]:
        """Each unit's visitor and row, and each row's expected units."""
        visitors, choice_sets, chances = np.arange(len(visit.keys)), visit.choice_sets, visit.chances
        if chances is None:
            tastes = TasteSample(visit.coefficients, np.ones((len(visitors), 1)))
            chances = self._model.rule.probabilities(visit.choices, tastes)
        units, buyers, bought = np.zeros(len(visitors)), [visitors[:0]], [visitors[:0]]
        for unit in counting():
            keys, chance = branch(visit.keys[visitors], unit), visit.quantity.chance_of(visitors, unit)
            units[visitors] += chance
            buys = uniform(keys) < chance
            visitors, keys = visitors[buys], keys[buys]
            if not len(visitors):
                break
            rows, starts = members(choice_sets.starts, visitors)
            row_keys = np.repeat(keys, np.diff(starts)) ^ self._product_keys[choice_sets.shelf_rows[rows]]
            buyers.append(visitors)
            bought.append(rows[winners(chances[rows], starts, row_keys)])
            visit.quantity.add(visitors, bought[-1])
        return np.concatenate(buyers), np.concatenate(bought), chances * np.repeat(units, np.diff(choice_sets.starts))
