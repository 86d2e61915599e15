"""Some people's occasions, one after another, in all replications at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count as counting

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, Keys, branch, members, starts_of
from cpc.data.columns import INSIDE, LABEL, OCCASION, OFFSET, PERSON, UNITS
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.data.history import levels_offered
from cpc.data.variables import dependencies_of
from cpc.errors import InputError
from cpc.model.model import Graph
from cpc.model.protocols import TasteSample
from cpc.model.rules.incidence.tracker import InventoryTracker
from cpc.model.rules.probit.rule import ProbitRule
from cpc.model.rules.probit.tracker import ErrorTracker
from cpc.model.state.experience.tracker import ExperienceTracker
from cpc.model.state.memory import Memory, Remembering
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import refuse_empty
from cpc.random_numbers import keys_of, uniform, winners

_MOST_UNITS = 1_000


@dataclass(frozen=True)
class Bought:
    """A row for each unit."""

    replication: Ints
    occasion: Ints
    shelf_row: Ints


class Forward:
    """Draws choices on one dataset's shelves."""

    def __init__(self, graph: Graph, dataset: Dataset, replications: Keys) -> None:
        """`replications` has the key of each."""
        self._graph, self._dataset, self._replications = graph, dataset, replications
        labels = dataset.shelves[LABEL].unique().sort()
        self._product_keys = keys_of(labels)[labels.search_sorted(dataset.shelves[LABEL]).to_numpy()]
        used = dependencies_of(graph.utility.columns, dataset.variables).steps
        self._levels = {v.name: _levels(v.remembered, dataset) for v in used if isinstance(v, Remembering)}
        self._buying = np.unique(dataset.purchases.filter(INSIDE)[OCCASION])

    def run(self, occasions: Ints, coefficients: Floats) -> Bought:
        """`occasions` are consecutive for each person, and `coefficients` (people, K, replications)."""
        graph, dataset, count = self._graph, self._dataset, len(self._replications)
        _, starts, lengths = np.unique(dataset.person_of[occasions], return_index=True, return_counts=True)
        world, firsts, steps = self._copies(occasions, starts), occasions[starts], lengths.max()
        tastes = coefficients.transpose(2, 0, 1).reshape(count * len(starts), -1, 1)
        pantries = InventoryTracker(graph, dataset, firsts, steps, coefficients) if dataset.trips else None
        familiarity = shocks = None
        if (attractions := graph.utility.attractions(dataset)) and dataset.exposure_history:
            familiarity = ExperienceTracker(
                attractions, dataset.exposure_history.kind_of, np.tile(firsts, count), steps, tastes
            )
        if isinstance(graph.rule, ProbitRule):
            shocks = ErrorTracker(graph.rule, self._level_keys, tastes)
        found = []
        for step in range(steps):
            active = np.flatnonzero(lengths > step)
            copy, who = np.repeat(np.arange(count), len(active)), np.tile(active, count)
            people, real = copy * len(starts) + who, occasions[starts[who] + step]
            choice_sets, keys = (
                world.choice_sets(copy * len(occasions) + starts[who] + step),
                branch(self._replications[copy], real),
            )
            choices, own = self._encoded(choice_sets), TasteSample(tastes[people], np.ones((len(people), 1)))
            if familiarity:
                choices = replace(
                    choices, extras={**choices.extras, OFFSET: familiarity.arrive(people, real, choice_sets)}
                )
            if pantries:
                pantries.arrive(people, real, choice_sets, choices, own.coefficients)
            chances = (
                shocks.chances(people, keys, choices, own.coefficients)
                if shocks
                else graph.rule.probabilities(choices, own)
            )
            visitors, rows = map(np.concatenate, zip(*self._units(choice_sets, chances, keys, pantries), strict=True))
            if pantries:
                pantries.leave(np.bincount(visitors, minlength=len(people)))
            if familiarity:
                familiarity.leave(visitors, rows)
            _remember(choice_sets, people[visitors], rows)
            found.append([copy[visitors], real[visitors], choice_sets.shelf_rows[rows]])
        return Bought(*np.hstack(found))

    @cached_property
    def _level_keys(self) -> Keys:
        """Of every shelf row."""
        rows, rule_columns = np.arange(self._dataset.shelves.height), self._graph.utility.rule_columns
        assert rule_columns is not None
        return rule_columns.of(ChoiceSets(self._dataset, np.zeros(1, np.int64), np.array([0, len(rows)]), rows))

    def _copies(self, occasions: Ints, starts: Ints) -> Dataset:
        """A dataset of these people once for each replication, whose variables follow what they now choose."""
        dataset, count, firsts = self._dataset, len(self._replications), occasions[starts]
        people = dataset.person_of[firsts]
        lengths = np.tile(np.diff(starts, append=len(occasions)), count)
        bought_before = np.diff(np.searchsorted(self._buying, [np.searchsorted(dataset.person_of, people), firsts]).T)
        start = np.tile(firsts, count), np.tile(bought_before[:, 0] == 0, count)
        numbers = pl.int_range(pl.len())
        return replace(
            dataset,
            people=dataset.people[np.tile(people, count)].with_columns(numbers.alias(PERSON)),
            occasions=dataset.occasions[np.tile(occasions, count)].with_columns(
                numbers.alias(OCCASION), pl.Series(PERSON, np.repeat(np.arange(len(lengths)), lengths))
            ),
            variables=tuple(
                Memory.at(v, self._levels[v.name], *start)
                if isinstance(v, Remembering) and v.name in self._levels
                else v
                for v in dataset.variables
            ),
            trips=None,
            experience=None,
        )

    def _encoded(self, choice_sets: ChoiceSets) -> ChoiceArrays:
        """The replications differ only in what they remember, so the rest is encoded once."""
        utility, count = self._graph.utility, len(self._replications)
        one = utility.encode(
            choice_sets.dataset.choice_sets(choice_sets.occasions[: len(choice_sets.occasions) // count]),
            with_units=False,
        )
        column, value = np.tile(one.column, (count, 1)), np.tile(one.value, (count, 1))
        extras = {name: np.concatenate([values] * count) for name, values in one.extras.items()}
        copies = ChoiceArrays(
            np.arange(len(choice_sets.starts)),
            choice_sets.starts,
            column,
            value,
            np.zeros(choice_sets.size),
            None,
            extras,
        )
        return utility.reencode(copies, choice_sets, PERSON)

    def _units(
        self, choice_sets: ChoiceSets, chances: Floats, keys: Keys, pantries: InventoryTracker | None
    ) -> Iterator[tuple[Ints, Ints]]:
        """For each unit in turn: which visitors buy one, and its row."""
        visitors, observed = (
            np.arange(len(keys)),
            choice_sets.dataset.occasions[UNITS].to_numpy()[choice_sets.occasions],
        )
        for unit in counting():
            random_keys = branch(keys[visitors], unit)
            buys = (
                uniform(random_keys) < pantries.chance(visitors, first=not unit)
                if pantries
                else observed[visitors] > unit
            )
            visitors, random_keys = visitors[buys], random_keys[buys]
            if not len(visitors):
                yield visitors, visitors
                return
            if pantries and unit == _MOST_UNITS:
                raise InputError(f"At these parameters a trip buys over {unit:,} units. Check the `buy` coefficients.")
            rows, starts = members(choice_sets.starts, visitors)
            row_keys = np.repeat(random_keys, np.diff(starts)) ^ self._product_keys[choice_sets.shelf_rows[rows]]
            rows = rows[winners(chances[rows], starts, row_keys)]
            if pantries:
                pantries.add(visitors, rows)
            yield visitors, rows


def _remember(choice_sets: ChoiceSets, buyers: Ints, rows: Ints) -> None:
    inside = choice_sets.inside[rows]
    occasions, shelf_rows = choice_sets.occasion_of[rows[inside]], choice_sets.shelf_rows[rows[inside]]
    bought = ChoiceSets(choice_sets.dataset, occasions, starts_of(np.ones(len(occasions))), shelf_rows)
    for index, memory in enumerate(choice_sets.dataset.variables):
        if not (isinstance(memory, Memory) and bought.size):
            continue
        column = memory.variable.remembered
        dependencies = dependencies_of([column], choice_sets.dataset.variables[:index])
        levels = dependencies.apply(bought.raw(dependencies.columns))[column]
        refuse_empty(levels, bought)
        memory.record(buyers[inside], levels)


def _levels(column: str, dataset: Dataset) -> list[str]:
    levels = levels_offered(column, dataset, dataset.shelves)
    if levels is None:
        raise InputError(f"'{column}' is no column of the shelf, so a simulation cannot remember it. Put it there.")
    return levels.sort().to_list()
