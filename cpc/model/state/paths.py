"""Simulated histories in one kernel, where the rule is the logit and each memory only multiplies some terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, Keys, aligned, starts_of
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import INSIDE, UNITS
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.kernels.simd.lanes import WIDTH
from cpc.kernels.state.paths import Memories, Offers, Scratch, expected_units
from cpc.model.model import Model
from cpc.model.protocols import TasteSample
from cpc.model.state.memory import Memory
from cpc.model.utility.terms import Term
from cpc.random_numbers import keys_of


class MemoryPaths:
    """Gives what `Forward.purchases` does, on the same random numbers."""

    def __init__(self, model: Model, dataset: Dataset, memories: Sequence[Memory], memory_of: Ints) -> None:
        self._model, self._memories, self._memory_of = model, memories, memory_of
        names = [memory.variable.name for memory in memories]
        ones = (pl.Series(name, np.ones(dataset.shelves.height)) for name in names)
        variables = tuple(variable for variable in dataset.variables if variable.name not in names)
        self._dataset = replace(dataset, shelves=dataset.shelves.with_columns(ones), variables=variables)
        self._level_start = starts_of(np.array([memory.n_levels for memory in memories]))
        levels = np.column_stack([memory.level_of for memory in memories])
        self._level = np.where(levels < 0, -1, levels + self._level_start[:-1])
        labels, label_of = dataset.labels
        self._product_keys = keys_of(labels.categories)[label_of]

    @classmethod
    def of(cls, model: Model, dataset: Dataset) -> Self | None:
        """Return None for a model that needs the general way. What is prepared is kept with the dataset."""
        if (key := ("paths", id(model))) not in dataset.memo:
            dataset.memo[key] = model, cls._prepared(model, dataset)  # The model is kept, so its id stays its own.
        return dataset.memo[key][1]

    @classmethod
    def _prepared(cls, model: Model, dataset: Dataset) -> Self | None:
        states = model.states(dataset)
        memories = [state for state in states if isinstance(state, Memory)]
        if not (model.rule.proportional and model.rule.fused and memories == states):
            return None
        names, inside = [memory.variable.name for memory in memories], dataset.shelves[INSIDE].to_numpy()
        taken = [*dataset.shelves.columns, *dataset.occasions.columns, *dataset.people.columns]
        taken += [variable.name for variable in dataset.variables]
        if any(
            taken.count(name) > 1 or (own.level_of[inside] < 0).any() for name, own in zip(names, memories, strict=True)
        ):
            return None
        memory_of = [_memory_of(term, names, dataset) for term in model.utility.terms]
        return None if None in memory_of else cls(model, dataset, memories, np.array(memory_of))

    def purchases(self, choice_sets: ChoiceSets, tastes: TasteSample, replications: Keys) -> Floats:
        """Return each row's expected units, with a replication for each draw of the tastes."""
        choices = self._model.utility.encode(replace(choice_sets, dataset=self._dataset), with_units=False)
        occasions, rows, firsts = (
            choice_sets.occasions,
            choice_sets.shelf_rows,
            choice_sets.occasions[choices.person_start[:-1]],
        )
        offers = Offers(
            choices.person_start,
            choices.occasion_start,
            choices.column,
            choices.value,
            self._memory_of,
            self._level.take(rows, axis=0),
            self._product_keys[rows],
            occasions.astype(np.int64),
            self._dataset.occasions[UNITS].to_numpy()[occasions],
        )
        smoothing, marks, others = zip(*(memory.variable.recurrence for memory in self._memories), strict=True)
        state, is_new = np.hstack([memory.at(firsts) for memory in self._memories]), self._memories[0].are_new(firsts)
        memories = Memories(
            self._level_start, np.array(smoothing), np.array(marks), np.array(others, float), state, is_new
        )
        beta, weights = np.ascontiguousarray(tastes.coefficients), np.ascontiguousarray(tastes.weights)
        widest, levels = int(np.diff(choices.occasion_start).max()), state.shape[1]
        lanes = aligned(beta.shape[1], WIDTH), aligned(levels, WIDTH), np.zeros((levels, WIDTH))
        work = Scratch(
            *lanes, aligned(widest, WIDTH), aligned(widest, WIDTH), aligned(3, WIDTH), np.zeros(WIDTH, np.uint64)
        )
        expected_units(offers, memories, beta, weights, replications, work, expected := np.zeros(choice_sets.size))
        return expected


def _memory_of(term: Term, names: list[str], dataset: Dataset) -> int | None:
    """Return the memory that multiplies a term, -1 for none, or None if the term is any other function of one."""
    if not term.occurs_in(dataset):
        return -1
    remembering = [
        f for f in term.factors if any(s.remembers for s in dependencies_of([f.name], dataset.variables).steps)
    ]
    if not remembering:
        return -1
    [factor, *more] = remembering
    is_linear = not more and factor.name in names and factor.levels is None and not factor.exemption
    return names.index(factor.name) if is_linear else None
