"""State: what a person carries from one occasion to the next.

Estimation and forecasts read a state from the observed history, when choice sets are encoded. A simulation asks it
for a `Tracker`, which starts from that history and then follows the simulated choices.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, Keys
from cpc.data.choice_sets import ChoiceSets
from cpc.data.dataset import Dataset
from cpc.data.variables import Variable
from cpc.model.state.recurrence import Recurrence
from cpc.model.utility.arrays import ChoiceArrays


@dataclass(frozen=True)
class Cohort:
    """Some people of a dataset, copied once for each replication: all of the first, then all of the second."""

    firsts: Ints
    """The occasion at which each starts."""
    steps: int
    """The most occasions that any will have."""
    coefficients: Floats
    """(people, K, replications)"""

    @property
    def n_replications(self) -> int:
        return self.coefficients.shape[2]

    @cached_property
    def tastes(self) -> Floats:
        """Each copy's coefficients, (copies, K, 1)."""
        return self.coefficients.transpose(2, 0, 1).reshape(self.n_replications * len(self.firsts), -1, 1)

    def copied(self, values: np.ndarray) -> np.ndarray:
        """Repeat a value for each person as one for each copy."""
        return np.tile(values, self.n_replications)


class Quantity(Protocol):
    """How many units the visitors of one step buy."""

    def chance_of(self, visitors: Ints, unit: int) -> Floats:
        """Return the probability that those who have bought so many units buy another."""

    def add(self, visitors: Ints, rows: Ints) -> None:
        """Record that they bought a unit of these rows."""


@dataclass
class Visit:
    """One occasion for each of some copies. Trackers amend it as they arrive."""

    copies: Ints
    occasions: Ints
    """In the real dataset."""
    keys: Keys
    choice_sets: ChoiceSets
    choices: ChoiceArrays
    coefficients: Floats
    """(visitors, K, 1)"""
    quantity: Quantity
    chances: Floats | None = None
    """Each row's probability, where a state decides it in place of the rule."""


class Tracker:
    """A state in a simulation, for one cohort."""

    def variables(self) -> list[Variable]:
        """List the variables that stand in for the dataset's own of the same names."""
        return []

    def columns(self) -> list[pl.Series]:
        """List the working columns of the shelves that those variables read."""
        return []

    def arrive(self, visit: Visit) -> None:
        """Move on to this visit, and amend it."""

    def leave(self, visit: Visit, visitors: Ints, rows: Ints) -> None:
        """Record each unit that was bought: its visitor and its row."""


class Latest(Protocol):
    """A variable that marks the levels of a person's latest purchase."""

    @property
    def variable(self) -> Variable: ...

    @property
    def level_of(self) -> Ints:
        """Each shelf row's level; -1 if it has none."""

    def at(self, occasions: Ints) -> Floats:
        """Return the marks with which people really came to these occasions, (occasions, levels)."""


class State(ABC):
    """One kind of state, on one dataset."""

    name = ""
    """What messages call it; empty for one that owes nothing to earlier choices."""
    attributes: tuple[str, ...] = ()
    """The columns whose levels it builds up over many purchases."""
    follows: tuple[str, ...] = ()
    """The columns whose levels it remembers, which a trial price must leave as they are."""
    reads_shelves = False
    """Whether what is on offer changes it, even if nothing is bought."""
    hindsight = False
    """Whether its settings were computed from the purchases of the estimation period."""

    @property
    def latest(self) -> "Latest | None":
        """The same state as a Markov chain's, if only the latest purchase counts."""
        return None

    @abstractmethod
    def track(self, cohort: Cohort) -> Tracker: ...


@runtime_checkable
class Remembering(Variable, Protocol):
    """A variable that is made from the person's earlier choices."""

    @property
    def remembered(self) -> str:
        """The column whose levels it remembers."""

    @property
    def accumulates(self) -> bool:
        """Whether purchases before the latest still count."""

    def at_estimates(self, values: Mapping[str, float]) -> Self:
        """Return it with any parameters of its own at these values."""

    @property
    def recurrence(self) -> Recurrence: ...


def at_estimates(dataset: Dataset, values: Mapping[str, float]) -> Dataset:
    """Return the dataset with each variable that has parameters, such as a loyalty, at these values."""
    variables = tuple(
        v.at_estimates(values) if v.remembers and isinstance(v, Remembering) else v for v in dataset.variables
    )
    return dataset if all(map(operator.is_, variables, dataset.variables)) else replace(dataset, variables=variables)
